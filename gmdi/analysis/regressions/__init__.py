"""Regressions on one completed table. They know nothing of gaps, or of how their terms were asked for."""

from dataclasses import replace

import numpy as np

from gmdi.analysis.regressions.cox import cox
from gmdi.analysis.regressions.generalised import generalised
from gmdi.analysis.regressions.mixed import mixed
from gmdi.analysis.regressions.parameters import Regression
from gmdi.analysis.regressions.specification import Specification
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats, Ints


@np.errstate(all="ignore")  # an infinite variance is refused when it is pooled
def regress(
    specification: Specification, rows: Floats, clusters: Ints | None = None, start: Floats | None = None
) -> Regression:
    """`clusters` (rows,) count from 0. With the `start` of a like regression, the answer may be rough."""
    try:
        if specification.family == "cox":
            regression = cox(specification, rows, clusters, start)
        elif specification.random:
            regression = mixed(specification, rows, clusters, start)
        else:
            regression = generalised(specification, rows, clusters, start)
    except np.linalg.LinAlgError:
        raise BadInput("the model's equations have no solution in these numbers. Change their units.") from None
    if clusters is None:
        return regression
    return replace(regression, df=np.minimum(regression.df, clusters.max()))
