"""Arrays without a reference count, through numba's extension interface."""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Value = TypeVar("Value")


def _without_count(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = cgutils.create_struct_proxy(kind)(context, builder, value=value)
        array.meminfo = ir.Constant(array.meminfo.type, None)
        return array._getvalue()  # as in numba's own example of an extension
    if isinstance(kind, types.BaseTuple):
        for k, member in enumerate(kind):
            item = _without_count(context, builder, member, builder.extract_value(value, k))
            value = builder.insert_value(value, item, k)
    return value


def _typed(typing_context: Any, kind: Any) -> Any:
    return kind(kind), lambda context, builder, _, values: _without_count(
        context, builder, kind, values[0]
    )


#: In a `compiled` loop: an argument, or a tuple of them, whose arrays have no reference count.
#: numba otherwise updates each count atomically in every inner call, which can double a loop's time.
#: Only for what Python has passed in, and so keeps alive. The loop must not return such an array.
borrowed: Callable[[Value], Value] = intrinsic(_typed)
