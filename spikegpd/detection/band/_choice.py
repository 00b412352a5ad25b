"""Keeping the usual band, unless another is clearly better."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from spikegpd._support.types import Float32s, Float64s, Int64s
from spikegpd.detection.band._heights import Excerpt, peak_heights, spike_heights
from spikegpd.detection.band._parameters import BANDS
from spikegpd.preprocessing import PREPROCESSING

Band = tuple[float, float]
#: Gives the excerpts of some channels, which together last no more than some seconds.
Read = Callable[[Int64s, float], Sequence[Excerpt]]


class BandSource(NamedTuple):
    """Where a band comes from."""

    #: "given" by a setting, "inherited" with thresholds or units, "kept" as the usual one, or "chosen"
    origin: Literal["given", "inherited", "kept", "chosen"]
    #: Why, in words that follow "as"
    reason: str


KEPT = BandSource("kept", "no other was clearly better in the first seconds")


class _Comparison(NamedTuple):
    """The same spikes in several bands, of which the usual one is the first."""

    #: Bands x spikes: their heights, and how clear each is, from 0 to 1
    heights: Float32s
    clearness: Float32s
    #: By band: the clear spikes, less those that noise may give
    counts: Float64s

    @classmethod
    def of(cls, excerpts: Sequence[Excerpt], bands: list[Band], rate_hz: float) -> "_Comparison":
        peaks = ([peak_heights(excerpt, band, rate_hz) for band in bands] for excerpt in excerpts)
        heights = np.concatenate([np.zeros((len(bands), 0)), *map(spike_heights, peaks)], axis=1)
        lowest, highest = BANDS.clear_heights_sd
        clearness = ((heights - lowest) / (highest - lowest)).clip(0, 1)
        periods = np.array(bands)[:, 1] * sum(excerpt.raw.size for excerpt in excerpts) / rate_hz
        counts = (clearness.sum(axis=1) - BANDS.chance_per_period * periods).clip(0)
        return cls(heights, clearness, counts)

    @property
    def is_promising(self) -> bool:
        return bool(
            self.counts[1:].max(initial=0) > BANDS.promising_gain_ratio * self.counts[0] + 1
        )

    def is_clearly_better(self, k: int) -> bool:
        error = np.linalg.norm(self.clearness[k] - self.clearness[0])
        least = max(
            BANDS.min_gain_ratio * self.counts[0], self.counts[0] + BANDS.min_gain_errors * error
        )
        # Slow waves may pass for spikes in a low band. It must not be chosen at the cost of real ones.
        usual, own = self.heights[[0, k]][:, self.clearness[0] >= 0.5]
        keeps_spikes = len(usual) < 3 or np.median(own / usual) >= BANDS.min_kept_fraction
        return bool(self.counts[k] > least and keeps_spikes)


def choose_band(
    read: Read, n_channels: int, usual: Band, rate_hz: float
) -> tuple[Band, BandSource]:
    """Look at more channels, seconds and bands only for as long as the `usual` band is in doubt."""
    trials = _possible(usual, BANDS.trial_bands_hz, rate_hz)
    some = read(_spread(n_channels, BANDS.n_first_channels), BANDS.first_look_s)
    first = _Comparison.of(some, trials, rate_hz)
    if first.counts[0] >= BANDS.min_first_spikes and not first.is_promising:
        return usual, KEPT
    excerpts = read(_spread(n_channels, BANDS.max_channels), math.inf)
    if not _Comparison.of(excerpts, trials, rate_hz).is_promising:
        return usual, KEPT
    bands = _possible(usual, list(product(BANDS.low_cuts_hz, BANDS.high_cuts_hz)), rate_hz)
    full = _Comparison.of(excerpts, bands, rate_hz)
    if not (better := [k for k in range(1, len(bands)) if full.is_clearly_better(k)]):
        return usual, KEPT
    enough = BANDS.near_best_fraction * full.counts[better].max()
    octaves = np.abs(np.log2(np.divide(bands, usual))).sum(axis=1)
    best = min((k for k in better if full.counts[k] >= enough), key=lambda k: octaves[k])
    seconds = sum(len(excerpt.raw) for excerpt in excerpts) / rate_hz
    reason = (
        f"about {full.counts[best]:.0f} spikes of the first {seconds:.2g} s stood clear of the noise "
        f"in it, and {full.counts[0]:.0f} in the usual band of {usual[0]:g} to {usual[1]:g} Hz"
    )
    return bands[best], BandSource("chosen", reason)


def _spread(n_channels: int, count: int) -> Int64s:
    """Up to `count` channels, evenly spread."""
    count = min(count, n_channels)
    return (2 * np.arange(count) + 1) * n_channels // (2 * count)


def _possible(usual: Band, bands: Sequence[Band], rate_hz: float) -> list[Band]:
    """The usual band, and then the others as far as the sampling rate allows them."""
    highest = PREPROCESSING.max_high_cut_fraction * rate_hz
    lowered = ((low, min(high, highest)) for low, high in bands)
    wide = (band for band in lowered if band[1] >= BANDS.min_cut_ratio * band[0])
    return list(dict.fromkeys([usual, *wide]))
