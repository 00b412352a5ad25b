"""The one way in which loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

NEWEST_TRIED = (0, 68)
_INNER = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
#: Wraps a constant argument, for each of which numba would compile the callee once more.
variable = cast(Callable[[int], int], np.int64)


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, release the GIL, and cache on disk where a cache can be written."""
    try:
        loop = numba.njit(function, nogil=True, error_model="numpy", cache=True, **options)
    except RuntimeError:  # no folder takes the cache
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy", **options))
    cache = getattr(loop, "_cache", None)
    if cache is not None:
        cache.save_overload = _forgiving(cache.save_overload)
        cache.load_overload = partial(_load, cache, cache.load_overload)
        # numba watches only the loop's own file, and would run stale code from the others.
        index = getattr(cache, "_cache_file", None)
        if index is not None:
            index._source_stamp = (index._source_stamp, _stamps(function, {}))
    return cast(Function, loop)


def vectorised(function: Function) -> Function:
    """As `compiled`, for sums of products, which it may fuse."""
    return compiled(function, fastmath={"contract"})


def inner(function: Function) -> Function:
    """A part of a compiled loop, which Python never calls. It is cached with its callers.

    It cannot make or return an array: it counts no references, which costs dearly in small calls.
    """
    return cast(Function, numba.njit(function, **_INNER))


def inlined(function: Function) -> Function:
    """As `inner`, for the body of a hot loop, whose values must stay in registers."""
    return cast(Function, numba.njit(function, forceinline=True, **_INNER))


def _stamps(function: Callable[..., Any], seen: dict[str, float]) -> dict[str, float]:
    """The constants that `function` can reach, and the time of change of each file of code."""
    file = Path(function.__code__.co_filename)
    module = function.__module__
    if module not in seen and file.is_file():
        seen[module] = file.stat().st_mtime_ns
        for name, value in list(function.__globals__.items()):
            if isinstance(value, int | float):
                seen[f"{module}:{name}"] = value
            elif isinstance(value, Dispatcher):
                _stamps(value.py_func, seen)
            elif isinstance(value, ModuleType) and value.__name__.startswith("spikegpd."):
                seen[value.__name__] = Path(str(value.__file__)).stat().st_mtime_ns
    return seen


def _load(cache: Any, usual: Callable[..., Any], signature: Any, context: Any) -> Any:
    """Load cached code without the compiler's own registries, whose import takes most of a second."""
    try:
        if numba.version_info.short > NEWEST_TRIED:
            return usual(signature, context)
        rtsys.initialize(context)
        return cache._load_overload(signature, context)
    except Exception:  # a damaged cache, which may raise anything, is emptied and compiled afresh
        with suppress(OSError):
            cache.flush()
        return None


def _forgiving(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: object) -> None:
        try:
            save(*arguments)
        except OSError:  # a full disk costs the next start some time, and nothing else
            return

    return attempt
