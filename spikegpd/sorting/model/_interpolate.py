"""Shifting waveforms by fractions of a sample, by windowed-sinc (Lanczos) interpolation."""

import math

import numpy as np

from spikegpd._support.jit import borrowed, compiled, inner, summing
from spikegpd._support.types import Array
from spikegpd.sorting.model._weighted_sums import weighted_sums

HALF = 5  # taps on each side
STEPS = 64


def _kernels() -> Array:
    x = np.arange(1 - HALF, HALF + 1) - np.arange(STEPS + 1)[:, None] / STEPS
    taps = np.sinc(x) * np.sinc(x / HALF)
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.float32)


#: Row k has the weights of the samples from 1 - HALF to HALF for the value at k / STEPS.
KERNELS = _kernels()
TAPS = np.arange(1 - HALF, HALF + 1)


@inner
def value_at(row: Array, position: float) -> float:
    """Interpolate `row` at a position that is at least HALF from both ends."""
    base = int(position)
    step, total = int((position - base) * STEPS + 0.5), 0.0
    for k in range(2 * HALF):
        total += KERNELS[step, k] * row[base + 1 - HALF + k]
    return total


@inner
def read_shifted(row: Array, start: float, out: Array) -> None:
    """Set out[i] to `row` interpolated at start + i, which must be at least HALF from both ends."""
    base = math.floor(start)
    weighted_sums(row, base, TAPS, KERNELS[int((start - base) * STEPS + 0.5)], out)


@inner
def _read_padded(row: Array, start: float, spare: Array, out: Array) -> None:
    """As `read_shifted` for any start, with `row` taken as 0 beyond its ends."""
    first = math.floor(start) - HALF
    if first < 0 or first + len(spare) > len(row):
        low, high = min(max(-first, 0), len(spare)), min(max(len(row) - first, 0), len(spare))
        spare[:] = 0
        source, target = row[first + low :], spare[low:high]
        for i in range(len(target)):
            target[i] = source[i]
        read_shifted(spare, start - first, out)
    else:
        read_shifted(row, start, out)


@inner
def vertex(before: float, here: float, after: float) -> float:
    """Where the parabola through three values peaks, within half a sample of the middle one."""
    bend = before - 2 * here + after
    return min(max(0.5 * (before - after) / bend, -0.5), 0.5) if bend < 0 else 0.0


def cut(traces: Array, channels: Array, starts: Array, length: int) -> Array:
    """Cut snippets x channels x samples from channels x samples, at fractional `starts`.

    `channels` are the same for all snippets, or have a row for each.
    """
    rows = np.ascontiguousarray(np.atleast_2d(channels), np.int64)
    starts = np.ascontiguousarray(starts, float)
    out = np.empty((len(starts), rows.shape[1], length), np.float32)
    _cut(np.ascontiguousarray(traces, np.float32), rows, starts, out)
    return out


def shifted(snippets: Array, shifts: Array) -> Array:
    """Each snippet resampled at its own sample times plus its shift, which moves it earlier."""
    return _shifted(np.ascontiguousarray(snippets, np.float32), np.asarray(shifts, float))


@compiled
def _cut(traces: Array, channels: Array, starts: Array, out: Array) -> None:
    traces, out = borrowed((traces, out))
    spare = np.empty(out.shape[2] + 2 * HALF, np.float32)
    for i in range(len(starts)):
        for k, channel in enumerate(channels[min(i, len(channels) - 1)]):
            _read_padded(traces[channel], starts[i], spare, out[i, k])


@compiled
def _shifted(snippets: Array, shifts: Array) -> Array:
    snippets = borrowed(snippets)
    out = np.empty(snippets.shape, np.float32)
    spare = np.empty(snippets.shape[2] + 2 * HALF, np.float32)
    for i in range(len(snippets)):
        for k in range(snippets.shape[1]):
            _read_padded(snippets[i, k], shifts[i], spare, out[i, k])
    return out


@compiled
def products_with(snippets: Array, which: Array, patterns: Array) -> Array:
    """The inner product of each snippet i with `patterns[which[i]]`, which has the same shape."""
    products = np.empty(len(snippets))
    for i in range(len(snippets)):
        products[i] = _product(snippets[i].reshape(-1), patterns[which[i]].reshape(-1))
    return products


@summing
def _product(a: Array, b: Array) -> float:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


def best_shifts(snippets: Array, template: Array, reach: int) -> tuple[Array, Array]:
    """The lag at which each snippet correlates best with the template, and their product there."""
    length, lags = template.shape[1], np.arange(-reach - 1, reach + 2)
    moved = np.zeros((len(lags), *template.shape), template.dtype)
    for row, lag in zip(moved, lags.clip(-length, length).tolist(), strict=True):
        row[:, max(lag, 0) : length + lag] = template[:, max(-lag, 0) : length - lag]
    products = snippets.reshape(len(snippets), -1) @ moved.reshape(len(lags), -1).T
    return _summits(np.asarray(products, np.float32))


@compiled
def _summits(products: Array) -> tuple[Array, Array]:
    """The interpolated lag and height of each row's maximum, excluding the row's two ends.

    Lag 0 is the middle column.
    """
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
    """The least Euclidean distance between two waveforms over shifts, and that shift of `other`."""
    _, i, j = np.intersect1d(channels, other_channels, True, return_indices=True)
    if not len(i):
        return math.inf, 0.0
    meetings = np.asarray(waveform[i].T @ other[j], np.float32)  # positions x positions of `other`
    (shift,), (product,) = _summits(_diagonal_sums(meetings, len(meetings) // 4 + 1))
    energy = np.square(waveform).sum() + np.square(other).sum()
    return math.sqrt(max(energy - 2 * product, 0)), float(shift)


@compiled
def _diagonal_sums(square: Array, reach: int) -> Array:
    """The sums of the diagonals from -reach to reach, as an array of one row."""
    sums = np.zeros((1, 2 * reach + 1), np.float32)
    for row in range(len(square)):
        for column in range(max(row - reach, 0), min(row + reach + 1, len(square))):
            sums[0, column - row + reach] += square[row, column]
    return sums
