"""The adaptive method's selection, step by step, from the fitted rows to the spec."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmdi.errors import Notice
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats, Ints
from gmdi.models.known import Known
from gmdi.models.outliers import without_outliers
from gmdi.models.randomness import Purpose, stream
from gmdi.models.spec import FittedRows, ModelSpec, Start
from gmdi.models.variables import Variable
from gmdi.selection import low_rank, schedule
from gmdi.selection.design import Design
from gmdi.selection.detail import ASKED_ROWS, has_detail
from gmdi.selection.offsets import Offsets, OffsetSearch, key_variables
from gmdi.selection.pilot import continued, monitored_cuts, rounding_steps, run_pilot
from gmdi.selection.roles import Roles, choose_roles
from gmdi.selection.screening import Screen
from gmdi.selection.table_warnings import few_groups_warnings
from gmdi.selection.terms.products import choose_products
from gmdi.selection.variables.far_values import outlier_warnings
from gmdi.selection.variables.scales import choose_variables, with_longer_bends
from gmdi.tables import Chunked

PILOT_ROUNDS = 6


class Selection(NamedTuple):
    spec: ModelSpec
    rows: FittedRows
    starts: list[Start]  # which the chains take in turn
    warnings: list[Notice]


def select_model(table: Chunked, design: Design, known: Known, positions: Ints) -> Selection:
    """`known` has the fitted rows, which lie at these positions in the table."""
    rng = stream(design.options.seed or 0, Purpose.START)
    keys = design.row_format.keys_of(known.values)
    shared_keys = keys if design.findings.keys.names else None
    known = replace(known, values=known.values[:, : design.row_format.variables])

    variables = choose_variables(design, known, shared_keys, rng)
    values = without_outliers(known.values, variables)
    encoding = Encoding(variables)
    observed = encoding.encode(replace(known, values=values))
    warnings = outlier_warnings(design.modelled, known.values, values, positions)
    if schedule.is_wide(design):
        spec, starts = low_rank.low_rank_spec(design, encoding, observed, rng)
        return Selection(spec, FittedRows(observed, values[:, :0], keys), starts, [*warnings, low_rank.WARNING])

    pilot = run_pilot(observed, encoding, rng, PILOT_ROUNDS)
    screen = Screen(observed, pilot)
    products = choose_products(values, observed, encoding, pilot, screen, shared_keys, key_variables(design))
    offsets = Offsets(pilot)
    if products or shared_keys is not None:
        search = OffsetSearch(design, encoding, values, observed, keys, rng)
        offsets = search.choose(pilot, products, table, schedule.MOST_DRAWS)

    rows = FittedRows(observed, values[:, offsets.terms.inputs], keys)
    explained = list(dict.fromkeys(effect.outcome for effect in products))
    variables = with_longer_bends(variables, observed, pilot)
    roles = choose_roles(observed, screen, explained, pilot.is_structured)
    is_smooth = not roles.is_sparse and len(values) >= ASKED_ROWS and not has_detail(variables, observed, pilot)
    if offsets.terms or offsets.layers:
        effort = _effort_with_offsets(design, len(values), offsets, bool(products), is_smooth)
    else:
        effort = schedule.usual_effort(design, len(values), is_smooth, pilot.mixing_time)

    spec = _spec(design, variables, observed, offsets, roles, effort)
    if products:  # the pilot drew their inputs' gaps as if there were none
        offsets = replace(offsets, pilot=continued(offsets.pilot, spec, rows, rng))
        spec = _spec(design, variables, observed, offsets, roles, effort)
    if keys.shape[1] > 1:
        warnings += few_groups_warnings(design.modelled, values, keys)
    return Selection(spec, rows, offsets.pilot.completions, warnings)


def _effort_with_offsets(
    design: Design, rows: int, offsets: Offsets, has_products: bool, is_smooth: bool
) -> schedule.Effort:
    is_timed = bool(offsets.layers) and offsets.layers[-1].layer.grouping.is_timed
    effort = schedule.effort_with_offsets(design, rows, is_timed, has_products, is_smooth)
    if not offsets.smoothed:
        return effort
    affordable = -(-len(offsets.smoothed[-1].scores) // len(effort.sizes))
    return replace(effort, schedule=replace(effort.schedule, draws=min(affordable, effort.schedule.draws)))


def _spec(
    design: Design,
    variables: list[Variable],
    observed: Observations,
    offsets: Offsets,
    roles: Roles,
    effort: schedule.Effort,
) -> ModelSpec:
    """A layer draws its columns' gaps without limits, and its noise may be finer than any rounding."""
    layers = [each.layer for each in offsets.layers]
    is_layered = np.isin(np.arange(observed.lower.shape[1]), [j for layer in layers for j in layer.columns])
    scaffold = offsets.pilot.scaffold
    limits: Floats = np.where(is_layered, np.array([[-np.inf], [np.inf]]), scaffold.limits)
    ridges = offsets.pilot.chain_ridges(stream(design.options.seed or 0, Purpose.RIDGES))
    return ModelSpec(
        variables=variables,
        rounding=np.where(is_layered, 0, rounding_steps(observed)),
        order=roles.order,
        scaffold=replace(scaffold, limits=limits),
        ridges=ridges,
        chains=schedule.chains_of(design, effort.sizes, roles, len(ridges)),
        schedule=effort.schedule,
        monitored_cuts=monitored_cuts(observed),
        terms=offsets.terms,
        layers=layers,
        jumps=[np.flatnonzero(each.layout.restarts & ~each.layout.is_first) for each in offsets.layers],
        level_odds=offsets.level_odds,
        smoothed=offsets.smoothed,
    )
