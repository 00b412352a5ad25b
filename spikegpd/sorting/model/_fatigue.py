"""How the rate and the size of a unit's spikes depend on its recent firing.

Fatigue is the sum over earlier spikes of exp(-age / memory). A neuron's spike size recovers in this
way (Pouzat, Delescluse, Viot and Diebolt 2004), and its rate in bursts and responses varies with
the same sum.
"""

import math

import numpy as np

from spikegpd._support.jit import compiled
from spikegpd._support.types import Array
from spikegpd.preprocessing import GAUSSIAN_MAD
from spikegpd.sorting.model._parameters import MODEL
from spikegpd.sorting.model._template import History

#: A history has up to this many levels of fatigue above the rested level. Saved models depend on
#: this number.
LEVELS = 8
#: Under this fatigue a neuron is rested.
RESTED = 0.1
MIN_SPIKE_AGE_S = MODEL.min_spike_age_s


@compiled
def fatigue(spikes: Array, times: Array, memory: float, delay: float) -> Array:
    """The fatigue at each of `times`, from the `spikes` more than `delay` earlier.

    Both arrays are sorted, in seconds. `memory` is the time constant of recovery.
    """
    out = np.zeros(len(times))
    old = counted = 0
    total = 0.0  # the fatigue from the spikes before index `old`, just after the last of them
    for i in range(len(times)):
        while old < len(spikes) and spikes[old] < times[i] - MIN_SPIKE_AGE_S:
            total = 1 + total * np.exp((spikes[max(old - 1, 0)] - spikes[old]) / memory)
            old += 1
        while counted < len(spikes) and spikes[counted] < times[i] - delay:
            counted += 1
        if old:
            out[i] = total * np.exp((spikes[old - 1] - times[i]) / memory)
        out[i] += (counted - old) * np.exp(-MIN_SPIKE_AGE_S / memory)
    return out


def fit_history(times: Array, sizes: Array, energy: float, seconds: float) -> History | None:
    """Fit a unit's rate and spike size as functions of fatigue.

    The spikes at `times` were observed over a duration of `seconds`. `sizes` are their amplitudes
    relative to a template with the squared norm `energy`. Returns None if the spikes are too few or
    the fit gains too little.
    """
    count = min(len(times) // MODEL.ample_spikes, LEVELS)
    if count < 2:
        return None
    fits = [_fit(times, sizes, seconds, memory, count) for memory in MODEL.recovery_s]
    gain, history = max(fits, key=lambda fit: fit[0])
    spread = np.sqrt(
        np.maximum(history.spread**2 - 1 / energy, (MODEL.min_amplitude_sd * history.size) ** 2)
    )
    return history._replace(spread=spread) if gain > MODEL.min_history_gain else None


def _fit(
    times: Array, sizes: Array, seconds: float, memory: float, count: int
) -> tuple[float, History]:
    """The mean gain in log-likelihood per spike, and the history, for one time constant."""
    own = fatigue(times, times, memory, 0.0)
    # The bin edges lie midway between those of equal counts and those of equal widths.
    shares = np.arange(1, count) / count
    edges = (np.quantile(own, shares) + shares * np.quantile(own, 0.95)) / 2 + 1e-9
    edges = np.r_[min(edges[0] / 2, RESTED), edges]
    level = edges.searchsorted(own)
    spikes = np.bincount(level, minlength=count + 1)
    # Fatigue decays exponentially after each spike, which gives the time spent above each edge.
    over = memory * np.log((own[:-1, None] + 1) / edges).clip(0)
    over = np.minimum(over, np.diff(times)[:, None]).sum(axis=0)
    dwell = -np.diff(np.r_[max(seconds, over[0]), over, 0])
    rate = (spikes + 1) / (dwell + seconds / len(times))

    seen = np.flatnonzero(spikes > 2)
    middles = (spikes.cumsum() - spikes)[seen] + (spikes[seen] - np.array([[1], [0]])) // 2

    def medians(values: Array) -> Array:
        return np.asarray(values[np.lexsort((values, level))][middles].mean(axis=0))

    centres, size = medians(own), medians(sizes)
    misfit = np.abs(sizes - np.interp(own, centres, size))
    one_sd = math.erf(1 / math.sqrt(2))  # the share of a Gaussian within one SD
    before, after = np.quantile([np.abs(sizes - np.median(sizes)), misfit], one_sd, axis=1) + 1e-6
    gain = np.log(rate[level] * seconds / len(times)).mean() + np.log(before / after)
    spread = medians(misfit) / GAUSSIAN_MAD
    return float(gain), History(memory, centres, rate[seen], size, (spread + after) / 2)
