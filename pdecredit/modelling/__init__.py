"""Defining a model: named, validated parameters, the problem they give, and the values to report."""
