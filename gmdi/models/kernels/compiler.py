"""How kernels are compiled: free of the GIL, and cached on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, types
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_OF_A_PART = _OPTIONS | {"nopython": True, "_nrt": False, "no_cpython_wrapper": True}
_HERE = Path(__file__).parent
_SOURCES = b"".join(path.read_bytes() for path in [*sorted(_HERE.glob("*.py")), _HERE.parent / "adaptive/prior.py"])
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    # Numba's cache sees changes to a function's own file only. The digest extends that to what it calls.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no directory for the cache can be written, so each process compiles
        compiled.enable_caching()
    return cast(Function, compiled)


class _Part(CPUDispatcher):  # type: ignore[misc]
    """Numba would compile a function again for each constant that it is called with."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


def step(function: Function) -> Function:
    """Compile a part of a kernel. It cannot allocate, and so spends nothing on counting references."""
    return cast(Function, _Part(function, targetoptions=_OF_A_PART))


def inlined(function: Function) -> Function:
    """Compile a part of a kernel that is too short to be worth a call."""
    return cast(Function, _Part(function, targetoptions=_OF_A_PART | {"forceinline": True}))
