"""Limits on what a request asks for, checked before any of it is computed."""

from gmdi.errors import BadInput
from gmdi.fitting import Estimate
from gmdi.settings import Settings


def require_within(settings: Settings, setting: str, amount: float, what: str, remedy: str = "Ask for fewer") -> None:
    if amount > (limit := getattr(settings, setting)):
        asked = f"{round(amount):,}" if amount < 10**18 else "more than 10^18"
        raise BadInput(
            f"The request needs {asked} {what}, and the limit is {limit:,}. {remedy}, or raise GMDI_{setting.upper()}."
        )


def affordable(settings: Settings, estimate: Estimate) -> Estimate:
    """The estimate of a fit or a validation, if it is within the limits."""
    require_within(settings, "max_sweeps", estimate.sweeps, "sweeps of a chain")
    less = "Use a `subsample`, fewer columns, or fewer `chains` and `sweeps`"
    require_within(settings, "max_fit_bytes", estimate.memory, "bytes of memory, by estimate", less)
    require_within(settings, "max_fit_seconds", estimate.seconds, "seconds of work, by estimate", less)
    return estimate
