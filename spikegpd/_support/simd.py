"""A SIMD vector of eight float32 lanes as a numba type, through numba's extension interface.

A recursive filter cannot be vectorised along time, so eight channels are filtered at once, one in
each lane. The compiler does not keep such a filter's state in registers by itself; with this type
it has no choice. LLVM lowers the vectors to whatever instructions the processor has.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from spikegpd._support.types import Float32s

LANE_BITS = 3
LANES = 1 << LANE_BITS
ALL_LANES = (1 << LANES) - 1  # a bit for each
#: For annotations: LANES values of float32, which exist only inside a compiled loop
Vector = Any
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_NUMBERS = ("nnan", "nsz")
_INT = ir.IntType(32)
_INTS, _HALVES = ir.VectorType(_INT, LANES), ir.VectorType(ir.IntType(16), LANES)


def aligned_empty(shape: tuple[int, ...]) -> Float32s:
    """As np.empty, but no vector in it straddles two cache lines, which would slow each access."""
    size = math.prod(shape)
    spacious = np.empty(size + LANES, np.float32)
    skipped = -spacious.__array_interface__["data"][0] // 4 % LANES
    return spacious[skipped : skipped + size].reshape(shape)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="spikegpd.float32x8")


def _model(manager: Any, kind: Any) -> Any:
    return models.PrimitiveModel(manager, kind, _FLOATS)


register_model(_Lanes)(_model)
_V = _Lanes()


def _operation(result: Any, count: int, build: Callable[..., Any]) -> Any:
    """An intrinsic of `count` vectors, whose instructions `build(builder, *values)` emits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *values)

    typed = result(*[_V] * count), emit
    by_count = {
        1: lambda context, a: typed,
        2: lambda context, a, b: typed,
        3: lambda context, a, b, c: typed,
        4: lambda context, a, b, c, d: typed,
    }
    return intrinsic(by_count[count])


def _call(builder: Any, name: str, *values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
    function = builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}f32", fnty=kind)
    return builder.call(function, values, **options)


def _bits(comparison: str, builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered(comparison, a, b), ir.IntType(LANES))
    return builder.zext(mask, ir.IntType(64))


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    array = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), vector.as_pointer())


def _loader(element: Any, convert: Callable[[Any, Any], Any]) -> Any:
    """`load(array, i)` reads eight elements from the array's i-th item on, without any check."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, ir.VectorType(element, LANES))
        return convert(builder, builder.load(address, align=1))

    return intrinsic(lambda context, array, index: (_V(array, types.intp), emit))


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    builder.store(values[2], _address(context, builder, signature, values, _FLOATS), align=1)


def _widen(builder: Any, halves: Any) -> Any:
    bits = builder.shl(builder.zext(halves, _INTS), ir.Constant(_INTS, [16] * LANES))
    return builder.bitcast(bits, _FLOATS)


def _emit_store_bfloat16(context: Any, builder: Any, signature: Any, values: Any) -> None:
    rounded = builder.add(builder.bitcast(values[2], _INTS), ir.Constant(_INTS, [0x8000] * LANES))
    halves = builder.trunc(builder.lshr(rounded, ir.Constant(_INTS, [16] * LANES)), _HALVES)
    address = _address(context, builder, signature, values, _HALVES)
    store = builder.store(halves, address, align=2 * LANES)
    store.set_metadata("nontemporal", builder.module.add_metadata([_INT(1)]))


def _emit_splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, None), values[0], _INT(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT, LANES), None))


def _operator(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    """Define an operator for two vectors, and for a vector and a number."""
    operation = _operation(_V, 2, lambda builder, a, b: getattr(builder, instruction)(a, b))
    by_vectors = {
        (True, True): lambda a, b: operation(a, b),
        (True, False): lambda a, b: operation(a, splat(b)),
        (False, True): lambda a, b: operation(splat(a), b),
    }
    overload(symbol)(lambda a, b: by_vectors.get((a == _V, b == _V)))


def _emit_gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first = _address(context, builder, signature, values, ir.FloatType())
    places, result = builder.fptosi(values[2], _INTS), ir.Constant(_FLOATS, None)
    for lane in map(_INT, range(LANES)):
        item = builder.load(builder.gep(first, [builder.extract_element(places, lane)]))
        result = builder.insert_element(result, item, lane)
    return result


def _largest(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(ir.FloatType(), [_FLOATS])
    function = builder.module.declare_intrinsic(f"llvm.vector.reduce.fmax.v{LANES}f32", fnty=kind)
    return builder.call(function, [vector], fastmath=_NUMBERS)


def _total(builder: Any, vector: Any) -> Any:
    """The lanes are added in halves, so that every processor rounds alike."""
    for half in (LANES // 2, LANES // 4, LANES // 8):
        upper = ir.Constant(_INTS, [(lane + half) % LANES for lane in range(LANES)])
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, upper))
    return builder.extract_element(vector, _INT(0))


def _emit_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bits = builder.trunc(values[0], ir.IntType(LANES))
    return builder.select(builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES)), *values[1:])


_operator(operator.add, "fadd")
_operator(operator.sub, "fsub")
_operator(operator.mul, "fmul")
_operator(operator.truediv, "fdiv")

load: Any = _loader(ir.FloatType(), lambda builder, v: v)
load_int16: Any = _loader(ir.IntType(16), lambda builder, v: builder.sitofp(v, _FLOATS))
load_uint16: Any = _loader(ir.IntType(16), lambda builder, v: builder.uitofp(v, _FLOATS))
store: Any = intrinsic(
    lambda context, array, i, v: (types.none(array, types.intp, _V), _emit_store)
)
#: `gather(array, i, places)` reads a float32 for each lane, its place after the i-th item, unchecked.
gather: Any = intrinsic(lambda context, array, i, places: (_V(array, types.intp, _V), _emit_gather))
#: bfloat16 is the upper half of a float32: the same range, to one part in 256.
load_bfloat16: Any = _loader(ir.IntType(16), _widen)
#: For a whole row of an array that NumPy has allocated, which is aligned as this needs. The row
#: bypasses the processor's cache, as it will not be read soon.
store_bfloat16: Any = intrinsic(
    lambda context, array, i, v: (types.none(array, types.intp, _V), _emit_store_bfloat16)
)
#: One bfloat16, from the uint16 that holds it
bfloat16: Any = intrinsic(
    lambda context, half: (
        types.float32(types.uint16),
        lambda context, builder, signature, values: builder.bitcast(
            builder.shl(builder.zext(values[0], _INT), _INT(16)), ir.FloatType()
        ),
    )
)
#: One value in all lanes
splat: Any = intrinsic(lambda context, value: (_V(types.float32), _emit_splat))
absolute = _operation(_V, 1, lambda builder, a: _call(builder, "fabs", a))
floor = _operation(_V, 1, lambda builder, a: _call(builder, "floor", a))
sqrt = _operation(_V, 1, lambda builder, a: _call(builder, "sqrt", a))
#: a * b + c
fma = _operation(_V, 3, lambda builder, a, b, c: _call(builder, "fmuladd", a, b, c))
#: The larger and the smaller of a and b. Both give b where a is NaN.
larger = _operation(
    _V, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)
smaller = _operation(
    _V, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b)
)
#: The same for values that are never NaN. Stored back in place, `smaller` would become a masked store, which
#: is very slow on AMD's processors.
minimum = _operation(_V, 2, lambda builder, a, b: _call(builder, "minnum", a, b, fastmath=_NUMBERS))
maximum = _operation(_V, 2, lambda builder, a, b: _call(builder, "maxnum", a, b, fastmath=_NUMBERS))
#: The largest of a vector's lanes, none of which is NaN
largest = _operation(types.float32, 1, _largest)
#: The sum of the lanes
total = _operation(types.float32, 1, _total)
#: c where a < b, and d elsewhere or where either is NaN
if_less = _operation(
    _V, 4, lambda builder, a, b, c, d: builder.select(builder.fcmp_ordered("<", a, b), c, d)
)
#: b where a is zero, and c elsewhere
if_zero = _operation(
    _V,
    3,
    lambda builder, a, b, c: builder.select(
        builder.fcmp_ordered("==", a, ir.Constant(_FLOATS, None)), b, c
    ),
)
zero_for_nan = _operation(
    _V,
    1,
    lambda builder, a: builder.select(
        builder.fcmp_ordered("==", a, a), a, ir.Constant(_FLOATS, None)
    ),
)
#: An integer with a bit set for each lane where a > b, and the same for a == b and a >= b
greater = _operation(types.int64, 2, partial(_bits, ">"))
equal = _operation(types.int64, 2, partial(_bits, "=="))
at_least = _operation(types.int64, 2, partial(_bits, ">="))
#: `where(bits, a, b)` has a in the lanes whose bits are set, and b in the others.
where: Any = intrinsic(lambda context, bits, a, b: (_V(types.int64, _V, _V), _emit_where))


#: The position of an integer's lowest set bit
lowest_bit: Any = intrinsic(
    lambda context, bits: (
        types.int64(types.int64),
        lambda context, builder, signature, values: builder.cttz(values[0], ir.IntType(1)(1)),
    )
)
#: How many bits of an integer are set
count_bits: Any = intrinsic(
    lambda context, bits: (
        types.int64(types.int64),
        lambda context, builder, signature, values: builder.ctpop(values[0]),
    )
)


def _emit_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> None:
    address = _address(context, builder, signature, values, ir.IntType(8))
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(function, [address, _INT(0), _INT(3), _INT(1)])


#: Asks the processor to bring an item into its cache. An index beyond the array is harmless.
prefetch: Any = intrinsic(lambda context, array, i: (types.none(array, types.intp), _emit_prefetch))


def sorter(pairs: list[list[int]]) -> Any:
    """`sort(table)` for a sorting network of a fixed size, which then runs in registers.

    It sorts each lane of the first rows of a table that holds no NaN.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        starts = (ir.IntType(64)(LANES * row) for row in range(max(map(max, pairs)) + 1))
        places = [_address(context, builder, signature, [values[0], at], _FLOATS) for at in starts]
        rows = [builder.load(place, align=1) for place in places]
        for low, high in pairs:
            rows[low], rows[high] = (
                _call(builder, name, rows[low], rows[high], fastmath=_NUMBERS)
                for name in ("minnum", "maxnum")
            )
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=1)

    return intrinsic(lambda context, table: (types.none(table), emit))
