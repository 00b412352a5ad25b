"""The one way in which loops are compiled."""

from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

#: Wraps a constant argument, for each of which numba would compile the callee once more.
variable = cast(Callable[[int], int], np.int64)


def compiled(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk where a cache can be written."""
    try:
        loop = numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # no folder takes the cache
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy"))
    cache = getattr(loop, "_cache", None)
    if cache is not None:
        cache.save_overload = _forgiving(cache.save_overload)
        # numba watches only the loop's own file, and would run stale code from the others.
        index = getattr(cache, "_cache_file", None)
        if index is not None:
            index._source_stamp = (index._source_stamp, _stamps(function, {}))
    return cast(Function, loop)


def inner(function: Function) -> Function:
    """A part of a compiled loop, which Python never calls. It is cached with its callers."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, nogil=True, error_model="numpy", **options))


def _stamps(function: Callable[..., Any], seen: dict[str, int]) -> dict[str, int]:
    """The time of change of each file whose compiled code `function` can reach."""
    file = Path(function.__code__.co_filename)
    if file.name not in seen and file.is_file():
        seen[file.name] = file.stat().st_mtime_ns
        for value in list(function.__globals__.values()):
            if isinstance(value, Dispatcher):
                _stamps(value.py_func, seen)
            elif isinstance(value, ModuleType) and value.__name__.startswith("spikegpd."):
                seen[value.__name__] = Path(str(value.__file__)).stat().st_mtime_ns
    return seen


def _forgiving(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: object) -> None:
        try:
            save(*arguments)
        except OSError:  # a full disk costs the next start some time, and nothing else
            return

    return attempt
