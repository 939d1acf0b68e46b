"""Fill the gaps in a table, and say how sure that is.

`fit` works in this process, and `Client` on a service. Either gives a `Fit`, which answers the questions.
`gmdi.sklearn.MixtureImputer` is the same model as a scikit-learn transformer.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gmdi.client import Client, ServiceError
    from gmdi.library import fit, load
    from gmdi.questions import Fit

__all__ = ["Client", "Fit", "ServiceError", "fit", "load"]

_HOMES = {"Client": "client", "Fit": "questions", "ServiceError": "client", "fit": "library", "load": "library"}


def __getattr__(name: str) -> object:
    """Each is loaded on first use, so that the client does without the models, and the library without HTTP."""
    if name not in _HOMES:
        raise AttributeError(f"module 'gmdi' has no attribute {name!r}")
    return getattr(import_module(f"gmdi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
