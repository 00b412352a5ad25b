"""A simulated locust-like tetrode with known spikes, for trying and testing the detector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from spikegpd._types import Array

__all__ = ["Simulation", "f1_score", "simulate"]

#: A number, or a function of the time in seconds
Profile = float | Callable[[Array], ArrayLike]
_COUNTS_PER_SD = 40
_REFRACTORY_SECONDS = 0.003


@dataclass(frozen=True, eq=False)
class Simulation:
    """Samples x channels as a 12-bit rig stores them, and the trough and unit of each spike.

    Attributes
    ----------
    traces : array
        Samples x channels as int16, at 40 counts to a standard deviation of the noise.
    sampling_rate : float
        Samples a second.
    sample_index : array
        The sample of each spike's trough, in order.
    unit : array
        The unit of each spike.
    """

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
    firing_rate: Profile = 5.0,
    noise: Profile = 1.0,
    width: float = 1.0,
) -> Simulation:
    """Triphasic spikes that point down, in coloured noise that the channels partly share.

    Parameters
    ----------
    seconds : float
        The duration.
    seed : int
        The same seed gives the same recording.
    sampling_rate : float
        Samples a second.
    n_channels : int
        Each unit shows on all of them.
    amplitudes : sequence of float
        The depth of each unit, in standard deviations of the noise.
    firing_rate : float or callable
        Spikes a second of each unit, or a function that gives it for an array of seconds.
    noise : float or callable
        A factor on the noise, or likewise a function of the time.
    width : float
        A factor on the spikes' duration.

    Returns
    -------
    Simulation
        The traces and the true spikes.

    Examples
    --------
    >>> from spikegpd.simulator import simulate
    >>> simulate(2, n_channels=8).traces.shape
    (30000, 8)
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


def _over(profile: Profile, time: Array) -> Array:
    return np.broadcast_to(profile(time) if callable(profile) else profile, time.shape)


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
    """The F1 of found against true samples, each matched at most once within `tolerance`.

    Parameters
    ----------
    found, truth : array
        Spike times, as samples or as seconds.
    tolerance : float
        How far apart a match may be, in the same unit.

    Returns
    -------
    float
        From 0 to 1: twice the matches, over the spikes of both.
    """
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
