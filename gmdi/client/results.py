"""The estimates and the covariance of a model that another library has fitted."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gmdi.client.connection import Json
from gmdi.errors import BadInput

# A mixed model's fixed effects come first; then statsmodels, lifelines and linearmodels, and any object of the user's.
ESTIMATES = ("fe_params", "params", "params_", "estimates")
COVARIANCES = ("cov_params", "variance_matrix_", "cov", "covariance")
DEGREES_OF_FREEDOM = ("df_resid_inference", "df_resid")


def estimates_query(results: Iterable[Any]) -> Json:
    """The body of POST /v1/pool, from the model that was fitted to each imputation."""
    query: Json = {"estimates": [], "covariances": []}
    residual = []
    for number, result in enumerate(results, 1):
        terms, estimates, covariance = _parts(result)
        if query.setdefault("terms", terms) != terms:
            raise BadInput(
                f"The model has the terms {terms} on imputation {number}, but {query['terms']} on the first. Only the "
                "same terms can be pooled: fix the levels of its categories, and do not select variables."
            )
        for j in np.flatnonzero(~np.isfinite(estimates + covariance.diagonal()))[:1]:
            raise BadInput(f"On imputation {number}, {terms[j]!r} has no finite estimate or variance. Check the model.")
        query["estimates"].append(estimates)
        query["covariances"].append(covariance)
        residual.append(_first(result, DEGREES_OF_FREEDOM))
    return query | {"df_complete": float(min(residual)) if all(df and 1 <= df < np.inf for df in residual) else None}


def _parts(result: Any) -> tuple[list[str], Any, Any]:
    given, covariance = _first(result, ESTIMATES), _first(result, COVARIANCES)
    if given is None and type(result) is tuple and len(result) == 2:  # a test of SciPy's is a kind of tuple too
        given, covariance = result
    if given is None or covariance is None:
        raise BadInput(
            f"The function returned a {type(result).__name__}, which has no estimates with a covariance. Return a "
            "fitted model, such as what statsmodels' `.fit()` gives, or the pair (estimates, covariance)."
        )
    estimates = np.asarray(list(given.values()) if isinstance(given, dict) else given, float).ravel("F")
    count, matrix = len(estimates), np.atleast_2d(np.asarray(covariance, float))
    if hasattr(result, "fe_params"):
        matrix = matrix[:count, :count]
    if matrix.shape != (count, count):
        raise BadInput(f"The model has {count} estimates, and a covariance of shape {matrix.shape}. Give a square one.")
    names = _names(result, given, count)
    labels = [str(label) for label in getattr(covariance, "columns", ())]
    if labels != names and sorted(labels) == sorted(set(names)):
        matrix = matrix[np.ix_(*[[labels.index(name) for name in names]] * 2)]
    return names, estimates, matrix


def _names(result: Any, given: Any, count: int) -> list[str]:
    if hasattr(given, "columns"):  # a column of estimates for each equation
        return [f"{equation}:{term}" for equation in given.columns for term in given.index]
    names = list(given.keys()) if hasattr(given, "keys") else getattr(getattr(result, "model", None), "exog_names", [])
    return [str(name) for name in (names if len(names or ()) == count else range(count))]


def _first(result: Any, names: Iterable[str]) -> Any:
    found = next((own for name in names if (own := getattr(result, name, None)) is not None), None)
    return found() if callable(found) else found
