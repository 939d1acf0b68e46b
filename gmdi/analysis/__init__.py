"""Whether a fit can be trusted, and inference that carries its uncertainty: diagnostics, validation and pooling."""

from gmdi.analysis.diagnostics import Diagnostics, diagnose
from gmdi.analysis.estimates import EstimatesQuery, pool_estimates
from gmdi.analysis.pooling import PoolQuery, pool
from gmdi.analysis.rubin import PoolAnswer
from gmdi.analysis.validation import ValidationOptions, check_validation, validate
from gmdi.analysis.verdicts import ValidationReport

__all__ = [
    "Diagnostics",
    "EstimatesQuery",
    "PoolAnswer",
    "PoolQuery",
    "ValidationOptions",
    "ValidationReport",
    "check_validation",
    "diagnose",
    "pool",
    "pool_estimates",
    "validate",
]
