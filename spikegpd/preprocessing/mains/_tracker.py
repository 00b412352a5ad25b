"""Following the mains through a stream, window by window."""

import math
from typing import Literal, NamedTuple

import numpy as np

from spikegpd._support.medians import column_medians
from spikegpd._support.types import Array
from spikegpd._support.workers import Share
from spikegpd.preprocessing._bandpass import power_gain
from spikegpd.preprocessing._blocks import loadable
from spikegpd.preprocessing._parameters import GAUSSIAN_MAD
from spikegpd.preprocessing._preprocessor import Preprocessor
from spikegpd.preprocessing.mains._cycle import fit_cycle, without_mains
from spikegpd.preprocessing.mains._cycle_loops import Clock, Cycle
from spikegpd.preprocessing.mains._parameters import MAINS
from spikegpd.preprocessing.mains._search import Frequency, find_comb, find_frequency


class MainsFit(NamedTuple):
    """The mains in the samples from `first` to `last`."""

    first: int
    last: int
    frequency: Frequency
    cycle: Cycle
    #: By channel, in its unit: the largest value that the mains has in the pass band, or 0 if it is left in
    size: Array


def _columns(raw: Array, channels: list[int]) -> Array:
    return np.asarray(loadable(np.stack([raw[:, c] for c in channels], axis=1)), np.float32)


class MainsTracker:
    """Its searches lie on the grid of the steps, so chunks change nothing."""

    def __init__(
        self,
        setting: Literal["auto", 50, 60],
        preprocessor: Preprocessor,
        rate: float,
        band: tuple[float, float] | None,
        low_latency: bool,
    ) -> None:
        self.window = preprocessor.sizes.block * (
            MAINS.low_latency_window_blocks if low_latency else MAINS.window_blocks
        )
        self._nominal = MAINS.grids_hz if setting == "auto" else (setting,)
        self._pause = MAINS.search_interval_s * rate if setting == "auto" else 0.0
        self._preprocessor = Preprocessor(
            preprocessor.gains, preprocessor.sizes, preprocessor.band_pass
        )
        self._rate = rate
        self._band = band
        self._foretells = low_latency
        self._searched = self._found = -math.inf
        self._searches = 0
        self._cleaned: Array = np.zeros(0, int)

    def is_due(self, sample: int) -> bool:
        """Whether the step that starts here needs a fit."""
        return sample - self._searched >= self._pause or self._is_followed(sample)

    def _is_followed(self, sample: int) -> bool:
        return sample - self._found <= MAINS.patience_s * self._rate

    def fit(
        self, raw: Array, first: int, sample: int, blank: Array, share: Share | None = None
    ) -> MainsFit | None:
        """For the step at `sample`, from a window that starts at `first` and has the rows of `blank`."""
        self._searched = sample
        if len(raw) * MAINS.grids_hz[0] < MAINS.min_cycles * self._rate:
            return None
        is_glance = self._pause > 0 and self._searches > 0 and not self._is_followed(sample)
        channels = self._probes(raw)
        glimpse = raw[-round(MAINS.glance_s * self._rate) :]
        if is_glance and find_comb(_columns(glimpse, channels), self._rate, self._nominal) is None:
            return None
        probes = _columns(raw, channels)
        for start, stop, _ in blank:
            probes[max(start, 0) : stop] = np.nan
        steady = (
            MAINS.max_followed_straying if self._is_followed(sample) else MAINS.max_first_straying
        )
        frequency = find_frequency(probes, self._rate, self._band, self._nominal, steady)
        if frequency is None:
            return None
        if self._foretells:  # a drift is too uncertain to carry on
            frequency = frequency._replace(drift_hz_per_s=0.0)
        raw, last = loadable(raw), first + len(raw)
        cycle = fit_cycle(raw, first, Clock.of(frequency, first, last, self._rate), blank, share)
        size, strength = self._measure(cycle, frequency, raw, first)
        (cleaned,) = np.nonzero(
            strength
            >= MAINS.min_variance_fraction
            + MAINS.chance_variance_ratio / (len(raw) * cycle.clock.cycles_per_sample)
        )
        if not len(cleaned):
            return None
        self._found, self._cleaned = sample, cleaned[np.argsort(-strength[cleaned], kind="stable")]
        is_cleaned = np.isin(np.arange(len(size)), cleaned)
        cycle.waveform[:, ~is_cleaned] = cycle.leftover[:, ~is_cleaned] = 0
        return MainsFit(
            first, last, frequency, cycle, is_cleaned * size * np.abs(self._preprocessor.gains)
        )

    def _probes(self, raw: Array) -> list[int]:
        n, count = (
            raw.shape[1],
            MAINS.n_later_channels if self._searches else MAINS.n_first_channels,
        )
        self._searches += 1
        if n <= count:
            return list(range(n))
        likeliest = self._cleaned[: MAINS.n_first_channels].tolist()
        if not likeliest:
            excerpt = raw[-round(self._rate / MAINS.grids_hz[0]) :].astype(np.float32)
            with np.errstate(all="ignore"):
                noise = np.nan_to_num(np.square(excerpt[2:] - excerpt[:-2]).sum(axis=0))
            likeliest = np.argsort(-noise, kind="stable")[: count // 2].tolist()
        in_turn = (self._searches + np.arange(count // 2) * n // (count // 2)) % n
        return sorted({*likeliest, *in_turn.tolist()})

    def _measure(
        self, cycle: Cycle, frequency: Frequency, raw: Array, first: int
    ) -> tuple[Array, Array]:
        """Each channel's largest value of the mains in the pass band, and its variance over the noise's.

        This also fills in the cycle's `leftover`.
        """
        harmonics, sizes = np.fft.rfft(cycle.waveform, axis=0), self._preprocessor.sizes
        hertz = np.arange(len(harmonics)) * frequency.hz
        passed = (hertz > 0) & (hertz < self._rate / 2)
        harmonics[passed] *= np.sqrt(power_gain(self._band, self._rate, hertz[passed]))[:, None]
        harmonics[~passed] = 0
        filtered = np.fft.irfft(harmonics, len(cycle.waveform), axis=0)
        slope = np.abs(np.roll(filtered, 1, axis=0) - filtered) * len(filtered) * frequency.hz
        reach = round(MAINS.jitter_reach_s * len(filtered) * frequency.hz)
        for shift in range(-reach, reach + 1):
            np.maximum(
                cycle.leftover, MAINS.jitter_s * np.roll(slope, shift, axis=0), out=cycle.leftover
            )
        excerpt = without_mains(
            raw[-sizes.block :], first + max(len(raw) - sizes.block, 0), cycle, sizes
        )
        traces = self._preprocessor.traces(excerpt, 0, len(excerpt))[
            :: max(sizes.millisecond // 4, 1)
        ]
        noise = column_medians(np.abs(traces, dtype=np.float64)) / GAUSSIAN_MAD
        with np.errstate(all="ignore"):
            return np.abs(filtered).max(axis=0), np.nan_to_num(
                filtered.var(axis=0) / noise**2, posinf=0
            )
