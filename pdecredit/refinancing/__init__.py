"""Families of claims that share an operator, and the refinancing fixed point built on them."""

__all__: list[str] = []
