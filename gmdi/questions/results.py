"""The estimates and the covariance of a model that another library has fitted."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmdi.errors import BadInput
from gmdi.questions.backend import Json

# A mixed model's fixed effects come first; then statsmodels, lifelines and linearmodels, and any object of the user's.
ESTIMATES = ("fe_params", "params", "params_", "estimates")
COVARIANCES = ("cov_params", "variance_matrix_", "cov", "covariance")
DEGREES_OF_FREEDOM = ("df_resid_inference", "df_resid")


class _Result(NamedTuple):
    terms: list[str]
    estimates: NDArray[np.float64]
    spread: NDArray[np.float64]  # a covariance matrix, or only the variances

    @property
    def variances(self) -> NDArray[np.float64]:
        return self.spread.diagonal() if self.spread.ndim == 2 else self.spread


def estimates_query(models: Iterable[Any]) -> Json:
    """The body of POST /v1/pool, from the model that was fitted to each imputation."""
    results: list[_Result] = []
    residual_dfs = []
    for number, model in enumerate(models, 1):
        results.append(result := _result_of(model))
        if result.terms != results[0].terms:
            raise BadInput(
                f"The model has the terms {result.terms} on imputation {number}, but {results[0].terms} on the first. "
                "Only the same terms can be pooled: fix the levels of its categories, and do not select variables."
            )
        for j in np.flatnonzero(~np.isfinite(result.estimates + result.variances))[:1]:
            term = result.terms[j]
            raise BadInput(f"On imputation {number}, {term!r} has no finite estimate or variance. Check the model.")
        residual_dfs.append(_residual_df(model, len(result.terms)))
    query: Json = {
        "terms": results[0].terms,
        "estimates": [result.estimates for result in results],
        "df_complete": float(min(residual_dfs)) if all(df and 1 <= df < np.inf for df in residual_dfs) else None,
    }
    if all(result.spread.ndim == 2 for result in results):
        return query | {"covariances": [result.spread for result in results]}
    return query | {"variances": [result.variances for result in results]}


def _residual_df(model: Any, terms: int) -> Any:
    """What Cox's model knows comes from its events. lifelines and statsmodels each have a name for those."""
    events = _first(model, ["event_observed"])
    if events is None and hasattr(getattr(model, "model", None), "surv"):
        events = model.model.status
    return _first(model, DEGREES_OF_FREEDOM) if events is None else max(np.count_nonzero(events) - terms, 1)


def _result_of(model: Any) -> _Result:
    given, covariance = _estimates_and_covariance(model)
    estimates = _numbers(given, "estimates").ravel("F")
    count = len(estimates)
    terms = _names(model, given, count)
    spread = _numbers(covariance, "variances")
    if hasattr(model, "fe_params"):
        spread = spread[:count, :count]
    if spread.size == count == 1:
        return _Result(terms, estimates, spread.reshape(1, 1))
    if spread.shape not in ((count,), (count, count)):
        raise BadInput(
            f"The model has {count} estimates, and a covariance of shape {spread.shape}. "
            "Give a square one, or a variance for each estimate."
        )
    labels = _labels(covariance)
    if labels != terms and sorted(labels) == sorted(set(terms)):
        order = [labels.index(term) for term in terms]
        spread = spread[np.ix_(*[order] * spread.ndim)]
    elif spread.ndim == 1 and labels != terms and _are_names(labels) and _are_names(terms):
        raise BadInput(f"The estimates are of {terms}, but the variances are of {labels}. Give both the same names.")
    return _Result(terms, estimates, spread)


def _estimates_and_covariance(model: Any) -> tuple[Any, Any]:
    estimates = _first(model, ESTIMATES)
    covariance = None if estimates is None else _first(model, COVARIANCES)  # a Series has a method `cov` too
    if estimates is None and type(model) is tuple and len(model) == 2:  # a test of SciPy's is a kind of tuple too
        estimates, covariance = model
    if estimates is None or covariance is None:
        raise BadInput(
            f"The function returned a {type(model).__name__}, which has no estimates with a covariance. Return a "
            "fitted model, such as what statsmodels' `.fit()` gives, or a pair: the estimates, and their covariance "
            "or their variances."
        )
    return estimates, covariance


def _numbers(given: Any, what: str) -> NDArray[np.float64]:
    try:
        return np.asarray(list(given.values()) if isinstance(given, Mapping) else given, float)
    except (TypeError, ValueError) as error:
        raise BadInput(f"The {what} that the function returned are not numbers: {error}.") from None


def _names(model: Any, given: Any, count: int) -> list[str]:
    if hasattr(given, "columns"):  # a column of estimates for each equation
        return [f"{equation}:{term}" for equation in given.columns for term in given.index]
    names = _labels(given) or getattr(getattr(model, "model", None), "exog_names", None) or []
    return [str(name) for name in (names if len(names) == count else range(count))]


def _labels(given: Any) -> list[str]:
    """A frame's columns, a Series' index or a dict's keys."""
    labels = given.keys() if hasattr(given, "keys") else getattr(given, "columns", ())
    return [str(label) for label in labels]


def _are_names(labels: list[str]) -> bool:
    """Whether they say more than the positions do."""
    return labels != [str(position) for position in range(len(labels))]


def _first(model: Any, names: Iterable[str]) -> Any:
    found = next((member for name in names if (member := getattr(model, name, None)) is not None), None)
    return found() if callable(found) else found
