"""Driving the residual to zero: values, policies, stopping regions, boundaries and unknown scalars."""
