"""What a fit keeps of its structure: its keys, its rules' text, and what the table showed of them."""

from pydantic import BaseModel, ConfigDict

from gmdi.models.panel.keys import Keys
from gmdi.rules.forms import UsedRule
from gmdi.rules.measures import Measure
from gmdi.tables import Column


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")


class Finding(_Stored):
    used: UsedRule
    rounded: list[bool] = []  # `Formula.is_rounded`, of each of its parts
    unanswered: float = 1.0  # `Skipped.unanswered`
    tables: list[list[list[float]]] = []  # `Lookup.table`, of each constant column


class Difference(_Stored):
    """A further variable of the model: by how many units one column is above another that it follows closely."""

    column: Column
    earlier: str
    later: str
    unit: float


class Findings(_Stored):
    """A row of values has the modelled columns, then the differences, then the identifiers."""

    keys: Keys = Keys()
    rules: list[Finding] = []
    measures: dict[str, Measure] = {}
    differences: list[Difference] = []
    identifiers: list[Column] = []  # keys that are not modelled, with every label as a level
    anchors: list[list[float]] = []  # a row for each key that never gave its constant, from which all its rows get one
