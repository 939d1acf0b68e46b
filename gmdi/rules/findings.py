"""What a fit keeps of its structure: its keys, its rules' text, and what the table showed of them."""

from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from gmdi.models.panel.keys import Keys
from gmdi.models.row_format import RowFormat
from gmdi.rules.forms import UsedRule
from gmdi.rules.measures import Measure
from gmdi.tables import Column


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")


class Finding(_Stored):
    """One rule, and what the table showed of it."""

    used: UsedRule
    rounded: list[bool] = []  # `Formula.is_rounded`, of each of its parts
    exact: list[list[str]] = []  # `Formula.exact`, of each of its parts. Earlier fits have none, and round every column
    unanswered: float = 1.0  # `Skipped.unanswered`
    tables: list[list[list[float]]] = []  # `Lookup.table`, of each constant column


class Difference(_Stored):
    """A further variable of the model: by how many units one column is above another that it follows closely."""

    column: Column
    earlier: str
    later: str
    unit: float


class Findings(_Stored):
    """All that a `Rulebook` is built from, besides the columns. It is stored as JSON, so its names cannot change."""

    keys: Keys = Keys()
    rules: list[Finding] = []
    measures: dict[str, Measure] = {}  # by name, of the columns that rules speak of
    differences: list[Difference] = []
    identifiers: list[Column] = []  # keys that are not modelled, with every label as a level
    anchors: list[list[float]] = []  # the donor rows: see `gmdi.rules.donors`

    def row_format(self, modelled: Sequence[Column]) -> RowFormat:
        """How a row is laid out: the modelled columns, then the differences, then the identifiers."""
        derived = [difference.column for difference in self.differences]
        return RowFormat(modelled, derived, self.identifiers, self.keys)
