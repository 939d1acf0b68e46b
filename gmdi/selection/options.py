"""What a user may say about a fit. Nothing is required."""

import secrets
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from gmdi.methods import Method
from gmdi.rules.forms import MOST_KEYS, MOST_RULES, GivenRule, listed
from gmdi.tables import ColumnOptions

KnotCount = Annotated[int, Field(ge=2, le=10_000)]
Positive = Annotated[float, Field(ge=1e-100, le=1e100)]


class _Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class PaperPrior(_Options):
    """Weights are Dirichlet(concentration), and a squared bandwidth is inverse-gamma(shape, scale)."""

    concentration: Positive | None = Field(default=None, description="Of each knot. Default: 1 / knots.")
    shape: Positive | None = Field(default=None, description="Default: 1 + (the column's observed cells) ^ 0.4.")
    scale: dict[str, Positive] = Field(
        default={},
        fail_fast=True,
        description="By column, in its squared units after its transform. Default: its variance.",
    )


class FitOptions(_Options):
    method: Literal["auto"] | Method = Field(
        default="auto",
        description="`auto` is the best that there is, which is `adaptive`. `gmdi` and `tbmde` are the paper's.",
    )
    seed: int | None = Field(
        default=None, ge=0, lt=2**63, description="The same data, options and seed give the same answers."
    )
    columns: dict[str, ColumnOptions] = Field(
        default={}, fail_fast=True, description="By column name.", examples=[{"Ozone": {"transform": "log"}}]
    )
    group: Annotated[list[str] | None, BeforeValidator(listed)] = Field(
        default=None,
        max_length=MOST_KEYS,
        description="The column that groups the rows, or a list from the outermost inwards. Default: found.",
        examples=[["school", "class"]],
    )
    time: str | Annotated[list[str], Field(max_length=6, fail_fast=True)] | None = Field(
        default=None,
        description="The number or date that gives a row's time, or a list such as a year and a month. Default: found.",
    )
    rules: list[GivenRule] = Field(
        default=[],
        max_length=MOST_RULES,
        fail_fast=True,
        description="What every filled, drawn and synthetic row obeys: formulas, and JSON objects with `if` and "
        "`then`, `if` and `blank`, or `per` and `constant`.",
        examples=[["total == a + b", {"if": "smoker == 'no'", "blank": ["daily"]}]],
    )
    discover: bool | None = Field(
        default=None,
        description="Whether to find further rules, and any `group` or `time` that is not given. Default: true.",
    )
    knots: (
        Literal["cv"] | KnotCount | Annotated[list[KnotCount], Field(min_length=1, max_length=64, fail_fast=True)]
    ) = Field(
        default="cv",
        description="For `gmdi` and `tbmde`: how many knots, or the counts that cross-validation chooses from.",
    )
    bandwidth: Literal["bayes", "silverman"] = Field(
        default="bayes", description="For `gmdi` and `tbmde`: draw the bandwidths, or fix them by Silverman's rule."
    )
    prior: PaperPrior = Field(default=PaperPrior(), description="For `gmdi` and `tbmde`.")
    components: int | None = Field(
        default=None, ge=1, le=512, description="For `adaptive`: every chain's size. Default: several sizes."
    )
    chains: int | None = Field(default=None, ge=1, le=64, description="Independent chains, whose draws are pooled.")
    burn_in: int | None = Field(
        default=None,
        ge=0,
        le=10**9,
        description="Sweeps that each chain discards. Default for `adaptive`: by how slowly a pilot chain mixes.",
    )
    sweeps: int | None = Field(default=None, ge=1, le=10**9, description="Sweeps of each chain after the burn-in.")
    thin: int | None = Field(default=None, ge=1, le=10**9, description="One sweep in this many is kept as a draw.")
    subsample: int | None = Field(
        default=None, ge=10, le=10**12, description="The most rows to fit on. Every row is completed whatever this is."
    )

    @model_validator(mode="after")
    def _suit_the_method(self) -> Self:
        is_paper = self.method in ("gmdi", "tbmde")
        for name in (
            ["components", "group", "time", "rules", "discover"] if is_paper else ["knots", "bandwidth", "prior"]
        ):
            if getattr(self, name) not in (FitOptions.model_fields[name].default, False, []):
                owners = "adaptive" if is_paper else "gmdi or tbmde"
                raise ValueError(f"`{name}` does not apply to method {self.method}: drop it, or use method {owners}")
        if self.sweeps and self.thin and self.thin > self.sweeps:
            raise ValueError("`thin` is more than `sweeps`, so no draw would be kept")
        return self

    @property
    def chosen_method(self) -> Method:
        return "adaptive" if self.method == "auto" else self.method

    @property
    def times(self) -> list[str]:
        return list(listed(self.time or []))

    @property
    def discovers(self) -> bool:
        return self.chosen_method == "adaptive" and self.discover is not False

    def seeded(self) -> Self:
        """These options, with a seed picked if they have none."""
        return self if self.seed is not None else self.model_copy(update={"seed": secrets.randbelow(2**31)})
