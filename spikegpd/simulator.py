"""A simulated locust-like tetrode with known spikes, for trying and testing the detector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from spikegpd._support.types import Array

__all__ = ["Simulation", "f1_score", "simulate"]

#: A number, or a function of the time in seconds
Profile = float | Callable[[Array], ArrayLike]
_COUNTS_PER_SD = 40
_REFRACTORY_SECONDS = 0.003
_BURST_INTERVALS = (0.004, 0.008)
#: A fatigued spike's relative widening, per unit of relative amplitude lost
_WIDENING = 0.4
#: The largest change in a unit's log amplitude on a channel, at a drift of 1
_DRIFT_SLOPE = 0.6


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
    burst: int = 1,
    fatigue: tuple[float, float] | None = None,
    drift: Profile = 0.0,
    onsets: Sequence[float] = (),
    evoked_rate: ArrayLike = 40.0,
    response_seconds: float = 1.0,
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
    burst : int
        Each firing is a burst of from 1 to so many spikes, 4 to 8 ms apart.
    fatigue : (float, float), optional
        The share of its size that a unit loses with each spike, and the seconds in which it
        recovers. A smaller spike is wider too. (0.35, 0.015) suits bursts, and (0.07, 0.25) responses.
    drift : float or callable
        How far the electrode has moved, or a function of the time. At 1 each unit's size on each
        channel has changed by up to a factor of 1.8. A step is a jump.
    onsets : sequence of float
        The times of odours, in seconds.
    evoked_rate : float or array
        Spikes a second during an odour: for all, for each unit, or for onsets x units.
    response_seconds : float
        How long after its onset a response lasts.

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
    evoked = np.broadcast_to(evoked_rate, (len(onsets), len(amplitudes)))
    moved = _over(drift, time)
    # Drift and bursts have their own generator, so that they do not use up draws from `rng`.
    living = np.random.default_rng([seed, 1])
    samples, units = [], []
    for unit, amplitude in enumerate(amplitudes):
        footprint = rng.uniform(0.1, 0.8, n_channels)
        footprint[unit % n_channels] = 1
        slopes = living.uniform(-_DRIFT_SLOPE, _DRIFT_SLOPE, n_channels)
        shape = _shape(rng)
        rate = _over(firing_rate, time).astype(float)
        for onset, hertz in zip(onsets, evoked[:, unit], strict=True):
            rate[slice(*time.searchsorted([onset, onset + response_seconds]))] = hertz
        starts = np.flatnonzero(rng.random(n) < rate / sampling_rate)
        train = _train(starts, burst, sampling_rate, range(half, n - half), living)
        for sample, vigour in zip(train, _vigour(train / sampling_rate, fatigue), strict=True):
            stretch = width * (1 + _WIDENING * (1 - vigour))
            ms = 1000 * (lags - rng.uniform(-0.5, 0.5)) / (sampling_rate * stretch)
            size = amplitude * rng.normal(1, 0.05) * vigour
            gains = footprint * np.exp(slopes * moved[sample])
            traces[sample + lags] += size * shape(ms)[:, None] * gains
        samples += train.tolist()
        units += [unit] * len(train)
    order = np.argsort(samples, kind="stable")
    stored = np.clip(np.round(traces * _COUNTS_PER_SD + 2048), -32768, 32767).astype(np.int16)
    return Simulation(
        stored, sampling_rate, np.array(samples, np.int64)[order], np.array(units, np.int32)[order]
    )


def _train(starts: Array, burst: int, rate: float, room: range, rng: np.random.Generator) -> Array:
    """The sorted spike samples of bursts of 1 to `burst` spikes that begin at `starts`.

    Spikes outside `room`, or within the refractory period of the last one, are dropped.
    """
    lags = rng.uniform(*_BURST_INTERVALS, (len(starts), burst)).cumsum(axis=1)
    samples = starts[:, None] + np.round((lags - lags[:, :1]) * rate).astype(int)
    fired = np.arange(burst) < rng.integers(1, burst + 1, (len(starts), 1))
    train: list[int] = []
    for sample in np.sort(samples[fired]).tolist():
        if sample in room and (not train or sample - train[-1] > _REFRACTORY_SECONDS * rate):
            train.append(sample)
    return np.array(train, np.int64)


def _vigour(times: Array, fatigue: tuple[float, float] | None) -> Array:
    """Each spike's amplitude relative to a fully recovered spike's. `times` are in seconds."""
    sizes = np.ones(len(times))
    if fatigue:
        loss, recovery = fatigue
        for i, interval in enumerate(np.diff(times), 1):
            sizes[i] = 1 - (1 - sizes[i - 1] * (1 - loss)) * np.exp(-interval / recovery)
    return sizes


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
