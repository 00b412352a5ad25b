"""Finding the mains in a window of signal, by the comb of its harmonics in the spectrum."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support.simd import LANES, aligned_empty
from spikegpd._support.types import Array, Float32s, Float64s, Records
from spikegpd.preprocessing._bandpass import Band, power_gain
from spikegpd.preprocessing._blocks import Source
from spikegpd.preprocessing._masks import NO_BLANK
from spikegpd.preprocessing.mains._comb_loops import (
    best_comb,
    sum_samples,
    to_clipped_changes,
    whiten,
)
from spikegpd.preprocessing.mains._parameters import MAINS


class Changes(NamedTuple):
    """A few channels at a lower rate, as changes from sample to sample, which slow waves hardly reach.

    They are clipped, so that spikes do not fill their spectrum.
    """

    #: Samples x lanes, with a channel in each of the first lanes
    values: Float32s
    #: By channel: the change, in stored units, that a value of 1 stands for
    scale: Float32s
    rate_hz: float

    @property
    def n_channels(self) -> int:
        return len(self.scale)

    @classmethod
    def of(cls, raw: Array, channels: list[int], rate_hz: float, blank: Records) -> "Changes":
        step = max(int(rate_hz / (2.5 * MAINS.max_harmonic_hz)), 1)
        sums = aligned_empty((len(raw) // step + 1, LANES))
        sum_samples(Source.of(raw, 0, len(raw), NO_BLANK), np.array(channels), step, sums)
        values, scale = sums[:-1], np.empty(LANES, np.float32)
        for start, stop, _ in blank.tolist():
            values[max(start, 0) // step : -(-stop // step)] = np.nan
        to_clipped_changes(values, scale)
        return cls(values, scale[: len(channels)], rate_hz / step)


class Comb(NamedTuple):
    """Lines at the multiples of a frequency, and the noise beneath them."""

    hz: float
    #: Channels x harmonics: the power that noise alone gives each line of the changes
    floors: Float64s
    #: Channels x harmonics: the fraction of the pass band's noise variance that a line of this power has
    weights: Float64s
    #: `Changes.scale` of the window in which they were measured
    scale: Float32s

    def fits(self, changes: Changes) -> bool:
        """Whether the noise is still as large as it was, so that the floors and weights hold."""
        ratio, pairs = (
            MAINS.max_noise_change_ratio,
            zip(self.scale.tolist(), changes.scale.tolist(), strict=True),
        )
        return all(then / ratio <= now <= then * ratio for then, now in pairs)


def chance_score(n_lines: int) -> float:
    """The score that a comb must exceed. Each line adds what it has over twice its floor."""
    # For noise, that excess has a mean of 0.135 and a variance of 0.25.
    by_chance = 0.135 * n_lines + MAINS.min_comb_score_sd * math.sqrt(0.25 * n_lines)
    return by_chance + MAINS.min_comb_score_margin


def find_comb(
    changes: Changes, grids_hz: tuple[int, ...], band_hz: Band, rate_hz: float
) -> Comb | None:
    """The comb near one of `grids_hz`, if there is one beyond chance. `rate_hz` is the recording's."""
    n, run = changes.n_channels, MAINS.floor_bins
    size = 1 << (len(changes.values) - 1).bit_length()
    bins_per_hz = size / changes.rate_hz
    n_runs = int(min(MAINS.max_harmonic_hz * bins_per_hz, size / 2)) // run
    spectrum = np.fft.rfft(changes.values.T[:n], size)[:, : n_runs * run]
    power = np.ascontiguousarray(spectrum.real**2 + spectrum.imag**2, np.float32)
    floors, scores = np.empty((n, n_runs)), np.zeros(n_runs * run + 1, np.float32)
    whiten(power, floors, scores)
    combs = []
    for hz in MAINS.grids_hz:  # both, or a line of one grid could pass for a line of the other
        n_lines = int((n_runs * run - 2) / (hz * bins_per_hz * (1 + MAINS.frequency_tolerance)))
        score, spacing = best_comb(scores, hz * bins_per_hz, n_lines)
        combs.append((score - chance_score(n_lines * n), spacing, n_lines, hz))
    margin, spacing, n_lines, grid_hz = max(combs)
    if margin < 0 or not n_lines or grid_hz not in grids_hz:
        return None

    def to_pass_band(bins: Array) -> Float64s:
        """The factor from the power of the changes to that of the filtered signal."""
        gain = power_gain(band_hz, rate_hz, bins / bins_per_hz)
        return np.asarray(gain / np.sin(np.pi * bins / size) ** 2)

    lines = np.arange(1, n_lines + 1) * spacing
    line_floors = floors.take(lines.astype(int) // run, axis=1)
    noise = run * floors @ to_pass_band((np.arange(n_runs) + 0.5) * run)
    # In the padded spectrum, a line spreads over this many bins.
    width = size / len(changes.values)
    weights = np.outer(width / noise, to_pass_band(lines)) * line_floors
    return Comb(spacing / bins_per_hz, line_floors, weights, changes.scale)
