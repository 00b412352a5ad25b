"""From a cluster to its unit's templates."""

from dataclasses import replace

import numpy as np

from spikegpd._types import Array
from spikegpd.sorting._frame import CHUNK_SECONDS, Frame
from spikegpd.sorting._history import fit_history
from spikegpd.sorting._template import CORE, MIN_SPIKES, SMOOTHING, Lifetime, Template, denoised
from spikegpd.sorting.clustering import Cluster

#: Bounds on the standard deviation of a template's amplitudes
LEAST_SPREAD = 0.06
MOST_SPREAD = 0.25
#: So large a share of a Gaussian lies within so many SDs.
BULK = 0.9
BULK_SDS = 1.645
#: Spikes that change shape with their size get a template for each range of sizes this wide,
#: if that is at least so many SDs of noise, and up to so many templates.
SIZE_RANGE = 0.22
RANGE_SDS = 2.5
MOST_SIZES = 4
#: The change of shape must be worth this much energy, in a spike of typical deviation.
CHANGED = 1.0
#: A unit has not begun or has ended where it has under this share of its rate, by so many spikes.
DORMANT = 0.2
SURELY = 4.0


def templates_of(
    cluster: Cluster, unit: int, frame: Frame, surveyed: float, duration: float
) -> list[Template]:
    """One template, or one for each range of sizes. `surveyed` seconds of `duration` were seen."""
    mean = cluster.mean
    amplitudes = cluster.amplitudes
    lifetime, alive = _lifetime(cluster, duration)
    rate = cluster.weights[alive].sum() / surveyed * duration / (lifetime.stop - lifetime.start)
    ranges = _size_ranges(cluster, amplitudes)
    templates = []
    for rows in ranges:
        size, waveform, track = 1.0, mean, cluster.track
        if len(ranges) > 1:
            size = float(amplitudes[rows].mean())
            rest = cluster.steady[rows & cluster.typical].mean(axis=0) - size * mean
            waveform = size * mean + denoised(rest, int(rows.sum()))
            track = track and track._replace(course=size * track.course)
        spread = _spread(amplitudes[rows] / size, float(np.square(waveform).sum()))
        own = rate * rows.mean()
        templates.append(Template(cluster.channels, waveform, own, spread, unit, track, lifetime))
    scatter = _scatter(cluster, amplitudes)
    main = max(templates, key=lambda t: t.rate)
    sizes = amplitudes * np.linalg.norm(mean) / np.sqrt(main.energy + 1e-9)
    history = fit_history(
        cluster.times[alive], sizes[alive], main.energy + 1e-9, alive.sum() / rate
    )
    return _centred([replace(t, scatter=scatter, history=history) for t in templates], mean, frame)


def _scatter(cluster: Cluster, amplitudes: Array) -> float:
    """The energy by which spikes differ from their scaled mean, over the noise beside them."""
    power = np.square(cluster.mean)
    core = power >= CORE * power.max()
    left = cluster.steady[cluster.typical] - amplitudes[cluster.typical, None, None] * cluster.mean
    variance = np.square(left).mean(axis=0)
    return float(max((variance[core] - np.quantile(variance, 0.4)).sum(), 0))


def _spread(amplitudes: Array, energy: float) -> float:
    """The standard deviation of the true amplitudes, without that of the noise."""
    scatter = np.quantile(np.abs(amplitudes - 1), BULK) / BULK_SDS
    variance = scatter**2 - 1 / max(energy, 1e-9)
    return float(np.sqrt(np.clip(variance, LEAST_SPREAD**2, MOST_SPREAD**2)))


def _size_ranges(cluster: Cluster, amplitudes: Array) -> list[Array]:
    """Which spikes each template stands for."""
    whole = [np.ones(len(cluster), bool)]
    typical = amplitudes[cluster.typical]
    low, high = np.quantile(typical, [0.02, 0.98])
    norm = max(float(np.linalg.norm(cluster.mean)), 1e-9)
    count = int(min((high - low) / max(SIZE_RANGE, RANGE_SDS / norm), MOST_SIZES))
    if count < 2:
        return whole
    deviations = ((amplitudes - 1) * cluster.typical / typical.std()).astype(np.float32)
    slope = np.tensordot(deviations, cluster.steady, 1) / len(typical)
    slope -= (slope * cluster.mean).sum() * cluster.mean / norm**2
    if np.square(denoised(slope, len(typical))).sum() < CHANGED:
        return whole
    labels = np.linspace(low, high, count + 1)[1:-1].searchsorted(amplitudes)
    ranges = [labels == k for k in range(count)]
    ranges = [rows for rows in ranges if (rows & cluster.typical).sum() >= MIN_SPIKES]
    return ranges if len(ranges) > 1 else whole


def _lifetime(cluster: Cluster, duration: float) -> tuple[Lifetime, Array]:
    """The time without the ends in which the cluster is far rarer than on average, and its spikes."""
    times, count = cluster.times, len(cluster)
    lacking = DORMANT * count * times / duration - np.arange(count)  # spikes, up to each one
    first = int(lacking.argmax()) if lacking.max() > SURELY else 0
    lacking = DORMANT * count * (duration - times) / duration - np.arange(count)[::-1]
    last = max(int(lacking.argmax()), first) if lacking.max() > SURELY else count - 1
    start = (
        times[first] - CHUNK_SECONDS / 2
        if times[first] * count * DORMANT > SURELY * duration
        else 0.0
    )
    stop = times[last] + CHUNK_SECONDS / 2 if lacking.max() > SURELY else duration
    rate = (last - first + 1) / (stop - start)
    before = (first + 1) / max(start, 1) / rate
    after = (count - last) / max(duration - stop, 1) / rate
    return Lifetime(start, stop, min(before, 1), min(after, 1)), (times >= start) & (times <= stop)


def _centred(templates: list[Template], mean: Array, frame: Frame) -> list[Template]:
    """With the energy of their mean at the frame's centre, on the channels around its peak."""
    power = np.square(mean)
    late = np.convolve(power.sum(axis=0), np.hanning(SMOOTHING), "same").argmax() - frame.before
    channels = templates[0].channels
    support = frame.support(int(channels[power.sum(axis=1).argmax()]))
    return [template.moved(support, float(late)) for template in templates]
