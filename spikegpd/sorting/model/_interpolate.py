"""Shifts by a fraction of a sample."""

import math

import numpy as np

from spikegpd._jit import compiled, inner
from spikegpd._types import Array

HALF = 5  # taps on each side
STEPS = 64


def _kernels() -> Array:
    x = np.arange(1 - HALF, HALF + 1) - np.arange(STEPS + 1)[:, None] / STEPS
    taps = np.sinc(x) * np.sinc(x / HALF)
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.float32)


#: Row k weighs the samples from 1 - HALF to HALF for the value at k / STEPS.
KERNELS = _kernels()


@inner
def value_at(row: Array, position: float) -> float:
    """For a position at least HALF from both ends."""
    base = int(position)
    step, total = int((position - base) * STEPS + 0.5), 0.0
    for k in range(2 * HALF):
        total += KERNELS[step, k] * row[base + 1 - HALF + k]
    return total


@inner
def add_shifted(row: Array, start: float, factor: float, out: Array) -> None:
    """Add to out[i] the row at start + i, times `factor`. The row is 0 beyond its ends."""
    base = math.floor(start)
    step = int((start - base) * STEPS + 0.5)
    for k in range(2 * HALF):
        at, weight = base + 1 - HALF + k, np.float32(factor * KERNELS[step, k])
        low, high = max(-at, 0), min(len(out), len(row) - at)
        if high > low:
            target, source = out[low:high], row[at + low : at + high]
            for i in range(high - low):
                target[i] += weight * source[i]


@inner
def vertex(before: float, here: float, after: float) -> float:
    """Where the parabola through three values peaks, within half a sample of the middle one."""
    bend = before - 2 * here + after
    return min(max(0.5 * (before - after) / bend, -0.5), 0.5) if bend < 0 else 0.0


@compiled
def cut(traces: Array, channels: Array, starts: Array, length: int) -> Array:
    """Snippets x channels x samples from channels x samples."""
    out = np.zeros((len(starts), len(channels), length), np.float32)
    for i in range(len(starts)):
        for k in range(len(channels)):
            add_shifted(traces[channels[k]], starts[i], 1.0, out[i, k])
    return out


@compiled
def shifted(snippets: Array, shifts: Array) -> Array:
    """Each snippet as seen `shift` samples later."""
    out = np.zeros(snippets.shape, np.float32)
    for i in range(len(snippets)):
        for k in range(snippets.shape[1]):
            add_shifted(snippets[i, k], shifts[i], 1.0, out[i, k])
    return out


def best_shifts(snippets: Array, template: Array, reach: int) -> tuple[Array, Array]:
    """The shift at which each snippet is most like the template, and their product there."""
    length, lags = template.shape[1], np.arange(-reach - 1, reach + 2)
    moved = np.zeros((len(lags), *template.shape), template.dtype)
    for row, lag in zip(moved, lags.clip(-length, length).tolist(), strict=True):
        row[:, max(lag, 0) : length + lag] = template[:, max(-lag, 0) : length - lag]
    products = snippets.reshape(len(snippets), -1) @ moved.reshape(len(lags), -1).T
    return _summits(np.asarray(products, np.float32))


@compiled
def _summits(products: Array) -> tuple[Array, Array]:
    """The lag and the height of each row's maximum, short of its ends. Lag 0 is in the middle."""
    lags, heights = np.empty(len(products)), np.empty(len(products))
    for i in range(len(products)):
        row, top = products[i], 1
        for k in range(2, len(row) - 1):
            top = k if row[k] > row[top] else top
        fraction = vertex(row[top - 1], row[top], row[top + 1])
        lags[i] = top - len(row) // 2 + fraction
        heights[i] = row[top] + 0.25 * (row[top + 1] - row[top - 1]) * fraction
    return lags, heights


def difference(
    channels: Array, waveform: Array, other_channels: Array, other: Array
) -> tuple[float, float]:
    """The least distance between two waveforms, and the shift of the other at which it is."""
    _, i, j = np.intersect1d(channels, other_channels, True, return_indices=True)
    if not len(i):
        return math.inf, 0.0
    meetings = np.asarray(waveform[i].T @ other[j], np.float32)  # positions x the other's
    (shift,), (product,) = _summits(_diagonal_sums(meetings, len(meetings) // 4 + 1))
    energy = np.square(waveform).sum() + np.square(other).sum()
    return math.sqrt(max(energy - 2 * product, 0)), float(shift)


@compiled
def _diagonal_sums(square: Array, reach: int) -> Array:
    """One row, for the diagonals from -reach to reach."""
    sums = np.zeros((1, 2 * reach + 1), np.float32)
    for row in range(len(square)):
        for column in range(max(row - reach, 0), min(row + reach + 1, len(square))):
            sums[0, column - row + reach] += square[row, column]
    return sums
