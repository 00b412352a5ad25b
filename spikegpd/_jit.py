"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk where a cache can be written."""
    try:
        loop = numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # no folder takes the cache
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy"))
    cache = getattr(loop, "_cache", None)
    if cache is not None:
        cache.save_overload = _forgiving(cache.save_overload)
    return cast(Function, loop)


def inner(function: Function) -> Function:
    """A part of a compiled loop, which Python never calls. It is cached with its callers."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, nogil=True, error_model="numpy", **options))


def _forgiving(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: object) -> None:
        try:
            save(*arguments)
        except OSError:  # a full disk costs the next start some time, and nothing else
            return

    return attempt
