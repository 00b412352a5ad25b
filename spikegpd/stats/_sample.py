"""Checking a sample, and the simple statistics from which fits start."""

import numpy as np
from numpy.typing import ArrayLike

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError

MIN_VALUES = 50
MIN_DISTINCT = 5


def ordered(sample: ArrayLike, at_least: int = MIN_VALUES) -> Array:
    """The sample as sorted float64, or an error that says why it cannot be fitted."""
    given = np.ma.compressed(sample) if np.ma.isMaskedArray(sample) else np.asarray(sample)
    if given.dtype.kind not in "iuf" or given.squeeze().ndim > 1:
        raise SpikeGPDError(
            f"A sample is one column of real numbers, and this is {given.dtype} in the shape "
            f"{given.shape}. Fit one channel at a time."
        )
    x = np.sort(given.astype(np.float64), axis=None)
    if bad := int((~np.isfinite(x)).sum()):
        raise SpikeGPDError(
            f"{bad} of the {len(x)} values are not finite. Remove the NaN and infinite ones."
        )
    if len(x) < at_least:
        raise SpikeGPDError(f"Too few values: there are {len(x)}, and this needs {at_least}.")
    if (distinct := 1 + np.count_nonzero(np.diff(x))) < min(MIN_DISTINCT, at_least):
        fault = "is constant" if distinct == 1 else f"has only {distinct} distinct values"
        raise SpikeGPDError(f"The sample {fault}, so no continuous law fits it. Check the channel.")
    return x


def quantile(x: Array, level: float) -> float:
    """The linearly interpolated quantile of a sorted sample."""
    place = level * (len(x) - 1)
    low = min(int(place), len(x) - 2)
    return float(x[low] + (place - low) * (x[low + 1] - x[low]))


def spread(x: Array) -> float:
    """A robust positive scale of a sorted sample: its interquartile range, or a wider one if 0."""
    widths = (quantile(x, 1 - level) - quantile(x, level) for level in (0.25, 0.05, 0.0))
    return next(width for width in widths if width > 0)


def mode_of(x: Array) -> float:
    """The mode of a sorted sample: the peak of a Gaussian kernel density estimate.

    The bandwidth is proportional to the shortest interval that holds half of the sample.
    """
    half = len(x) // 2
    lengths = x[half:] - x[: len(x) - half]
    first = int(np.argmin(lengths))
    centre, length = 0.5 * (x[first] + x[first + half]), lengths[first]
    if length == 0:
        return float(centre)
    edges = centre + length * np.linspace(-2, 2, 802)
    counts = np.diff(np.searchsorted(x, edges))
    kernel = np.exp(-0.5 * (np.arange(-300, 301) / (140 * len(x) ** (-1 / 7))) ** 2)
    top = int(np.argmax(np.convolve(counts, kernel, "same")))
    return float(0.5 * (edges[top] + edges[top + 1]))


def ecdf(x: Array, points: Array) -> Array:
    return np.searchsorted(x, points, side="right") / len(x)


def log_grid(low: float, high: float, size: int) -> Array:
    """The paper's grid, which is denser toward the tail."""
    return low + (high - low) * np.log10(np.linspace(1, 10, size))
