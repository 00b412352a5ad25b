"""Tetrode recordings with known spikes that behave as living neurons do.

`hybrid.py` has fixed shapes on whole samples, in Gaussian noise. Each case here breaks one of
those comforts, and every spike falls between samples. Shapes and noise colour are still real.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import interpolate, signal

from comparison.hybrid import AFTER, BEFORE, RATE, Case, Source, bandpass, mad

Train = np.ndarray  # peak times in seconds
Look = Callable[[int, Train], tuple[np.ndarray, np.ndarray]]  # gains (spikes x 4) and widths
REACH = 4  # a spike may be stretched this many times


def poisson(rate_hz: np.ndarray, rng: np.random.Generator) -> Train:
    times = np.flatnonzero(rng.random(len(rate_hz)) < rate_hz / RATE)
    return (times + rng.random(len(times))) / RATE


def refractory(times: Train, seconds: float, gap: float) -> Train:
    kept = [0.05]
    for time in np.sort(times):
        if time - kept[-1] > gap and time < seconds - 0.05:
            kept.append(time)
    return np.array(kept[1:])


def fatigue(times: Train, use: float, recovery_s: float) -> np.ndarray:
    """Each spike's size as a share of a rested one: it shrinks after short intervals."""
    sizes = np.ones(len(times))
    for i, gap in enumerate(np.diff(times), 1):
        sizes[i] = 1 - (1 - sizes[i - 1] * (1 - use)) * np.exp(-gap / recovery_s)
    return sizes


def draw(
    x: np.ndarray, shape: np.ndarray, times: Train, gains: np.ndarray, widths: np.ndarray
) -> None:
    curve = interpolate.CubicSpline(np.arange(-BEFORE, AFTER), shape, extrapolate=False)
    around = np.arange(-REACH * BEFORE, REACH * AFTER)
    for peak, gain, width in zip(times * RATE, gains, widths, strict=True):
        rows = int(peak) + around
        x[rows] += np.nan_to_num(curve((rows - peak) / width)) * gain


def cases(real: np.ndarray, seed: int, seconds: float = 120.0) -> Iterator[Case]:
    source, n, rng = Source(real), int(seconds * RATE), np.random.default_rng(seed)
    t = np.arange(n) / RATE
    steady, odour = np.full(n, 5.0), t % 10 > 7

    def make(
        name: str,
        trains: list[Train],
        look: Look = lambda unit, times: (np.ones((len(times), 4)), np.ones(len(times))),
        extra: np.ndarray | float = 0.0,
        gap: float = 0.003,
    ) -> Case:
        x, sizes = source.noise(n, rng) + extra, rng.permutation(np.geomspace(6, 16, len(trains)))
        trains = [refractory(times, seconds, gap) for times in trains]
        for unit, times in enumerate(trains):
            shape = source.shapes[unit % 6][:, np.roll(range(4), 2 * (unit // 6))]
            gains, widths = look(unit, times)
            draw(
                x, shape * sizes[unit], times, gains * rng.normal(1, 0.05, (len(times), 1)), widths
            )
        spikes = np.round(np.concatenate(trains) * RATE).astype(int)
        units = np.repeat(range(len(trains)), [len(times) for times in trains])
        order = np.argsort(spikes, kind="stable")
        return Case(name, np.round(x * 40).astype("int16"), spikes[order], units[order], -1)

    def each(rate_hz: np.ndarray, count: int = 6) -> list[Train]:
        return [poisson(rate_hz, rng) for _ in range(count)]

    def tired(use: float, recovery_s: float) -> Look:
        def look(unit: int, times: Train) -> tuple[np.ndarray, np.ndarray]:
            sizes = fatigue(times, use, recovery_s)
            return np.tile(sizes[:, None], 4), 1 + 0.4 * (1 - sizes)

        return look

    def burst(start: float) -> Train:
        return start + np.cumsum(np.r_[0, rng.uniform(0.004, 0.008, rng.integers(0, 6))])

    def moving(course: Callable[[Train], np.ndarray]) -> Look:
        slopes = rng.uniform(-0.6, 0.6, (6, 4))
        return lambda unit, times: (
            np.exp(np.outer(course(times), slopes[unit])),
            np.ones(len(times)),
        )

    def wide(factor: float) -> Look:
        return lambda unit, times: (
            np.full((len(times), 4), factor**0.5),
            np.full(len(times), factor),
        )

    yield make("plain", each(steady))
    bursts = [np.concatenate([burst(start) for start in starts]) for starts in each(steady / 3)]
    yield make("bursts-shrink", bursts, tired(0.35, 0.015))
    yield make("response-shrinks", each(np.where(odour, 45, 2)), tired(0.07, 0.25))
    wave = np.exp(4 * np.cos(2 * np.pi * 20 * t))
    yield make("locked-to-20-Hz", each(np.where(odour, 20 * wave / wave.mean(), 2)))
    yield make("shapes-drift", each(steady), moving(lambda times: 2 * times / seconds - 1))
    yield make("electrode-jumps", each(steady), moving(lambda times: (times > seconds / 2) - 0.5))
    own = [np.where(np.abs(t - seconds * (u + 0.5) / 6) < 0.75, 25, 0.05) for u in range(6)]
    yield make("one-odour-each", [poisson(rate_hz, rng) for rate_hz in own])
    yield make("twelve-units", each(steady, 12))
    yield make("twice-as-wide", each(steady), wide(2), gap=0.005)
    yield make("thrice-as-wide", each(steady), wide(3), gap=0.007)
    pulse = signal.lfilter([1], [1, -0.7], np.diff(np.floor(t * 99.96), prepend=0))
    yield make("mains-buzz", each(steady), extra=np.outer(pulse, [9, 11, 10, 8]))


def on_real_background(real: np.ndarray, seed: int) -> Case:
    """Three known units laid over the real recording, whose own neurons go on firing unlabelled."""
    source, rng = Source(real), np.random.default_rng(seed)
    x = real - np.median(real, axis=0)
    x /= mad(bandpass(x))
    x *= 1 if (bandpass(x) < -6).sum() > (bandpass(x) > 6).sum() else -1
    trains = [
        refractory(poisson(np.full(len(x), 6.0), rng), len(x) / RATE, 0.003) for _ in range(3)
    ]
    for unit, (times, size) in enumerate(zip(trains, (6, 8, 11), strict=True)):
        shape = source.shapes[rng.integers(6)][:, np.roll(range(4), unit + 1)]
        draw(x, shape * size, times, rng.normal(1, 0.05, (len(times), 1)), np.ones(len(times)))
    spikes = np.round(np.concatenate(trains) * RATE).astype(int)
    units, order = np.repeat(range(3), [len(times) for times in trains]), np.argsort(spikes)
    return Case(
        "real-background", np.round(x * 40).astype("int16"), spikes[order], units[order], -1
    )
