"""The prior of the idle coordinates' regressions."""

from gmdi.models.spec import Ridge
from gmdi.selection.pilot import Pilot

RIDGE_ROWS = 2  # for each predictor. With more the ridge fades, or it would shrink the slopes that users go on to fit


def choose_ridges(pilot: Pilot) -> list[Ridge]:
    rows, d = pilot.errors.shape
    fade = min(RIDGE_ROWS * (d + 1) / rows, 1.0)
    return [Ridge(fade * pilot.ridge.scale, d + max(fade * (pilot.ridge.freedom - d), 1.0))]
