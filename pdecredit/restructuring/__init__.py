"""Firms that restart: dynamic capital structure, its economy, and its cross-sections."""

__all__: list[str] = []
