"""From a cluster to the templates with which its unit is matched."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from spikegpd._support.types import Bools, Floats
from spikegpd.sorting.clustering._cluster import Cluster
from spikegpd.sorting.clustering._parameters import LEARNING
from spikegpd.sorting.model import (
    MODEL,
    Frame,
    Lifetime,
    MotionTerm,
    Template,
    denoised,
    fit_history,
    principal_rows,
    translation,
)

#: A range of sizes is at least this many SDs of noise wide.
MIN_RANGE_SD = 2.5
#: A unit counts as inactive at an end of the recording if it has this many spikes fewer there than
#: even its dormant rate would give.
MIN_LACKING_SPIKES = 4.0
#: A moving template keeps the components that change it by this many SDs of noise.
MIN_CHANGE_SD = 0.4


def templates_of(
    cluster: Cluster, unit: int, frame: Frame, sampled_s: float, duration_s: float
) -> list[Template]:
    """A cluster's template, or one for each range of spike sizes.

    The spikes were collected in `sampled_s` seconds of a recording that lasts `duration_s`.
    """
    snippets, mean, typical = cluster.snippets, cluster.mean, cluster.typical
    steady = cluster.steady()
    amplitudes = np.tensordot(steady, mean, 2)
    amplitudes /= max(amplitudes[typical].mean(), 1e-9)
    lifetime, alive = _lifetime(snippets.times, duration_s)
    rate = snippets.counts[alive].sum() / sampled_s * duration_s / (lifetime.stop - lifetime.start)
    whole = Template(
        snippets.channels,
        mean,
        rate,
        unit=unit,
        track=cluster.track,
        lifetime=lifetime,
        scatter=_scatter(mean, steady[typical] - amplitudes[typical, None, None] * mean),
    )

    templates = []
    ranges = _size_ranges(cluster, steady, amplitudes)
    for rows in ranges:
        template, size = whole, 1.0
        if len(ranges) > 1:
            size = float(amplitudes[rows].mean())
            rest = denoised(steady[rows & typical].mean(axis=0) - size * mean, int(rows.sum()))
            track = whole.track and whole.track._replace(course=size * whole.track.course)
            template = replace(whole, waveform=size * mean + rest, track=track)
        if cluster.motion_term:
            template = _in_motion(template, size, cluster.motion_term, frame)
        spread = _spread(amplitudes[rows] / size, template.energy)
        templates.append(replace(template, rate=rate * rows.mean(), spread=spread))

    energy = max(templates, key=lambda t: t.rate).energy + 1e-9
    sizes = amplitudes * np.sqrt(whole.energy / energy)
    whole_stretches, times = snippets.unbroken()
    alive &= whole_stretches
    history = fit_history(times[alive], sizes[alive], energy, alive.sum() / rate)
    return _centred([replace(t, history=history) for t in templates], whole, frame)


def _in_motion(template: Template, size: float, missed: MotionTerm, frame: Frame) -> Template:
    """The template with its waveform at every displacement of the tissue.

    The waveform is moved by kriging, and corrected by `missed`, the learnt error of kriging.
    """
    at_rest = template.waveform + size * np.tensordot(missed.course, missed.directions, 1)
    grid_um = missed.place.tissue.grid_um
    moved = translation(frame, template.channels)(at_rest.astype(np.float32), grid_um)
    waveform = moved[np.abs(grid_um).argmin()]
    changes = (moved - waveform).reshape(len(grid_um), -1)
    sizes, directions = principal_rows(changes)
    directions = directions[: max(np.sum(sizes > MIN_CHANGE_SD * np.sqrt(len(grid_um))), 1)]
    motion_term = MotionTerm(
        missed.place, changes @ directions.T, directions.reshape(-1, *waveform.shape)
    )
    return replace(template, waveform=waveform, motion_term=motion_term)


def core_of(waveform: Floats) -> Bools:
    """A mask, channels x positions, of where a waveform's power is not small beside its peak."""
    power = np.square(waveform)
    return np.asarray(power >= LEARNING.core_power_share * power.max())


def _scatter(mean: Floats, residuals: Floats) -> float:
    """The mean energy of the residuals in the waveform's core, in excess of the noise."""
    variance = np.square(residuals).mean(axis=0)
    return float(max((variance[core_of(mean)] - np.quantile(variance, 0.4)).sum(), 0))


def _spread(amplitudes: Floats, energy: float) -> float:
    """The standard deviation of the true amplitudes, without that of the noise."""
    scatter = np.quantile(np.abs(amplitudes - 1), 0.9) / ndtri(0.95)
    variance = max(scatter**2 - 1 / max(energy, 1e-9), 0)
    return float(np.clip(np.sqrt(variance), MODEL.min_amplitude_sd, MODEL.max_amplitude_sd))


def _size_ranges(cluster: Cluster, steady: Floats, amplitudes: Floats) -> list[Bools]:
    """A mask of the spikes for each template. There is only one unless shape varies with size."""
    whole = [np.ones(len(cluster), bool)]
    typical = amplitudes[cluster.typical]
    low, high = np.quantile(typical, [0.02, 0.98])
    norm = max(float(np.linalg.norm(cluster.mean)), 1e-9)
    width = max(LEARNING.size_range, MIN_RANGE_SD / norm)
    count = int(min((high - low) / width, LEARNING.max_size_ranges))
    if count < 2:
        return whole
    deviations = ((amplitudes - 1) * cluster.typical / typical.std()).astype(np.float32)
    reshaping = np.tensordot(deviations, steady, 1) / len(typical)
    reshaping -= (reshaping * cluster.mean).sum() * cluster.mean / norm**2
    # The change of shape is less than the noise
    if np.square(denoised(reshaping, len(typical))).sum() < 1:
        return whole
    labels = np.linspace(low, high, count + 1)[1:-1].searchsorted(amplitudes)
    ranges = [labels == k for k in range(count)]
    ranges = [rows for rows in ranges if (rows & cluster.typical).sum() >= MODEL.min_spikes]
    return ranges if len(ranges) > 1 else whole


def _lifetime(times: Floats, duration_s: float) -> tuple[Lifetime, Bools]:
    """The period in which a unit is active, and a mask of its spikes in that period.

    The period excludes the start or the end of the recording if the unit is far rarer there than on
    average.
    """
    count = len(times)
    dormant_rate = LEARNING.dormant_rate_share * count / duration_s
    lacking_before = dormant_rate * times - np.arange(count)
    lacking_after = dormant_rate * (duration_s - times) - np.arange(count)[::-1]
    first, last, start, stop = 0, count - 1, 0.0, duration_s
    if lacking_before.max() > MIN_LACKING_SPIKES:
        first = int(lacking_before.argmax())
        start = times[first] - MODEL.chunk_s / 2
    if lacking_after.max() > MIN_LACKING_SPIKES:
        last = max(int(lacking_after.argmax()), first)
        stop = times[last] + MODEL.chunk_s / 2
    rate = (last - first + 1) / (stop - start)
    before = (first + 1) / max(start, 1) / rate
    after = (count - last) / max(duration_s - stop, 1) / rate
    return Lifetime(start, stop, min(before, 1), min(after, 1)), (times >= start) & (times <= stop)


def _centred(templates: list[Template], whole: Template, frame: Frame) -> list[Template]:
    """The templates, centred in time on the peak power of `whole` and in space on its peak."""
    power = np.square(whole.waveform).sum(axis=0)
    centre = np.convolve(power, np.hanning(MODEL.smoothing_positions), "same").argmax()
    return [t.moved(frame.support(whole.peak), float(centre - frame.before)) for t in templates]
