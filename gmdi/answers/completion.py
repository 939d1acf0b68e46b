"""The one step that completes rows, as a mean or as a draw. Every filled, drawn and synthetic value comes from here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmdi.answers.model import Model
from gmdi.models.arrays import Bools, Floats
from gmdi.models.mixture import Draw
from gmdi.models.outliers import without_outliers
from gmdi.models.posterior import Summary


class Mean(NamedTuple):
    """Each missing number becomes its posterior mean, and each missing category its likeliest level."""

    level: float | None = None  # of the intervals, if the cells are to be summarised too
    wanted: Bools | None = None  # the gaps to complete, if not all of them


class Completed(NamedTuple):
    values: Floats  # a copy of the rows for the mean, or one after another for the draws
    summaries: list[Summary]


def complete(model: Model, values: Floats, how: Mean | Sequence[Draw], *, given: bool = False) -> Completed:
    """Complete `values` (rows, modelled columns). An outlier is kept but not used, unless the values are `given`."""
    posterior, gaps = model.posterior, np.isnan(values)
    known = values if given else without_outliers(values, posterior.variables)
    if not isinstance(how, Mean):
        copies = np.concatenate([values[draw.rows] for draw in how])
        return Completed(np.where(np.isnan(copies), posterior.draw(known, how), copies), [])
    summaries = list(posterior.summarise(known, gaps if how.wanted is None else how.wanted, how.level))
    result = values.copy()
    for summary in summaries:
        result[summary.rows, summary.variables] = summary.value
    return Completed(result, summaries)
