"""The imputer as a scikit-learn transformer, which runs in this process and needs no service."""

import io
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
import polars as pl

from gmdi import frames
from gmdi.answers import read_new_rows
from gmdi.errors import Notice
from gmdi.fitting import FitOptions, fit
from gmdi.tables import ReadLimits, ReadOptions, table_of

try:
    from joblib import effective_n_jobs  # type: ignore[import-untyped]
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise ImportError("gmdi.sklearn needs scikit-learn 1.6 or later. Install gmdi with its `sklearn` extra.") from error

__all__ = ["MixtureImputer"]

_NO_LIMITS = ReadLimits(max_decompressed_bytes=sys.maxsize, max_rows=sys.maxsize, max_columns=sys.maxsize)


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
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to the observed cells of X. `y` is ignored."""
        self._takes_frames = frames.is_frame(X)
        original = self._read(X, reset=True)
        table, columns = table_of(original.polars), frames.column_options(original, self.columns)
        features = [  # every number is one here, even if it looks like an identifier
            column.name
            for column, cells in zip(table.columns, table.frame, strict=True)
            if column.type == "passthrough" and cells.dtype.is_numeric() and column.missing < len(cells)
        ]
        columns |= {name: {"type": "integer"} | columns.get(name, {}) for name in features}
        structure = {
            "group": self.group,
            "time": self.time,
            "rules": self.rules,
            "discover": None if self.discover else False,
        }
        given = dict(self.options or {}) | {name: value for name, value in structure.items() if value is not None}
        options = FitOptions(**given, method=self.method, seed=self._seed(), columns=columns)
        self._model = fit(table.chunked, options, effective_n_jobs(self.n_jobs))
        of_reading = [n for n in table.warnings if not (n.code == "passthrough" and n.column in columns)]
        notices = [*of_reading, *self._model.report.warnings]
        self.structure_ = self._model.structure.model_dump()
        self.warnings_ = [notice.model_dump() for notice in notices]
        _warn(notices)
        return self

    def transform(self, X: Any) -> Any:
        """X with its gaps filled. Each row's values depend only on that row and the fit."""
        check_is_fitted(self)
        original, buffer = self._read(X, reset=False), io.BytesIO()
        fitted_names = [column.name for column in self._model.columns]
        original.polars.rename(dict(zip(original.polars.columns, fitted_names, strict=True))).write_ipc(buffer)
        rows = read_new_rows(self._model, buffer.getvalue(), ReadOptions(), _NO_LIMITS)
        _warn(rows.warnings)
        filled = pl.concat(rows.imputed().chunks())
        filled.columns = original.polars.columns
        return original.filled(filled) if self._is_frame(X) else filled.to_numpy(order="c", writable=True)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _is_frame(self, X: Any) -> bool:
        """A frame counts as an array if an array was fitted, since its names then mean nothing."""
        return self._takes_frames and frames.is_frame(X)

    def _read(self, X: Any, reset: bool) -> frames.Original:
        if self._is_frame(X):
            return frames.original(validate_data(self, X, reset=reset, skip_check_array=True))
        values = validate_data(self, X, reset=reset, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan")
        return frames.original(pl.DataFrame({f"x{j}": column for j, column in enumerate(values.T)}, nan_to_null=True))

    def _seed(self) -> int:
        if isinstance(self.random_state, Integral):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))


def _warn(notices: Iterable[Notice]) -> None:
    for notice in notices:
        warnings.warn(notice.message, stacklevel=3)
