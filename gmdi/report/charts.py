"""The geometry of the report's charts, in the units of an SVG that is `WIDTH` by `HEIGHT` inside its margins."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmdi.analysis.diagnostics import Trace
from gmdi.analysis.distributions import ColumnDistributions
from gmdi.models.arrays import Floats
from gmdi.report.wording import number

WIDTH, HEIGHT = 200, 90
MOST_LEVELS = 6
MOST_CHAINS = 8
DAY = 86_400
YEAR = 365.2425 * DAY


class Tick(NamedTuple):
    x: float
    label: str


class Histogram(NamedTuple):
    observed: str  # the points of an outline
    imputed: str
    ticks: list[Tick]


class Level(NamedTuple):
    name: str
    observed: float
    imputed: float


class Lines(NamedTuple):
    lines: list[str]
    ticks: list[Tick]


class Whisker(NamedTuple):
    lower: float
    centre: float
    upper: float


class Forest(NamedTuple):
    """The axis of a forest plot. A logarithmic one is of coefficients, and is labelled with their ratios."""

    low: float
    high: float
    is_logarithmic: bool

    @property
    def zero(self) -> float:
        return self._place(0)

    @property
    def ticks(self) -> list[Tick]:
        if not self.is_logarithmic:
            return _ticks(self.low, self.high, False)
        if self.high - self.low < 1.5:
            ratios = _round_numbers(math.exp(self.low), math.exp(self.high), 0, 4)
        else:
            base = 2 if self.high - self.low < 5 else 10
            low, high = np.clip([self.low, self.high], -600, 600) / math.log(base)
            ratios = float(base) ** _round_numbers(low, high, 1, 5)
        return _placed(np.log(ratios), [_short(ratio) for ratio in ratios], self.low, self.high)

    def whisker(self, lower: float, centre: float, upper: float) -> Whisker:
        return Whisker(self._place(lower), self._place(centre), self._place(upper))

    def _place(self, value: float) -> float:
        return round(WIDTH * (value - self.low) / ((self.high - self.low) or 1), 1)


def distribution(column: ColumnDistributions) -> Histogram | list[Level]:
    observed, imputed = np.array(column.observed), np.array(column.imputed)
    if column.levels:
        return _levels(column.levels, observed, imputed)
    edges, top = np.array(column.edges), max(observed.max(), imputed.max())
    x = np.repeat(np.linspace(0, WIDTH, len(edges)), 2)
    outlines = (_points(x, np.r_[0, np.repeat(shares, 2), 0] / top) for shares in (observed, imputed))
    ticks = (
        _date_ticks(*edges[[0, -1]])
        if column.type == "datetime"
        else _ticks(edges[0], edges[-1], column.type == "integer")
    )
    return Histogram(next(outlines), next(outlines), ticks)


def trace(monitored: Trace, step: int) -> Lines:
    chains = np.array(monitored.chains[:: math.ceil(len(monitored.chains) / MOST_CHAINS)])
    sweeps = chains.shape[1]
    heights = (chains - chains.min()) / (np.ptp(chains) or 1) if sweeps else chains
    lines = [_points(np.linspace(0, WIDTH, sweeps), 0.04 + 0.96 * chain) for chain in heights]
    return Lines(lines, _ticks(0, max(sweeps - 1, 1) * step, True))


def _levels(names: Sequence[str], observed: Floats, imputed: Floats) -> list[Level]:
    kept = np.argsort(-observed, kind="stable")[: MOST_LEVELS - (len(names) > MOST_LEVELS)]
    levels = [Level(names[j], observed[j], imputed[j]) for j in np.sort(kept)]
    rest = Level("(all others)", max(1 - observed[kept].sum(), 0), max(1 - imputed[kept].sum(), 0))
    return [*levels, rest] if len(kept) < len(names) else levels


def _points(x: Floats, heights: Floats) -> str:
    return " ".join(f"{across:.1f},{HEIGHT * (1 - up):.1f}" for across, up in zip(x, heights, strict=True))


def _round_numbers(low: float, high: float, least_step: float, most: int) -> Floats:
    if not 0 < (rough := max((high - low) / most, least_step)) < math.inf:
        return np.empty(0)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
    return np.arange(np.ceil(low / step), np.floor(high / step) + 1)[: most + 1] * step


def _placed(values: Floats, labels: Sequence[str], low: float, high: float) -> list[Tick]:
    places = WIDTH * (values - low) / ((high - low) or 1)
    return [Tick(round(x, 1), label) for x, label in zip(places.tolist(), labels, strict=True)]


def _ticks(low: float, high: float, are_whole: bool) -> list[Tick]:
    values = _round_numbers(low, high, float(are_whole), 6 if 1e-3 < max(-low, high) < 1e5 else 4)
    return _placed(values, [_short(value) for value in values], low, high)


def _short(value: float) -> str:
    return f"{value / 1e6:,.6g}M" if 1e6 <= abs(value) < 1e12 and value % 1e4 == 0 else number(value)


def _date_ticks(low: float, high: float) -> list[Tick]:
    """Years, or else two dates."""
    if high - low > 3 * YEAR:
        years = _round_numbers(1970 + low / YEAR, 1970 + high / YEAR, 1, 5)
        return _placed((years - 1970) * YEAR, [f"{year:.0f}" for year in years], low, high)
    values = low + (high - low) * np.array([0.2, 0.8])
    unit = "D" if high - low > 5 * DAY else "m"
    return _placed(
        values, [str(own).replace("T", " ") for own in values.astype("M8[s]").astype(f"M8[{unit}]")], low, high
    )
