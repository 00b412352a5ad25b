"""The kinds of compiled function."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from spikegpd._support.jit._cache import NEWEST_TRIED, adapt_cache
from spikegpd._support.progress import say_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

#: Wraps a constant argument, for each of which numba would compile the callee once more.
variable = cast(Callable[[int], int], np.int64)
#: Wraps an index in a hot loop, which numba then does not check for a count from the end.
unsigned = cast(Callable[[Any], int], np.uint64)

_LOOP: dict[str, Any] = {"error_model": "numpy", "nogil": True}
_PART: dict[str, Any] = {"error_model": "numpy"}
_UNCOUNTED: dict[str, Any] = {}
if numba.version_info.short <= NEWEST_TRIED:
    _PART |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    _UNCOUNTED = {"_nrt": False}
if numba.version_info.short == NEWEST_TRIED:
    with suppress(ImportError):
        from spikegpd._support.jit._lean_compiler import LeanCompiler

        _LOOP |= {"pipeline_class": LeanCompiler, "no_cfunc_wrapper": True}


def compiled(function: Function, **options: Any) -> Function:
    """For Python to call. It releases the GIL, and is cached on disk where that can be written."""
    try:
        loop = numba.njit(function, cache=True, **_LOOP | options)
    except RuntimeError:  # no folder takes the cache
        return cast(Function, numba.njit(function, **_LOOP | options))
    with suppress(AttributeError):
        adapt_cache(loop)
    return cast(Function, loop)


def brief(function: Function) -> Function:
    """As `compiled`, for one that is done sooner than the GIL could change hands."""
    return compiled(function, nogil=False)


def vectorised(function: Function) -> Function:
    """As `compiled`, for sums of products, which it may fuse."""
    return compiled(function, fastmath={"contract"})


def inner(function: Function) -> Function:
    """A part of a compiled loop, which Python never calls. It is cached with its callers.

    It cannot make or return an array: it counts no references, which costs dearly in small calls.
    """
    return cast(Function, numba.njit(function, **_PART | _UNCOUNTED))


def summing(function: Function) -> Function:
    """As `inner`, for a long sum, whose terms it may add in several lanes."""
    lanes = {"reassoc", "contract"}
    return cast(Function, numba.njit(function, fastmath=lanes, **_PART | _UNCOUNTED))


def allocating(function: Function) -> Function:
    """As `inner`, for one that makes arrays."""
    return cast(Function, numba.njit(function, **_PART))


def inlined(function: Function) -> Function:
    """As `inner`, for the body of a hot loop, whose values must stay in registers."""
    return cast(Function, numba.njit(function, forceinline=True, **_PART | _UNCOUNTED))


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        say_compiling(True)

    def on_end(self, _: Any) -> None:
        say_compiling(False)


event.register("numba:compile", _Announcer())
