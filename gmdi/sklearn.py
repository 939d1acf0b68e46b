"""The imputer as a scikit-learn transformer, which runs in this process and needs no service."""

import inspect
import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmdi import frames
from gmdi.answers import read_new_rows
from gmdi.errors import BadInput
from gmdi.fitting import FitOptions
from gmdi.library import Fitted
from gmdi.library.backend import parsed
from gmdi.library.fitted import NO_LIMITS
from gmdi.questions.feedback import warn
from gmdi.tables import ReadOptions, Table, table_of

try:
    from joblib import effective_n_jobs  # type: ignore[import-untyped]
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.impute import MissingIndicator
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise ImportError("gmdi.sklearn needs scikit-learn 1.6 or later. Install gmdi with its `sklearn` extra.") from error

__all__ = ["MixtureImputer"]


class MixtureImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills each missing number with its posterior mean, and each missing category with its likeliest level.

    An array of numbers comes back as an array. A pandas or Polars frame, which may also have categories, text and
    dates, comes back as the same kind of frame.

    Parameters
    ----------
    method : {"auto", "adaptive", "gmdi", "tbmde"}, default="auto"
        The model. "auto" is "adaptive"; the other two are the paper's, and model numbers only.
    columns : dict, default=None
        By column name, any of `type`, `levels`, `transform`, `min` and `max`. An array's columns are "x0", "x1", ….
    group, time : str or list of str, default=None
        The columns that group the rows, and that give their time. By default they are found.
    rules : list, default=None
        What every filled row obeys, such as `"total == a + b"`.
    discover : bool, default=True
        Whether to find groups, time and rules.
    options : dict, default=None
        Any other options of a fit, such as `{"chains": 4, "subsample": 50_000}`.
    sample_posterior : bool, default=False
        Draw each gap from the posterior predictive. Each call of `transform` is then another imputation.
    add_indicator : bool, default=False
        Append a column `missingindicator_NAME`, which marks the gaps, for each column that had any in `fit`.
    n_jobs : int, default=None
        The threads that a fit uses: None is one, and -1 is all. The result does not depend on it.
    random_state : int, RandomState or None, default=None
        An int is the fit's `seed`, and gives the same values as the service does.

    Attributes
    ----------
    structure_ : dict
        The `group`, `time` and `rules` that the fit used.
    warnings_ : list of dict
        What the fit guessed, skipped or could not do: each has a `code`, a `column` and a `message`.
    indicator_ : MissingIndicator or None
        Its `features_` are the positions of the columns that have an indicator.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if the columns had names.
    """

    def __init__(
        self,
        method: str = "auto",
        *,
        columns: Mapping[Any, Mapping[str, Any]] | None = None,
        group: str | Sequence[str] | None = None,
        time: str | Sequence[str] | None = None,
        rules: Sequence[Any] | None = None,
        discover: bool = True,
        options: Mapping[str, Any] | None = None,
        sample_posterior: bool = False,
        add_indicator: bool = False,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.method = method
        self.columns = columns
        self.group = group
        self.time = time
        self.rules = rules
        self.discover = discover
        self.options = options
        self.sample_posterior = sample_posterior
        self.add_indicator = add_indicator
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to the observed cells of X. `y` is ignored."""
        for name in ("sample_posterior", "add_indicator"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise BadInput(f"`{name}` is {getattr(self, name)!r}. Give True or False.")
        self._takes_frames = _is_frame(X)
        original = self._read(X, reset=True)
        table = table_of(original.polars)
        self.indicator_ = _indicator(original.polars) if self.add_indicator else None
        for name in set(self._indicator_names()) & set(original.polars.columns):
            raise BadInput(f"X has a column {name!r}, which is the name that its indicator needs. Rename it.")
        options = self._fit_options(original, table)
        self._fitted = replace(Fitted.of(table, options, effective_n_jobs(self.n_jobs)), kept_table=None)
        self._rng = np.random.default_rng(options.seed)
        record = self._fitted.record()
        of_reading = [n for n in table.warnings if not (n.code == "passthrough" and n.column in options.columns)]
        self.structure_ = record["structure"]
        self.warnings_ = [notice.model_dump() for notice in of_reading] + record["warnings"]
        warn(self.warnings_)
        return self

    def transform(self, X: Any) -> Any:
        """X with its gaps filled. Unless they are drawn, each row's values depend only on that row and the fit."""
        check_is_fitted(self)
        original = self._read(X, reset=False)
        filled = self._filled(original.polars)
        if not self._counts_as_frame(X):
            values = filled.to_numpy(order="c", writable=True)
            return values if self.indicator_ is None else np.hstack([values, self._indicators(original.polars)])
        frame = original.filled(filled)
        if self.indicator_ is None:
            return frame
        indicators = dict(zip(self._indicator_names(), self._indicators(original.polars).T, strict=True))
        if original.kind == "pandas":  # scikit-learn refuses a frame with some labels that are text and some not
            return frame.rename(columns=str).assign(**indicators)
        return frame.hstack([pl.Series(name, marks) for name, marks in indicators.items()])

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The names of the columns of X, and then of their indicators."""
        names = super().get_feature_names_out(input_features)
        return np.array([*names, *self._indicator_names(names)], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.non_deterministic = bool(self.sample_posterior)
        return tags

    def _fit_options(self, original: frames.Original, table: Table) -> FitOptions:
        """A parameter that has the name of a fit's option is that option, once it differs from its default."""
        given = dict(self.options or {})
        if "seed" in given:
            raise BadInput("`options` has a `seed`. Give it as `random_state`.")
        for name, parameter in inspect.signature(MixtureImputer).parameters.items():
            value = getattr(self, name)
            is_default = type(value) is type(parameter.default) and value == parameter.default
            if name in FitOptions.model_fields and not is_default:
                given[name] = value
        columns = frames.column_options(original, given.get("columns"))
        for column, cells in zip(table.columns, table.frame, strict=True):
            # Every number is a feature here, even if it looks like an identifier.
            if column.type == "passthrough" and cells.dtype.is_numeric() and column.missing < len(cells):
                columns[column.name] = {"type": "integer"} | columns.get(column.name, {})
        return parsed(FitOptions, given | {"columns": columns, "seed": self._seed()})

    def _filled(self, frame: pl.DataFrame) -> pl.DataFrame:
        model = self._fitted.model
        fitted_names = [column.name for column in model.columns]
        frame.rename(dict(zip(frame.columns, fitted_names, strict=True))).write_ipc(buffer := io.BytesIO())
        rows = read_new_rows(model, buffer.getvalue(), ReadOptions(), NO_LIMITS)
        warn(notice.model_dump() for notice in rows.warnings)
        filled = rows.drawn(self._rng) if self.sample_posterior else pl.concat(rows.imputed().chunks())
        filled.columns = frame.columns
        return filled

    def _indicators(self, frame: pl.DataFrame) -> NDArray[np.bool_]:
        assert self.indicator_ is not None
        return _gaps(frame)[:, self.indicator_.features_]

    def _indicator_names(self, names: Sequence[str] | None = None) -> list[str]:
        if self.indicator_ is None:
            return []
        return list(self.indicator_.get_feature_names_out(super().get_feature_names_out(names)))

    def _counts_as_frame(self, X: Any) -> bool:
        """A frame counts as an array if an array was fitted, since its names then mean nothing."""
        return self._takes_frames and _is_frame(X)

    def _read(self, X: Any, reset: bool) -> frames.Original:
        if self._counts_as_frame(X):
            return frames.original(validate_data(self, X, reset=reset, skip_check_array=True))
        values = validate_data(self, X, reset=reset, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan")
        return frames.original(pl.DataFrame({f"x{j}": column for j, column in enumerate(values.T)}, nan_to_null=True))

    def _seed(self) -> int:
        if isinstance(self.random_state, Integral):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))


def _is_frame(X: Any) -> bool:
    """These are the kinds that scikit-learn passes from step to step. It takes any other table for an array."""
    return frames.kind_of(X) in ("pandas", "polars")


def _gaps(frame: pl.DataFrame) -> NDArray[np.bool_]:
    columns = (cells.fill_nan(None) if cells.dtype.is_float() else cells for cells in frame)
    return np.column_stack([cells.is_null().to_numpy() for cells in columns])


def _indicator(frame: pl.DataFrame) -> MissingIndicator:
    """It is shown only where the gaps are, since it cannot read every dtype."""
    return MissingIndicator(error_on_new=False).fit(np.where(_gaps(frame), np.nan, 0))
