"""Fitting an artifact's size and time at one edge. Arrays are samples x channels."""

import math

import numpy as np

from spikegpd._support.types import Float32s
from spikegpd.preprocessing.stimuli._parameters import STIMULI

#: No shift is larger than this many samples, so two on each side suffice to interpolate.
MAX_SHIFT = 1.0


def delayed(values: Float32s, shift: float) -> Float32s:
    """The values `shift` samples later, by Lagrange's cubic. Beyond the ends they stay level."""
    if shift == 0:
        return values
    whole = math.floor(-shift)
    late, padded = -shift - whole, np.pad(values, [(3, 3), (0, 0)], "edge")
    out = np.zeros_like(values)
    for tap in range(-1, 3):
        weight = math.prod((late - other) / (tap - other) for other in range(-1, 3) if other != tap)
        out += weight * padded[3 + whole + tap :][: len(values)]
    return out


def running_mean(values: Float32s, width: int, axis: int = 0) -> Float32s:
    """Over about `width` samples around each. Beyond the ends the values stay level."""
    half, moved = width // 2, np.moveaxis(values, axis, 0)
    padded = np.pad(moved, [(half + 1, half)] + [(0, 0)] * (values.ndim - 1), "edge")
    sums = padded.cumsum(axis=0, dtype=np.float64)
    means = (sums[2 * half + 1 :] - sums[: len(moved)]) / (2 * half + 1)
    return np.asarray(np.moveaxis(means, 0, axis), np.float32)


def slopes_of(values: Float32s, rate_hz: float) -> Float32s:
    """The smoothed slopes. They show a spike as well as the pass band does, and do not ring."""
    width = max(round(STIMULI.slope_s * rate_hz), 2)
    steps = np.diff(values, axis=0, prepend=values[:1])
    slopes = running_mean(running_mean(steps, width), width)
    slopes[:width] = slopes[-width:] = 0  # less smoothed, so their noise would pass for jitter
    return slopes


def size_and_shift(own: Float32s, usual: Float32s, weights: Float32s) -> tuple[float, float]:
    """The factor and the delay that fit `usual` to `own`, by the method of Gauss and Newton."""
    size, shift = 1.0, 0.0
    for _ in range(STIMULI.n_fitting_rounds):
        moved = delayed(usual, shift)
        terms = np.stack([moved, -np.gradient(moved, axis=0)]).reshape(2, -1).astype(float)
        weighted = terms * weights.ravel()
        size, product = np.linalg.lstsq(weighted @ terms.T, weighted @ own.ravel(), rcond=None)[0]
        if size <= 0:
            return 0.0, 0.0
        shift = float(np.clip(shift + product / size, -MAX_SHIFT, MAX_SHIFT))
    return float(size), shift
