"""Finding the frequency of the mains in a window of signal, from the comb of its harmonics."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.preprocessing._bandpass import power_gain
from spikegpd.preprocessing.mains._parameters import MAINS
from spikegpd.preprocessing.mains._search_loops import (
    best_comb,
    clipped_changes,
    cycle_matches,
    folded,
    whiten,
)


class Frequency(NamedTuple):
    """In the middle of a window, on the recording's clock."""

    hz: float
    drift_hz_per_s: float


class Comb(NamedTuple):
    changes: Array  # channels x samples, of which the first n are no padding
    n: int
    rate: float  # of the changes
    power: Array  # their spectra over the floors
    floors: Array
    spacing: float  # of the lines, in bins
    teeth: int


def find_comb(samples: Array, rate: float, nominal: tuple[int, ...]) -> Comb | None:
    """Lines at the multiples of a `nominal` frequency in samples x a few channels, if beyond chance."""
    step = max(int(rate / (2.5 * MAINS.max_harmonic_hz)), 1)
    n, slow_rate = len(samples) // step, rate / step
    size = 1 << (n - 1).bit_length()
    changes, per_hertz = clipped_changes(samples, step, size), size / slow_rate
    spectrum = np.fft.rfft(changes)[
        :,
        : int(min(MAINS.max_harmonic_hz * per_hertz, size / 2))
        // MAINS.floor_bins
        * MAINS.floor_bins,
    ]
    power = spectrum.real**2 + spectrum.imag**2
    floors, scores = whiten(power)
    combs = []
    for hertz in MAINS.grids_hz:  # both, or a line of one grid could pass for a line of the other
        teeth = int((power.shape[1] - 2) / (hertz * per_hertz * (1 + MAINS.frequency_tolerance)))
        score, spacing = best_comb(scores, hertz * per_hertz, teeth)
        # Over an exponential, what exceeds 2 has a mean of 0.135 and a variance of 0.25.
        tried = teeth * len(power)
        combs.append(
            (
                score - 0.135 * tried - MAINS.min_comb_score_sd * math.sqrt(0.25 * tried),
                spacing,
                teeth,
                hertz,
            )
        )
    score, spacing, teeth, grid = max(combs)
    if score < MAINS.min_comb_score_margin or not teeth or grid not in nominal:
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
    lower, line_floors = harmonics.astype(int), floors[:, harmonics.astype(int) // MAINS.floor_bins]
    excess = (power[:, lower] + power[:, lower + 1] - 2) * line_floors
    noise = (
        MAINS.floor_bins * floors @ in_band((np.arange(floors.shape[1]) + 0.5) * MAINS.floor_bins)
    )
    if (excess @ in_band(harmonics) / noise).max() < MAINS.min_comb_variance_fraction:
        return None
    lines = np.fft.rfft(folded(changes, n, spacing / size))[:, :, 1 : teeth + 1]
    scale = np.sqrt(line_floors / MAINS.n_parts)
    mean, ahead, presence = _align(lines / scale)
    if not mean.any():
        return None
    pattern = np.fft.irfft(np.pad(mean / scale, ((0, 0), (1, 0))), MAINS.n_phase_bins)
    matches = cycle_matches(changes, n, spacing / size, pattern, ahead)
    if not np.median(matches) > MAINS.min_median_size_fraction * matches.mean():
        return None
    frequency, straying = _follow_phase(mean, ahead, presence, spacing / per_hertz, n / slow_rate)
    return frequency if straying <= steady else None


def _align(lines: Array) -> tuple[Array, Array, Array]:
    """Bring parts x channels x harmonics, in units of their noise, into step.

    Return their mean, how many cycles each part is ahead of it, and what share of it each has.
    """
    order, ahead = np.arange(1, lines.shape[2] + 1), np.zeros(MAINS.n_parts)
    for _ in range(5):
        turned = lines * np.exp(-2j * np.pi * ahead[:, None, None] * order)
        mean = turned.mean(axis=0)
        mean *= np.abs(mean) ** 2 > 4 / MAINS.n_parts  # the harmonics that stand over the noise
        power, products = (np.abs(mean) ** 2).sum(axis=0), (turned * mean.conj()).sum(axis=1)
        if not power.any():
            return mean, ahead, np.zeros(MAINS.n_parts)
        ahead += products.imag @ order / (2 * np.pi * power @ order**2)
    return mean, ahead, products.real.sum(axis=1) / power.sum()


def _follow_phase(
    mean: Array, ahead: Array, presence: Array, hertz: float, seconds: float
) -> tuple[Frequency, float]:
    """Refine a frequency from the parts' phases. Also return how far they stray from it."""
    order, power = np.arange(1, mean.shape[1] + 1), (np.abs(mean) ** 2).sum(axis=0)
    times = ((np.arange(MAINS.n_parts) + 0.5) / MAINS.n_parts - 0.5) * seconds
    weights = np.sqrt(np.clip(presence, 0.01, 1))
    curve = np.polynomial.polynomial.polyfit(times, ahead, 2, w=weights)
    curve[2] = np.clip(curve[2], -MAINS.max_drift_hz_per_s / 2, MAINS.max_drift_hz_per_s / 2)
    straying = np.std(weights * (ahead - np.polynomial.polynomial.polyval(times, curve)))
    straying *= np.sqrt(power @ order**2 / power.sum())
    return Frequency(hertz + float(curve[1]), 2 * float(curve[2])), float(straying)
