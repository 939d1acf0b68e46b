"""Fitting and asking in this process. The routes, the command line and the transformer stand on `Fitted`."""

from gmdi.library.fitted import Fitted, TableAnswer
from gmdi.library.local import LocalFit, fit, load
from gmdi.library.queries import AnalysesQuery, CellsQuery, ImputationsQuery, ReportQuery, TablesQuery

__all__ = [
    "AnalysesQuery",
    "CellsQuery",
    "Fitted",
    "ImputationsQuery",
    "LocalFit",
    "ReportQuery",
    "TableAnswer",
    "TablesQuery",
    "fit",
    "load",
]
