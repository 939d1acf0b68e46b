"""From a table and options to a fitted model: in one call, or in subtasks that give the same result."""

from gmdi.fitting.run import check, fit, prepare, unpack_stage
from gmdi.fitting.stage import Estimate, Progress, Stage
from gmdi.selection.options import FitOptions, PaperPrior

__all__ = [
    "Estimate",
    "FitOptions",
    "PaperPrior",
    "Progress",
    "Stage",
    "check",
    "fit",
    "prepare",
    "unpack_stage",
]
