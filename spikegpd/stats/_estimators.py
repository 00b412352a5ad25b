"""The classical tail estimators with which the paper compares.

Each takes either `k`, the number of largest values to use, or the `threshold` that they exceed.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spikegpd._support.imports import naming_broken_packages
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.stats._sample import ordered

MIN_EXCESSES = 3


class TailEstimate(NamedTuple):
    """A generalised Pareto law for the `k` values beyond `threshold`.

    Attributes
    ----------
    xi : float
        The tail index.
    beta : float
        The scale, in the sample's unit.
    threshold : float
        Where the tail starts, in the sample's unit.
    k : int
        How many values lie beyond it.
    """

    xi: float
    beta: float
    threshold: float
    k: int


def _tail(
    sample: ArrayLike, k: int | None, threshold: float | None, *, positive: bool = False
) -> tuple[Array, float]:
    x = ordered(sample, MIN_EXCESSES + 1)
    if (k is None) == (threshold is None):
        raise SpikeGPDError("Give either k or threshold.")
    if k is None:
        k = int((x > threshold).sum())
    elif not 0 < k < len(x):
        raise SpikeGPDError(f"k is {k}, and must lie from {MIN_EXCESSES} to {len(x) - 1}.")
    top, level = x[len(x) - k :], float(x[-k - 1] if threshold is None else threshold)
    if k < MIN_EXCESSES or top[0] == top[-1]:
        raise SpikeGPDError(f"Too few distinct values lie beyond {level:.6g}. Lower the threshold.")
    if positive and level <= 0:
        raise SpikeGPDError(
            f"This estimator needs a positive threshold, not {level:.6g}. Raise it."
        )
    return top, level


def hill(
    sample: ArrayLike, k: int | None = None, *, threshold: float | None = None
) -> TailEstimate:
    """The mean logarithm of the largest values over the threshold.

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    k : int, optional
        How many of the largest values to use.
    threshold : float, optional
        In place of `k`, the value that they exceed, in the sample's unit.

    Returns
    -------
    TailEstimate
        The tail's index and scale.
    """
    top, level = _tail(sample, k, threshold, positive=True)
    xi = float(np.log(top / level).mean())
    return TailEstimate(xi, xi * level, level, len(top))


def qq(sample: ArrayLike, k: int | None = None, *, threshold: float | None = None) -> TailEstimate:
    """The slope of the largest values' logarithms against exponential quantiles.

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    k : int, optional
        How many of the largest values to use.
    threshold : float, optional
        In place of `k`, the value that they exceed, in the sample's unit.

    Returns
    -------
    TailEstimate
        The tail's index and scale.
    """
    top, level = _tail(sample, k, threshold, positive=True)
    exponential = -np.log(np.arange(len(top), 0, -1) / (len(top) + 1))
    xi = float(np.polyfit(exponential, np.log(top), 1)[0])
    return TailEstimate(xi, xi * level, level, len(top))


def gpd_pwm(
    sample: ArrayLike, k: int | None = None, *, threshold: float | None = None
) -> TailEstimate:
    """Probability-weighted moments, at the plotting positions (i - 0.35) / k. It needs xi < 1.

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    k : int, optional
        How many of the largest values to use.
    threshold : float, optional
        In place of `k`, the value that they exceed, in the sample's unit.

    Returns
    -------
    TailEstimate
        The tail's index and scale.
    """
    top, level = _tail(sample, k, threshold)
    excess, n = top - level, len(top)
    first, second = excess.mean(), (excess * (1 - (np.arange(1, n + 1) - 0.35) / n)).mean()
    ratio = float(first / (first - 2 * second))
    return TailEstimate(2 - ratio, float(2 * second * ratio), level, n)


def gpd_ml(
    sample: ArrayLike, k: int | None = None, *, threshold: float | None = None
) -> TailEstimate:
    """Maximum likelihood, by SciPy.

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    k : int, optional
        How many of the largest values to use.
    threshold : float, optional
        In place of `k`, the value that they exceed, in the sample's unit.

    Returns
    -------
    TailEstimate
        The tail's index and scale.
    """
    with naming_broken_packages():
        from scipy.stats import genpareto

    top, level = _tail(sample, k, threshold)
    unit = float((top - level).mean())
    xi, _, beta = genpareto.fit((top - level) / unit, 0.2, floc=0, scale=0.7)
    return TailEstimate(float(xi), float(beta) * unit, level, len(top))


def mean_excess(sample: ArrayLike, thresholds: ArrayLike) -> Any:
    """The mean of x - u over the values beyond each threshold u, and NaN where there are none.

    Over a Pareto tail it is a line of slope xi / (1 - xi).

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    thresholds : float or array
        In the sample's unit.

    Returns
    -------
    float or array
        One mean for each threshold.
    """
    x, levels = ordered(sample, 2), np.asarray(thresholds, np.float64)
    counts = len(x) - np.searchsorted(x, levels, side="right")
    sums = np.r_[np.nan, np.cumsum(x[::-1])]
    return (sums[counts] / np.maximum(counts, 1) - levels)[()]
