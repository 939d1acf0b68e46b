"""What was fitted, in the table's own names. A fit's record shows it, and the report's methods are written from it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.arrays import Floats
from gmdi.models.low_rank.dichotomies import Dichotomies
from gmdi.models.low_rank.normal import blocks_of
from gmdi.models.panel.keys import Keys
from gmdi.models.panel.layers import Grouping, Kind
from gmdi.models.spec import LowRank, ModelSpec
from gmdi.models.variables import Variable

ScaleName = Literal["linear", "sqrt", "log", "asinh", "normal_scores", "ordered", "unordered", "constant"]


class ColumnModel(BaseModel):
    column: str = Field(description="Its name.", examples=["Ozone"])
    scale: ScaleName = Field(
        description="A number's curve; or `ordered` for a few values along one latent number, `unordered` for a "
        "factor's levels, and `constant`."
    )
    point_masses: list[float] = Field(
        default=[], description="Values of a number that have a probability of their own."
    )
    tied_to: str | None = Field(default=None, description="A column that shows the same thing, such as its class does.")


class TermModel(BaseModel):
    outcome: str = Field(description="The column whose mean it moves, on that column's scale.", examples=["score"])
    inputs: list[str] = Field(
        description="One column, or the columns whose product it is. A square has one twice.",
        examples=[["arm", "week"]],
    )
    coefficients: int = Field(description="How many it has: several, for a category or a course in time.")


class LayerModel(BaseModel):
    group: list[str] = Field(description="Rows that agree in these columns share it. With none, all rows do.")
    processes: list[Kind] = Field(
        description="A `level` is a random effect, and a `trend` a random slope in time. A `walk` is a random walk, "
        "a `slow` process is Matérn 3/2, and a `fast` one exponential."
    )
    period: float | None = Field(description="Of a cycle, in the time's units, which for a date are days.")
    columns: list[str] = Field(description="The columns that it moves. Each of them has all of its processes.")


class LowRankModel(BaseModel):
    rank: int = Field(description="How many scores a row has. Each column is a regression on them.")
    blocks: list[list[str]] = Field(description="Columns that have more in common than the scores explain.")


class RowsModel(BaseModel):
    table: int | None = Field(description="How many the table has. Releases before 0.3 did not record it.")
    fitted: int = Field(description="How many the model was fitted to. All have the same weight.")


class ModelDescription(BaseModel):
    """What was fitted. It is for reading, and cannot be sent back."""

    scales: list[ColumnModel] = Field(description="How each column is modelled.")
    terms: list[TermModel] = Field(default=[], description="The regression that all of the mixture's components share.")
    layers: list[LayerModel] = Field(default=[], description="What rows share through their groups and their time.")
    persistent_levels: list[str] = Field(
        default=[], description="Unordered categories whose levels are likelier for being seen in the same series."
    )
    components: list[int] = Field(default=[], description="For `adaptive`: the size of each chain's mixture.")
    regressed: list[str] = Field(
        default=[], description="Columns that no mixture is fitted to: each is one regression on the other columns."
    )
    low_rank: LowRankModel | None = Field(default=None, description="What a wide table has in place of a mixture.")
    rows: RowsModel = Field(description="What it was fitted to.")


def describe(spec: ModelSpec, keys: Keys, rows: RowsModel) -> ModelDescription:
    encoding = Encoding(spec.variables)
    if isinstance(spec.scaffold, LowRank):
        low_rank = _describe_low_rank(spec.scaffold, encoding)
        return ModelDescription(scales=describe_scales(spec.variables), low_rank=low_rank, rows=rows)
    names = [spec.variables[j].name for j in encoding.coordinates]
    features = spec.terms.features
    terms = Counter(
        (term.outcome, tuple(spec.variables[features[place].variable].name for place in term.features))
        for term in spec.terms.terms
    )
    most_active = max(chain.active for chain in spec.chains)
    return ModelDescription(
        scales=describe_scales(spec.variables),
        terms=[
            TermModel(outcome=names[outcome], inputs=list(inputs), coefficients=count)
            for (outcome, inputs), count in terms.items()
        ],
        layers=[
            described
            for layer in spec.layers
            for described in describe_layer(
                layer.grouping,
                {process.kind: process.covariance for process in layer.processes},
                [names[j] for j in layer.columns],
                keys,
            )
        ],
        persistent_levels=[factor_name(encoding, track.columns[0]) for track in spec.level_odds],
        components=[chain.components for chain in spec.chains],
        regressed=[names[j] for j in spec.order[most_active:]],
        rows=rows,
    )


def describe_scales(variables: Sequence[Variable]) -> list[ColumnModel]:
    return [
        ColumnModel(
            column=variable.name,
            scale=_scale_name(variable),
            point_masses=variable.atoms if variable.scale else [],
            tied_to=None if variable.source is None else variables[variable.source].name,
        )
        for variable in variables
    ]


def describe_layer(
    grouping: Grouping, covariances: Mapping[Kind, Floats], columns: list[str], keys: Keys
) -> list[LayerModel]:
    """A column has no part in a process that gives it no variance, so those with the same processes go together."""
    columns_of: dict[tuple[Kind, ...], list[str]] = {}
    for place, column in enumerate(columns):
        if kinds := tuple(kind for kind, covariance in covariances.items() if covariance[place, place] > 0):
            columns_of.setdefault(kinds, []).append(column)
    group = keys.group[: grouping.depth]
    return [
        LayerModel(group=group, processes=list(kinds), period=grouping.period or None, columns=alike)
        for kinds, alike in columns_of.items()
    ]


def factor_name(encoding: Encoding, first_level: int) -> str:
    return encoding.variables[encoding.factors[encoding.level_starts.searchsorted(first_level)]].name


def _describe_low_rank(scaffold: LowRank, encoding: Encoding) -> LowRankModel:
    owners = np.array(encoding.coordinates + encoding.factors)[Dichotomies(encoding).latents]
    blocks = [block for members in blocks_of(scaffold.block_labels) for block in members if len(block) > 1]
    names = [[encoding.variables[j].name for j in owners[block]] for block in blocks]
    return LowRankModel(rank=scaffold.rank, blocks=names)


def _scale_name(variable: Variable) -> ScaleName:
    if variable.scale is None:
        return "ordered" if variable.stretches else "unordered" if len(variable.atoms) > 1 else "constant"
    if variable.warp is not None and not _is_only_for_atoms(variable):
        return "normal_scores"
    return "linear" if variable.scale.shape == "identity" else variable.scale.shape


def _is_only_for_atoms(variable: Variable) -> bool:
    """A warp that only opens stretches for point masses has its knots at even steps, but for those stretches."""
    assert variable.warp is not None
    steps = np.diff(variable.warp.t)
    return bool(np.isclose(steps, np.median(steps)).mean() > 0.5)
