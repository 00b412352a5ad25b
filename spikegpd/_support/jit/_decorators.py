"""The kinds of compiled function."""

from collections import namedtuple
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import register_jitable

from spikegpd._support.jit._cache import inner_functions
from spikegpd._support.jit._loop import Loop

Function = TypeVar("Function", bound=Callable[..., Any])
Parameters = TypeVar("Parameters")

#: Wraps an index in a hot loop, so that numba does not test it for a negative value.
unsigned = cast(Callable[[Any], int], np.uint64)


def compiled(function: Function, **options: Any) -> Function:
    """A loop for Python to call. It releases the GIL, and is cached on disk."""
    return cast(Function, Loop(function, {"error_model": "numpy", "nogil": True} | options))


def brief(function: Function) -> Function:
    """As `compiled`, but keeps the GIL: for a loop that ends sooner than the GIL changes hands."""
    return compiled(function, nogil=False)


def vectorised(function: Function) -> Function:
    """As `compiled`, and may fuse a product and a sum into one instruction."""
    return compiled(function, fastmath={"contract"})


def inner(function: Function, **options: Any) -> Function:
    """A part of a compiled loop, which Python does not call. It is cached with its callers."""
    inner_functions.add(function)
    return cast(Function, register_jitable(error_model="numpy", **options)(function))


def summing(function: Function) -> Function:
    """As `inner`, for a long sum whose terms may be added in any order."""
    return inner(function, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """As `inner`, for the body of a hot loop, whose values must stay in registers."""
    return inner(function, forceinline=True)


def constants(parameters: Parameters) -> Parameters:
    """A frozen dataclass in a form that compiled loops can read, as numba knows no dataclasses."""
    fields = vars(parameters)
    kind = namedtuple(type(parameters).__name__, fields)  # type: ignore[misc]
    return cast(Parameters, kind(**fields))
