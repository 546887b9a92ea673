"""Convergence studies, sweeps, batches, sensitivities and calibration, for any model."""

from pdecredit.studies.batching import batch
from pdecredit.studies.calibration import calibrate
from pdecredit.studies.convergence import converge
from pdecredit.studies.sensitivities import sensitivity
from pdecredit.studies.study import Study
from pdecredit.studies.sweeping import sweep

__all__ = ["Study", "batch", "calibrate", "converge", "sensitivity", "sweep"]
