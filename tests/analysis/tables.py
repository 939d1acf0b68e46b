"""Small tables and fits for the tests of this package."""

from pathlib import Path

import numpy as np
import polars as pl

from gmdi.fitting import FitOptions, fit
from gmdi.tables import Chunked, read_table, table_of

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name):
    table = read_table(EXAMPLES / name)
    return Chunked.of(table.frame, table.columns)


def chunked(**columns):
    table = table_of(pl.DataFrame(columns, nan_to_null=True))
    return Chunked.of(table.frame, table.columns)


def fitted(table, **options):
    return fit(table, FitOptions(seed=1, **options)), table


def with_gaps(values, share, rng):
    return np.where(rng.random(len(values)) < share, np.nan, values)
