"""How a unit's recent spikes bear on its next one: on its chance, and on its size.

Fatigue is the sum over earlier spikes of exp(-age / memory). A neuron's size recovers in this way
(Pouzat, Delescluse, Viot and Diebolt 2004), and its rate in bursts and responses goes with it.
"""

import numpy as np

from spikegpd._jit import compiled
from spikegpd._types import Array
from spikegpd.preprocessing import GAUSSIAN_MAD
from spikegpd.sorting._template import History

#: The memories that are tried, in seconds
MEMORIES = (0.006, 0.015, 0.04, 0.1, 0.25)
#: A spike counts as no younger than this. The refractory period so stays out of the model,
#: and remains a test of the result.
YOUNGEST = 0.004
#: Fatigue is cut into up to so many levels, each of at least so many spikes.
LEVELS = 8
LEVEL_SPIKES = 25
#: It must add this much to the log-likelihood of a spike, on average.
WORTH = 0.3
#: Under this fatigue a neuron is rested. A level with fewer spikes than this is passed over.
RESTED = 0.1
FEWEST_AT_LEVEL = 3
#: Sizes fall with fatigue if their correlation is this strong, and so many SDs from chance.
TIRING = 0.3
CHANCE_SDS = 4.0
#: The share of a Gaussian within one standard deviation
ONE_SD = 0.68
#: The least scatter of sizes, as a share
LEAST_SPREAD = 0.05


@compiled
def fatigue(spikes: Array, times: Array, memory: float, delay: float) -> Array:
    """At each of `times`, from the spikes more than `delay` before it. Both are in order."""
    out = np.zeros(len(times))
    old = counted = 0
    total = 0.0  # of the spikes before `old`, at the time of the last of them
    for i in range(len(times)):
        while old < len(spikes) and spikes[old] < times[i] - YOUNGEST:
            total = 1 + total * np.exp((spikes[max(old - 1, 0)] - spikes[old]) / memory)
            old += 1
        while counted < len(spikes) and spikes[counted] < times[i] - delay:
            counted += 1
        if old:
            out[i] = total * np.exp((spikes[old - 1] - times[i]) / memory)
        out[i] += (counted - old) * np.exp(-YOUNGEST / memory)
    return out


def tiredness(times: Array, sizes: Array) -> Array | None:
    """For each spike, the measure of fatigue with which sizes fall best, if they do. Its mean is 0."""
    if len(times) < 2 * LEVEL_SPIKES:
        return None
    levels = np.log1p([fatigue(times, times, memory, 0.0) for memory in MEMORIES])
    levels -= levels.mean(axis=1, keepdims=True)
    levels /= levels.std(axis=1, keepdims=True) + 1e-9
    tamed = sizes.clip(*np.quantile(sizes, [0.02, 0.98]))
    correlations = levels @ tamed / (len(times) * tamed.std() + 1e-9)
    least = max(TIRING, CHANCE_SDS / np.sqrt(len(times)))
    best: Array = levels[correlations.argmin()].astype(np.float32)
    return best if -correlations.min() > least else None


def fit_history(times: Array, sizes: Array, energy: float, seconds: float) -> History | None:
    """From a unit's spikes in so many `seconds`. `sizes` are over a template of this `energy`."""
    count = min(len(times) // LEVEL_SPIKES, LEVELS)
    if count < 2:
        return None
    fits = [_fit(times, sizes, seconds, memory, count) for memory in MEMORIES]
    gain, history = max(fits, key=lambda fit: fit[0])
    spread = np.sqrt(np.maximum(history.spread**2 - 1 / energy, (LEAST_SPREAD * history.size) ** 2))
    return history._replace(spread=spread) if gain > WORTH else None


def _fit(
    times: Array, sizes: Array, seconds: float, memory: float, count: int
) -> tuple[float, History]:
    """The gain in log-likelihood for each spike, and the table."""
    own = fatigue(times, times, memory, 0.0)
    # The edges lie between those that part the spikes evenly and those that part the range.
    shares = np.arange(1, count) / count
    edges = (np.quantile(own, shares) + shares * np.quantile(own, 0.95)) / 2 + 1e-9
    edges = np.r_[min(edges[0] / 2, RESTED), edges]
    level = edges.searchsorted(own)
    spikes = np.bincount(level, minlength=count + 1)
    # After each spike fatigue decays, and so stays over an edge for a time that is known.
    over = memory * np.log((own[:-1, None] + 1) / edges).clip(0)
    over = np.minimum(over, np.diff(times)[:, None]).sum(axis=0)
    dwell = -np.diff(np.r_[max(seconds, over[0]), over, 0])
    rate = (spikes + 1) / (dwell + seconds / len(times))

    seen = np.flatnonzero(spikes >= FEWEST_AT_LEVEL)
    middles = (spikes.cumsum() - spikes)[seen] + (spikes[seen] - np.array([[1], [0]])) // 2

    def medians(values: Array) -> Array:
        return np.asarray(values[np.lexsort((values, level))][middles].mean(axis=0))

    centres, size = medians(own), medians(sizes)
    misfit = np.abs(sizes - np.interp(own, centres, size))
    before, after = np.quantile([np.abs(sizes - np.median(sizes)), misfit], ONE_SD, axis=1) + 1e-6
    gain = np.log(rate[level] * seconds / len(times)).mean() + np.log(before / after)
    spread = medians(misfit) / GAUSSIAN_MAD
    return float(gain), History(memory, centres, rate[seen], size, (spread + after) / 2)
