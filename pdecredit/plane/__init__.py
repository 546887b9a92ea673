"""Claims on two state variables."""

__all__: list[str] = []
