"""Questions to a fitted model, asked and answered in the table's own names and values.

Each function refuses a bad question when it is called, before any chunk of its answer is made.
"""

from gmdi.answers.cells import cells
from gmdi.answers.density import DensityAnswer, DensityQuery, density, grid_points
from gmdi.answers.expectation import ExpectationAnswer, ExpectationQuery, expectation
from gmdi.answers.imputation import drawn_values, filled, imputations, imputed, reused_draws
from gmdi.answers.model import Model, Monitor, Report, draws
from gmdi.answers.new_rows import read_new_rows
from gmdi.answers.rows import SampleQuery, sample, sample_warnings
from gmdi.methods import Method

__all__ = [
    "DensityAnswer",
    "DensityQuery",
    "ExpectationAnswer",
    "ExpectationQuery",
    "Method",
    "Model",
    "Monitor",
    "Report",
    "SampleQuery",
    "cells",
    "density",
    "drawn_values",
    "draws",
    "expectation",
    "filled",
    "grid_points",
    "imputations",
    "imputed",
    "read_new_rows",
    "reused_draws",
    "sample",
    "sample_warnings",
]
