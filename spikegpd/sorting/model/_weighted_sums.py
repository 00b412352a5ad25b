"""The one loop behind whitening and matching: a weighted sum of shifted copies of a signal."""

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import inner
from spikegpd._support.simd import LANES
from spikegpd._support.types import Array

#: The number of sums that are accumulated together in registers
ABREAST = 8 * LANES


@inner
def weighted_sums(source: Array, start: int, offsets: Array, weights: Array, out: Array) -> None:
    """Set out[i] to the sum over k of weights[k] * source[start + offsets[k] + i].

    All arrays must be contiguous.
    """
    n = len(out)
    if n < LANES:
        for i in range(n):
            total = np.float32(0)
            for k in range(len(offsets)):
                total += weights[k] * source[start + offsets[k] + i]
            out[i] = total
        return
    whole = n // ABREAST * ABREAST
    for block in range(whole, n, 2 * LANES):  # the last vectors overlap those before them
        first, second = min(block, n - LANES), min(block + LANES, n - LANES)
        s0 = s1 = simd.splat(0)
        for k in range(len(offsets)):
            at, weight = start + offsets[k], simd.splat(weights[k])
            s0 = simd.fma(weight, simd.load(source, at + first), s0)
            s1 = simd.fma(weight, simd.load(source, at + second), s1)
        simd.store(out, first, s0)
        simd.store(out, second, s1)
    for first in range(0, whole, ABREAST):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = simd.splat(0)
        for k in range(len(offsets)):
            at, weight = start + offsets[k] + first, simd.splat(weights[k])
            s0 = simd.fma(weight, simd.load(source, at), s0)
            s1 = simd.fma(weight, simd.load(source, at + LANES), s1)
            s2 = simd.fma(weight, simd.load(source, at + 2 * LANES), s2)
            s3 = simd.fma(weight, simd.load(source, at + 3 * LANES), s3)
            s4 = simd.fma(weight, simd.load(source, at + 4 * LANES), s4)
            s5 = simd.fma(weight, simd.load(source, at + 5 * LANES), s5)
            s6 = simd.fma(weight, simd.load(source, at + 6 * LANES), s6)
            s7 = simd.fma(weight, simd.load(source, at + 7 * LANES), s7)
        for k, sums in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            simd.store(out, first + k * LANES, sums)
