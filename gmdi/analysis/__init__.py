"""Whether a fit can be trusted, and inference that carries its uncertainty: diagnostics, validation and pooling."""

from gmdi.analysis.description import DescribeQuery, Description, describe
from gmdi.analysis.diagnostics import Diagnostics, diagnose
from gmdi.analysis.estimates import EstimatesQuery, pool_estimates
from gmdi.analysis.pooling import pool
from gmdi.analysis.queries import DrawingQuery, PoolQuery, check_names
from gmdi.analysis.rubin import PoolAnswer
from gmdi.analysis.validation import ValidationOptions, check_validation, validate
from gmdi.analysis.verdicts import ValidationReport

__all__ = [
    "DescribeQuery",
    "Description",
    "Diagnostics",
    "DrawingQuery",
    "EstimatesQuery",
    "PoolAnswer",
    "PoolQuery",
    "ValidationOptions",
    "ValidationReport",
    "check_names",
    "check_validation",
    "describe",
    "diagnose",
    "pool",
    "pool_estimates",
    "validate",
]
