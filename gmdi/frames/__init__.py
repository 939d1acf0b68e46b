"""A user's pandas, Polars or Arrow table as the Polars frame that gmdi reads, and answers in the user's form."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, get_args

import polars as pl

from gmdi.errors import BadInput

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Frame: TypeAlias = "pd.DataFrame | pl.DataFrame | pa.Table"
Kind = Literal["pandas", "polars", "arrow"]
_CLASSES: dict[Kind, tuple[str, str]] = {
    "pandas": ("pandas", "DataFrame"),
    "polars": ("polars", "DataFrame"),
    "arrow": ("pyarrow", "Table"),
}


class Original(Protocol):
    """A frame as it was when it was handed over."""

    kind: Kind
    polars: pl.DataFrame
    ordered: list[str]  # the columns whose dtype says that their levels have an order

    def filled(self, answer: pl.DataFrame) -> Any:
        """A copy with the cells of `answer`, which has the same rows and columns."""


class PolarsOriginal:
    kind: Kind = "polars"

    def __init__(self, frame: pl.DataFrame) -> None:
        self.polars = frame.clone()
        self.ordered: list[str] = []  # an Enum is as often a plain set of labels

    def filled(self, answer: pl.DataFrame) -> pl.DataFrame:
        return answer


def kind_of(table: object) -> Kind | None:
    for kind, (package, name) in _CLASSES.items():
        module = sys.modules.get(package)  # whoever has such a frame has imported its package
        if module is not None and isinstance(table, getattr(module, name)):
            return kind
    return None


def require_available(kind: Kind) -> None:
    if kind not in get_args(Kind):
        raise BadInput(f"`frames` is {kind!r}. Choose 'pandas', 'polars' or 'arrow'.")
    package, _ = _CLASSES[kind]
    if find_spec(package) is None:
        raise BadInput(f"This fit would give {kind} frames, but {package} is not installed. Pass frames='polars'.")


def original(frame: Any) -> Original:
    match kind_of(frame):
        case "polars":
            return PolarsOriginal(frame)
        case "pandas":
            from gmdi.frames.pandas import PandasOriginal

            _require_distinct(str(label) for label in frame.columns)
            return PandasOriginal(frame)
        case "arrow":
            from gmdi.frames.arrow import ArrowOriginal

            _require_distinct(frame.column_names)
            return ArrowOriginal(frame)
    raise BadInput(
        f"A {type(frame).__name__} is not a table. Give a pandas or Polars DataFrame, an Arrow Table, or a file's path."
    )


def converted(answer: pl.DataFrame, kind: Kind) -> Any:
    """A table that has no original, as a frame of this kind."""
    if kind == "pandas":
        from gmdi.frames.pandas import pandas_frame

        return pandas_frame(answer)
    return answer.to_arrow(compat_level=pl.CompatLevel.oldest()) if kind == "arrow" else answer


def column_options(frame: Original, declared: Mapping[Any, Mapping[str, Any]] | None) -> dict[str, dict[str, Any]]:
    """A fit's `columns`: what the user declares, over what the dtypes do."""
    if not isinstance(declared, Mapping | None):
        raise BadInput("`columns` must be a dict by column name, such as {'zip': {'type': 'categorical'}}.")
    options: dict[str, dict[str, Any]] = {name: {"type": "ordinal"} for name in frame.ordered}
    for label, given in (declared or {}).items():
        if not isinstance(given, Mapping):
            raise BadInput(f"The options of column {label!r} must be a dict, such as {{'type': 'categorical'}}.")
        options[str(label)] = options.get(str(label), {}) | dict(given)
    return options


def _require_distinct(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise BadInput(f"The frame has {count} columns named {name!r}. Give each a name of its own.")
