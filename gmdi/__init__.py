"""Fill the gaps in a table, and say how sure that is.

`Client` talks to the service, and `gmdi.sklearn.MixtureImputer` does the same work in this process.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gmdi.client import Client, Fit, ServiceError

__all__ = ["Client", "Fit", "ServiceError"]


def __getattr__(name: str) -> object:
    """The client is loaded on first use, so that the service and its workers do without it."""
    if name not in __all__:
        raise AttributeError(f"module 'gmdi' has no attribute {name!r}")
    return getattr(import_module("gmdi.client"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
