"""Finding the frequency of the mains in a window of signal, from the comb of its harmonics."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support.jit import compiled
from spikegpd._support.types import Array
from spikegpd.preprocessing._bandpass import power_gain

GRIDS = (50, 60)
#: The frequency may be off by this share: a grid wanders by 0.4%, and a stated rate can be 1% off.
TOLERANCE = 0.015
#: Harmonics are sought up to this frequency, on samples that are summed to 2.5 times it or more.
HIGHEST_HZ = 3000.0
#: Changes are clipped at this many times their usual size, so that spikes do not fill the spectrum.
CLIP = 5.0
#: The spectrum's floor is measured over runs of so many bins.
FLOOR_BINS = 64
#: A comb counts when its score is this many standard deviations over chance, and this much more.
CHANCE_DEVIATIONS, CHANCE_MARGIN = 6.0, 15.0
#: Lines with less than this share of the noise's variance in the pass band change no threshold.
MATERIAL = 0.04
#: The phase is followed through so many parts of the window, each folded into so many bins.
PARTS, PHASE_BINS = 8, 256
#: In most cycles the mains has this share of its mean size. A burst has not, nor has a slower
#: train that keeps step with it, such as stimuli at 10 Hz.
LASTING = 0.5
#: The fastest change of frequency that is followed, in Hz a second
FASTEST_DRIFT = 0.03


class Frequency(NamedTuple):
    """In the middle of a window, on the recording's clock."""

    hertz: float
    drift: float  # in Hz a second


class Comb(NamedTuple):
    changes: Array  # channels x samples, of which the first n are no padding
    n: int
    rate: float  # of the changes
    power: Array  # their spectra over the floors
    floors: Array
    spacing: float  # of the lines, in bins
    teeth: int


@compiled
def _changes(samples: Array, step: int, size: int) -> Array:
    """Channels x `size`: the changes between sums of `step` samples, clipped and padded with 0."""
    n, out = len(samples) // step, np.zeros((samples.shape[1], size), np.float32)
    for c in range(len(out)):
        row, before, total = out[c], 0.0, 0.0
        for i in range(n):
            value = 0.0
            for k in range(step):
                value += samples[i * step + k, c]
            row[i] = value - before if i and abs(value - before) < 1e18 else 0.0
            before, total = value, total + abs(row[i])
        limit = np.float32(CLIP * total / n)
        for _ in range(2):  # huge spikes inflate the first mean
            clipped = np.float32(0)
            for i in range(n):
                clipped += min(abs(row[i]), limit)
            limit = np.float32(CLIP * clipped / n)
        for i in range(n):
            row[i] = min(max(row[i], -limit), limit) / limit if limit > 0 else 0.0
    return out


@compiled
def _whiten(power: Array) -> tuple[Array, Array]:
    """Divide each channel's spectrum by its floor. Return the floors, and each bin's score as a line."""
    floors, scores = (
        np.empty((len(power), power.shape[1] // FLOOR_BINS)),
        np.zeros(power.shape[1] + 1, np.float32),
    )
    for c in range(len(power)):
        for run in range(floors.shape[1]):
            bins, floor = power[c, run * FLOOR_BINS : (run + 1) * FLOOR_BINS], np.float32(np.inf)
            for _ in range(
                4
            ):  # a mean that lines hardly move; clipping an exponential at 3 leaves 0.95
                total = np.float32(0)
                for value in bins:
                    total += min(value, 3 * floor)
                floor = np.float32(total / (0.95 * FLOOR_BINS) + 1e-12)
            floors[c, run] = floor
            for k in range(FLOOR_BINS):
                bins[k] /= floor
                excess = max(bins[k] - np.float32(2), np.float32(0))
                scores[run * FLOOR_BINS + k] += (
                    excess if excess < 30 else 30 + 10 * math.log(excess / 30)
                )
    return floors, scores


@compiled
def best_comb(scores: Array, spacing: float, teeth: int) -> tuple[float, float]:
    """The score and the spacing in bins of the best comb within TOLERANCE of a spacing."""
    best, best_spacing, trial = -1.0, spacing, spacing * (1 - TOLERANCE)
    while trial <= spacing * (1 + TOLERANCE):
        score = 0.0
        for k in range(1, teeth + 1):
            score += scores[int(k * trial + 0.5)]
        if score > best:
            best, best_spacing = score, trial
        trial += 0.5 / max(teeth, 8)
    return best, best_spacing


@compiled
def _folded(changes: Array, n: int, cycles: float) -> Array:
    """Parts x channels x phases: the sums of the first n changes, at `cycles` a sample."""
    out = np.zeros((PARTS, len(changes), PHASE_BINS))
    for i in range(n):
        phase = int((i * cycles) % 1 * PHASE_BINS + 0.5) % PHASE_BINS
        for c in range(len(changes)):
            out[i * PARTS // n, c, phase] += changes[c, i]
    return out


@compiled
def _matches(changes: Array, n: int, cycles: float, pattern: Array, ahead: Array) -> Array:
    """For each whole cycle, the product of the changes with a pattern of channels x phases."""
    out = np.zeros(int(n * cycles) + 1)
    for i in range(n):
        phase = int((i * cycles + ahead[i * PARTS // n]) % 1 * PHASE_BINS + 0.5) % PHASE_BINS
        for c in range(len(changes)):
            out[int(i * cycles)] += changes[c, i] * pattern[c, phase]
    return out[:-1]


def find_comb(samples: Array, rate: float, nominal: tuple[int, ...]) -> Comb | None:
    """Lines at the multiples of a `nominal` frequency in samples x a few channels, if beyond chance."""
    step = max(int(rate / (2.5 * HIGHEST_HZ)), 1)
    n, slow_rate = len(samples) // step, rate / step
    size = 1 << (n - 1).bit_length()
    changes, per_hertz = _changes(samples, step, size), size / slow_rate
    spectrum = np.fft.rfft(changes)[
        :, : int(min(HIGHEST_HZ * per_hertz, size / 2)) // FLOOR_BINS * FLOOR_BINS
    ]
    power = spectrum.real**2 + spectrum.imag**2
    floors, scores = _whiten(power)
    combs = []
    for hertz in GRIDS:  # both, or a line of one grid could pass for a line of the other
        teeth = int((power.shape[1] - 2) / (hertz * per_hertz * (1 + TOLERANCE)))
        score, spacing = best_comb(scores, hertz * per_hertz, teeth)
        # Over an exponential, what exceeds 2 has a mean of 0.135 and a variance of 0.25.
        tried = teeth * len(power)
        combs.append(
            (
                score - 0.135 * tried - CHANCE_DEVIATIONS * math.sqrt(0.25 * tried),
                spacing,
                teeth,
                hertz,
            )
        )
    score, spacing, teeth, grid = max(combs)
    if score < CHANCE_MARGIN or not teeth or grid not in nominal:
        return None
    return Comb(changes, n, slow_rate, power, floors, spacing, teeth)


def find_frequency(
    samples: Array,
    rate: float,
    band: tuple[float, float] | None,
    nominal: tuple[int, ...],
    steady: float,
) -> Frequency | None:
    """The mains near one of the `nominal` frequencies in samples x a few channels, if it matters.

    Its phase may stray by the share `steady` of its harmonics' period.
    """
    comb = find_comb(samples, rate, nominal)
    if comb is None:
        return None
    changes, n, slow_rate, power, floors, spacing, teeth = comb
    size = changes.shape[1]
    per_hertz = size / slow_rate

    def in_band(bins: Array) -> Array:
        """From the power of the changes to that of the filtered signal."""
        return np.asarray(
            power_gain(band, rate, bins / per_hertz) / np.sin(np.pi * bins / size) ** 2
        )

    harmonics = np.arange(1, teeth + 1) * spacing
    lower, line_floors = harmonics.astype(int), floors[:, harmonics.astype(int) // FLOOR_BINS]
    excess = (power[:, lower] + power[:, lower + 1] - 2) * line_floors
    noise = FLOOR_BINS * floors @ in_band((np.arange(floors.shape[1]) + 0.5) * FLOOR_BINS)
    if (excess @ in_band(harmonics) / noise).max() < MATERIAL:
        return None
    lines = np.fft.rfft(_folded(changes, n, spacing / size))[:, :, 1 : teeth + 1]
    scale = np.sqrt(line_floors / PARTS)
    mean, ahead, presence = _align(lines / scale)
    if not mean.any():
        return None
    pattern = np.fft.irfft(np.pad(mean / scale, ((0, 0), (1, 0))), PHASE_BINS)
    matches = _matches(changes, n, spacing / size, pattern, ahead)
    if not np.median(matches) > LASTING * matches.mean():
        return None
    frequency, straying = _follow_phase(mean, ahead, presence, spacing / per_hertz, n / slow_rate)
    return frequency if straying <= steady else None


def _align(lines: Array) -> tuple[Array, Array, Array]:
    """Bring parts x channels x harmonics, in units of their noise, into step.

    Return their mean, how many cycles each part is ahead of it, and what share of it each has.
    """
    order, ahead = np.arange(1, lines.shape[2] + 1), np.zeros(PARTS)
    for _ in range(5):
        turned = lines * np.exp(-2j * np.pi * ahead[:, None, None] * order)
        mean = turned.mean(axis=0)
        mean *= np.abs(mean) ** 2 > 4 / PARTS  # the harmonics that stand over the noise
        power, products = (np.abs(mean) ** 2).sum(axis=0), (turned * mean.conj()).sum(axis=1)
        if not power.any():
            return mean, ahead, np.zeros(PARTS)
        ahead += products.imag @ order / (2 * np.pi * power @ order**2)
    return mean, ahead, products.real.sum(axis=1) / power.sum()


def _follow_phase(
    mean: Array, ahead: Array, presence: Array, hertz: float, seconds: float
) -> tuple[Frequency, float]:
    """Refine a frequency from the parts' phases. Also return how far they stray from it."""
    order, power = np.arange(1, mean.shape[1] + 1), (np.abs(mean) ** 2).sum(axis=0)
    times = ((np.arange(PARTS) + 0.5) / PARTS - 0.5) * seconds
    weights = np.sqrt(np.clip(presence, 0.01, 1))
    curve = np.polynomial.polynomial.polyfit(times, ahead, 2, w=weights)
    curve[2] = np.clip(curve[2], -FASTEST_DRIFT / 2, FASTEST_DRIFT / 2)
    straying = np.std(weights * (ahead - np.polynomial.polynomial.polyval(times, curve)))
    straying *= np.sqrt(power @ order**2 / power.sum())
    return Frequency(hertz + float(curve[1]), 2 * float(curve[2])), float(straying)
