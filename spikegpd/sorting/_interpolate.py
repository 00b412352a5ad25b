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
    top = products[:, 1:-1].argmax(axis=1) + 1
    before, here, after = np.take_along_axis(products, top[:, None] + [-1, 0, 1], axis=1).T
    bend = np.minimum(before - 2 * here + after, -1e-9)
    fraction = np.clip(0.5 * (before - after) / bend, -0.5, 0.5)
    return lags[top] + fraction, here + 0.25 * (after - before) * fraction


def difference(
    channels: Array, waveform: Array, other_channels: Array, other: Array
) -> tuple[float, float]:
    """The least distance between two waveforms, and the shift of the other at which it is."""
    _, i, j = np.intersect1d(channels, other_channels, True, return_indices=True)
    if not len(i):
        return math.inf, 0.0
    (shift,), (product,) = best_shifts(other[None, j], waveform[i], waveform.shape[1] // 4)
    energy = np.square(waveform).sum() + np.square(other).sum()
    return math.sqrt(max(energy - 2 * product, 0)), float(shift)
