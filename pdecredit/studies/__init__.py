"""Convergence studies, sweeps, batches, sensitivities and calibration, for any model."""

__all__: list[str] = []
