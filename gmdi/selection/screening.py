"""Where a single normal fails: tests of each coordinate's residual, given all the others."""

import numpy as np
from scipy import special

from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.selection.pilot import Pilot

MOST_BINS = 8  # into which a coordinate is cut, to see whether a residual changes along it
ROWS_PER_BIN = 25
MOST_WORK = 4e8  # rows x coordinates squared


class Screen:
    """Its p-values are multiplied by the number of a coordinate's tests, so they may be above 1."""

    def __init__(self, observed: Observations, pilot: Pilot) -> None:
        d = observed.lower.shape[1]
        rows = slice(int(MOST_WORK / max(d, 1) ** 2))
        self._seen = ~observed.gaps[rows]
        self._bins = _bins(observed.take(rows), pilot.start.residuals[rows])
        self.tests = 2 * (d + len(self._bins))
        errors = pilot.errors[rows]
        residuals = errors @ np.linalg.inv(pilot.scaffold.covariance)

        changes = _changes(residuals, self._seen, self._bins)
        changes[np.arange(d), np.arange(d)] = 1
        of_residual = changes.min(axis=0, initial=1)
        along_coordinate = changes[:d].min(axis=1, initial=1)
        self.patterns: Floats = of_residual * self.tests  # in its own residual
        self.bends: Floats = np.minimum(of_residual, along_coordinate) * self.tests
        shapes = np.minimum(_normality(residuals, self._seen), _normality(errors, self._seen))
        self.shapes: Floats = shapes * self.tests

    def pattern(self, residuals: Floats, rows: Ints, coordinate: int) -> float:
        """The p-value of any pattern in other residuals of one coordinate, in some rows."""
        rows, residuals = rows[rows < len(self._seen)], residuals[rows < len(self._seen), None]
        seen = np.ones(residuals.shape, bool)
        changes = _changes(residuals, seen, np.delete(self._bins[:, rows], coordinate, axis=0))
        return float(min(changes.min(initial=1), _normality(residuals, seen)[0]) * self.tests)


def _bins(observed: Observations, completed: Floats) -> Ints:
    """(coordinates + factors, rows) each row's bin or level, or -1 where it is a gap."""
    count = len(completed)
    bins = min(max(count // ROWS_PER_BIN, 3), MOST_BINS)
    ranks = completed.argsort(axis=0).argsort(axis=0)
    levels = (observed.levels - observed.level_starts[:-1]) % 64  # the levels of a huge factor share bins
    return np.hstack([np.where(observed.gaps, -1, ranks * bins // count), np.where(observed.levels < 0, -1, levels)]).T


def _changes(residuals: Floats, seen: Bools, bins: Ints) -> Floats:
    """(binnings, residuals) the lesser p-value, that a residual keeps its mean and that it keeps its size."""
    standard = standardised(residuals, seen).clip(-3, 3)
    features = np.hstack([standardised(standard, seen), standardised(abs(standard), seen)])
    counted = np.tile(1.0 * seen, 2)
    p_values = np.array([_analysis_of_variance(features, counted, binning) for binning in bins])
    return np.asarray(p_values.reshape(len(bins), 2, seen.shape[1]).min(axis=1))


def standardised(values: Floats, seen: Bools) -> Floats:
    """With zeros where they are not seen."""
    counts = np.maximum(seen.sum(axis=0), 1)
    centred = (values - (values * seen).sum(axis=0) / counts) * seen
    return np.asarray(centred / np.sqrt((centred**2).sum(axis=0) / counts + 1e-30))


def _analysis_of_variance(features: Floats, counted: Floats, binning: Ints) -> Floats:
    members = (np.arange(binning.max(initial=-1) + 1)[:, None] == binning).astype(float)
    sums = members @ features
    counts = members @ counted
    between = (sums**2 / np.maximum(counts, 1)).sum(axis=0) - sums.sum(axis=0) ** 2 / np.maximum(counts.sum(axis=0), 1)
    return np.asarray(special.chdtrc(np.maximum((counts > 0).sum(axis=0) - 1, 1), np.maximum(between, 0)))


def _normality(values: Floats, seen: Bools) -> Floats:
    """Jarque and Bera's test."""
    standard = standardised(values, seen)
    counts = np.maximum(seen.sum(axis=0), 1)
    squares = standard * standard
    skewness = (squares * standard).sum(axis=0) / counts
    kurtosis = (squares * squares).sum(axis=0) / counts
    return np.asarray(special.chdtrc(2, counts * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)))
