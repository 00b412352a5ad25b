"""A simulated locust-like tetrode with known spikes, for trying and testing the detector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from spikegpd._types import Array

__all__ = ["Simulation", "f1_score", "simulate"]

#: A number, or a function of the time in seconds
Course = float | Callable[[Array], ArrayLike]
_COUNTS_PER_SD = 40
_REFRACTORY_SECONDS = 0.003


@dataclass(frozen=True, eq=False)
class Simulation:
    """Samples x channels as a 12-bit rig stores them, and the trough and unit of each spike."""

    traces: Array
    sampling_rate: float
    sample_index: Array
    unit: Array


def simulate(
    seconds: float = 30.0,
    *,
    seed: int = 0,
    sampling_rate: float = 15_000.0,
    n_channels: int = 4,
    amplitudes: Sequence[float] = (4.5, 5.5, 7, 9, 11, 14),
    firing_rate: Course = 5.0,
    noise: Course = 1.0,
    width: float = 1.0,
) -> Simulation:
    """Triphasic spikes that point down, in coloured noise that the channels partly share.

    Parameters
    ----------
    amplitudes
        The depth of each unit, in standard deviations of the noise.
    firing_rate
        Spikes a second of each unit.
    noise
        A factor on the noise.
    width
        A factor on the spikes' duration.
    """
    rng, n = np.random.default_rng(seed), round(seconds * sampling_rate)
    time = np.arange(n) / sampling_rate
    white = rng.standard_normal((n, n_channels)) + 0.6 * rng.standard_normal((n, 1))
    colour = signal.butter(1, [150, min(3500, 0.45 * sampling_rate)], "band", fs=sampling_rate)
    spread = np.sqrt(1.36) * np.linalg.norm(signal.lfilter(*colour, signal.unit_impulse(2000)))
    traces = signal.lfilter(*colour, white, axis=0) * (_over(noise, time) / spread)[:, None]

    half = round(0.004 * width * sampling_rate)
    lags = np.arange(-half, half + 1)
    rate, samples, units = _over(firing_rate, time), [], []
    for unit, amplitude in enumerate(amplitudes):
        footprint = rng.uniform(0.1, 0.8, n_channels)
        footprint[unit % n_channels] = 1
        shape = _shape(rng)
        last = -np.inf
        for sample in np.flatnonzero(rng.random(n) < rate / sampling_rate):
            if sample - last > _REFRACTORY_SECONDS * sampling_rate and half <= sample < n - half:
                ms = 1000 * (lags - rng.uniform(-0.5, 0.5)) / (sampling_rate * width)
                size = amplitude * rng.normal(1, 0.05)
                traces[sample + lags] += size * shape(ms)[:, None] * footprint
                samples.append(sample)
                units.append(unit)
                last = int(sample)
    order = np.argsort(samples, kind="stable")
    stored = np.clip(np.round(traces * _COUNTS_PER_SD + 2048), -32768, 32767).astype(np.int16)
    return Simulation(
        stored, sampling_rate, np.array(samples, np.int64)[order], np.array(units, np.int32)[order]
    )


def _over(course: Course, time: Array) -> Array:
    return np.broadcast_to(course(time) if callable(course) else course, time.shape)


def _shape(rng: np.random.Generator) -> Callable[[Array], Array]:
    """A waveform of depth 1, as a function of milliseconds from its trough."""
    trough, lead, rebound = rng.uniform([0.13, 0.1, 0.25], [0.22, 0.5, 0.45])

    def lobes(ms: Array) -> Array:
        def bump(centre: float, sd: float) -> Array:
            values: Array = np.exp(-0.5 * ((ms - centre) / sd) ** 2)
            return values

        values: Array = lead * bump(-0.45, 0.15) - bump(0, trough) + rebound * bump(0.8, 0.35)
        return values

    depth = -lobes(np.linspace(-0.3, 0.3, 61)).min()
    return lambda ms: lobes(ms) / depth


def f1_score(found: ArrayLike, truth: ArrayLike, tolerance: float) -> float:
    """The F1 of found against true samples, each matched at most once within `tolerance`."""
    ours, theirs = np.sort(found).tolist(), np.sort(truth).tolist()
    i = j = hits = 0
    while i < len(ours) and j < len(theirs):
        if abs(ours[i] - theirs[j]) <= tolerance:
            i, j, hits = i + 1, j + 1, hits + 1
        elif ours[i] < theirs[j]:
            i += 1
        else:
            j += 1
    return 2 * hits / (len(ours) + len(theirs)) if ours or theirs else 1.0
