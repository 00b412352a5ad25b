"""Spike trains around an onset every 5 s, from 3 s on, and results that hold them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.random import Generator

import spikegpd
from spikegpd.preprocessing import MASK
from spikegpd.results import Masks

RATE, PERIOD, FIRST_ONSET = 15_000, 5.0, 3.0
#: A start and a stop in seconds from the onset, and the rate between them
Step = tuple[float, float, float]


def poisson(rng: Generator, seconds: float, hertz: float) -> np.ndarray:
    return np.sort(rng.uniform(0, seconds, rng.poisson(hertz * seconds)))


def modulated(rng: Generator, seconds: float, top: float, rate: Callable) -> np.ndarray:
    times = poisson(rng, seconds, top)
    return times[rng.random(len(times)) * top < rate(times)]


def responding(rng: Generator, seconds: float, rest: float, steps: Sequence[Step]) -> np.ndarray:
    def rate(times: np.ndarray) -> np.ndarray:
        since = (times - FIRST_ONSET) % PERIOD
        during = [(since >= start) & (since < stop) for start, stop, _ in steps]
        return np.select(during, [hertz for *_, hertz in steps], rest)

    return modulated(rng, seconds, max(rest, *(hertz for *_, hertz in steps)), rate)


def bursting(rng: Generator, seconds: float) -> np.ndarray:
    starts = poisson(rng, seconds, 0.5)
    sizes = rng.geometric(0.1, len(starts))
    places = np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
    times = np.repeat(starts, sizes) + 0.006 * places
    return np.sort(times[times < seconds])


def switching(rng: Generator, seconds: float) -> np.ndarray:
    times, switches = poisson(rng, seconds, 40), rng.exponential(4, int(seconds) + 20).cumsum()
    return times[switches.searchsorted(times) % 2 == rng.integers(2)]


def swelling(rng: Generator, seconds: float) -> np.ndarray:
    knots = np.arange(-rng.uniform(0, 7.3), seconds + 8, 7.3)
    rates = rng.uniform(0, 80, len(knots))
    return modulated(rng, seconds, 80, lambda times: np.interp(times, knots, rates))


def regular(rng: Generator, seconds: float) -> np.ndarray:
    times = rng.gamma(25, 0.05 / 25, int(25 * seconds)).cumsum() - 1
    return times[(times >= 0) & (times < seconds)]


#: Cells that ignore the stimuli
UNRESPONSIVE: dict[str, Callable[[Generator, float], np.ndarray]] = {
    "Steady, 10 Hz": lambda rng, seconds: poisson(rng, seconds, 10),
    "Sparse, 0.3 Hz": lambda rng, seconds: poisson(rng, seconds, 0.3),
    "Regular, 20 Hz": regular,
    "Bursts of ten spikes, every 2 s": bursting,
    "40 Hz or silent, for 4 s at a time": switching,
    "Wandering between 0 and 80 Hz": swelling,
    "Fading from 30 Hz to 3": lambda rng, seconds: modulated(
        rng, seconds, 30, lambda times: 30 - 27 * times / seconds
    ),
    "Locked to a 10 Hz rhythm, as the onsets are": lambda rng, seconds: modulated(
        rng, seconds, 20, lambda times: 10 + 10 * np.sin(20 * np.pi * times)
    ),
}


def masked_stretches(rng: Generator, trials: int) -> np.ndarray:
    """Starts and stops: 0.13 s at each onset, and 0.4 s somewhere in each baseline of 2 s."""
    onsets = FIRST_ONSET + PERIOD * np.arange(trials)
    gaps = onsets - rng.uniform(0.5, 2, trials)
    return np.c_[gaps, gaps + 0.4, onsets - 0.01, onsets + 0.123].reshape(-1, 2)


@cache
def _empty(n_channels: int) -> spikegpd.Spikes:
    noise = np.random.default_rng(0).normal(size=(RATE, n_channels))
    return spikegpd.detect(noise, sampling_rate=RATE, mains="off")


def result_of(
    trains: Sequence[np.ndarray], trials: int, stimuli: int = 1, masked: np.ndarray | None = None
) -> spikegpd.Spikes:
    """With a channel for each train. The stimuli take turns."""
    hidden = np.round(RATE * (np.zeros((0, 2)) if masked is None else masked))
    own = [(times * RATE).astype(np.int64) for times in trains]
    own = [samples[hidden.ravel().searchsorted(samples, "right") % 2 == 0] for samples in own]
    masks = [(*edges, c, 0) for c in range(len(trains)) for edges in hidden.tolist()]
    samples, channel = np.concatenate(own), np.arange(len(own), dtype=np.int32)
    order = np.argsort(samples)
    result = replace(
        _empty(len(trains)),
        sample_index=samples[order],
        channel=np.repeat(channel, list(map(len, own)))[order],
        segment=np.zeros(len(samples), np.int32),
        amplitude=np.ones(len(samples)),
        segment_lengths=np.array([round(PERIOD * trials * RATE)]),
        masks=Masks._from_records(0, np.array(masks, MASK)),
    )
    onsets = FIRST_ONSET + PERIOD * np.arange(trials)
    return result.with_events({"onset": onsets, "stimulus": np.arange(trials) % stimuli})
