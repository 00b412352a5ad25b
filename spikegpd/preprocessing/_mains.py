"""Following the mains through a stream, window by window."""

import math
from typing import Literal, NamedTuple

import numpy as np

from spikegpd._support.medians import column_medians
from spikegpd._support.types import Array
from spikegpd._support.workers import Share
from spikegpd.preprocessing._bandpass import power_gain
from spikegpd.preprocessing._mains_cycle import Clock, Cycle, fit_cycle
from spikegpd.preprocessing._mains_search import GRIDS, Frequency, find_comb, find_frequency
from spikegpd.preprocessing._noise import GAUSSIAN_MAD
from spikegpd.preprocessing._preprocessor import Preprocessor, loadable

#: A fit takes the latest blocks of signal: 2 s, or 1 s where it must also foretell what comes.
WINDOW_BLOCKS, LOW_LATENCY_BLOCKS = 8, 4
#: Fewer cycles than this give a mean that is mostly noise.
FEWEST_CYCLES = 20
#: While there is no mains, it is looked for this often. Once found it is followed in every window,
#: and given up after it has been missed for this long.
SEARCH_SECONDS, PATIENCE_SECONDS = 20.0, 4.0
#: A later search ends early if so many seconds show no comb.
GLANCE_SECONDS = 0.5
#: The first search looks at this many channels and later ones at fewer: the noisiest, and others in turn.
FIRST_CHANNELS, LATER_CHANNELS = 4, 2
#: The most that the phase may stray when the mains is first found, and while it is followed.
#: Real mains gave up to 0.016, and a neuron whose intervals vary by 1% gave 0.03 or more.
STEADY, STILL_STEADY = 0.03, 0.05
#: A channel is cleaned if the mains has this share of its noise's variance, beyond what chance gives.
SMALLEST_SHARE = 0.02
#: A pulse may come this much early or late, and what that leaves lies this near its steep flanks.
JITTER_SECONDS, PULSE_SECONDS = 0.00004, 0.00015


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
            LOW_LATENCY_BLOCKS if low_latency else WINDOW_BLOCKS
        )
        self._nominal = GRIDS if setting == "auto" else (setting,)
        self._pause = SEARCH_SECONDS * rate if setting == "auto" else 0.0
        self._preprocessor = Preprocessor(
            preprocessor.gains, preprocessor.sizes, preprocessor.coefficients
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
        return sample - self._found <= PATIENCE_SECONDS * self._rate

    def fit(
        self, raw: Array, first: int, sample: int, blank: Array, share: Share | None = None
    ) -> MainsFit | None:
        """For the step at `sample`, from a window that starts at `first` and has the rows of `blank`."""
        self._searched = sample
        if len(raw) * GRIDS[0] < FEWEST_CYCLES * self._rate:
            return None
        is_glance = self._pause > 0 and self._searches > 0 and not self._is_followed(sample)
        channels = self._probes(raw)
        glimpse = raw[-round(GLANCE_SECONDS * self._rate) :]
        if is_glance and find_comb(_columns(glimpse, channels), self._rate, self._nominal) is None:
            return None
        probes = _columns(raw, channels)
        for start, stop, _ in blank:
            probes[max(start, 0) : stop] = np.nan
        steady = STILL_STEADY if self._is_followed(sample) else STEADY
        frequency = find_frequency(probes, self._rate, self._band, self._nominal, steady)
        if frequency is None:
            return None
        if self._foretells:  # a drift is too uncertain to carry on
            frequency = frequency._replace(drift=0.0)
        raw, last = loadable(raw), first + len(raw)
        cycle = fit_cycle(raw, first, Clock.of(frequency, first, last, self._rate), blank, share)
        size, strength = self._measure(cycle, frequency, raw, first)
        (cleaned,) = np.nonzero(strength >= SMALLEST_SHARE + 1.5 / (len(raw) * cycle.clock.speed))
        if not len(cleaned):
            return None
        self._found, self._cleaned = sample, cleaned[np.argsort(-strength[cleaned], kind="stable")]
        is_cleaned = np.isin(np.arange(len(size)), cleaned)
        cycle.waveform[:, ~is_cleaned] = cycle.leftover[:, ~is_cleaned] = 0
        return MainsFit(
            first, last, frequency, cycle, is_cleaned * size * np.abs(self._preprocessor.gains)
        )

    def _probes(self, raw: Array) -> list[int]:
        n, count = raw.shape[1], LATER_CHANNELS if self._searches else FIRST_CHANNELS
        self._searches += 1
        if n <= count:
            return list(range(n))
        likeliest = self._cleaned[:FIRST_CHANNELS].tolist()
        if not likeliest:
            excerpt = raw[-round(self._rate / GRIDS[0]) :].astype(np.float32)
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
        hertz = np.arange(len(harmonics)) * frequency.hertz
        passed = (hertz > 0) & (hertz < self._rate / 2)
        harmonics[passed] *= np.sqrt(power_gain(self._band, self._rate, hertz[passed]))[:, None]
        harmonics[~passed] = 0
        filtered = np.fft.irfft(harmonics, len(cycle.waveform), axis=0)
        slope = np.abs(np.roll(filtered, 1, axis=0) - filtered) * len(filtered) * frequency.hertz
        reach = round(PULSE_SECONDS * len(filtered) * frequency.hertz)
        for shift in range(-reach, reach + 1):
            np.maximum(
                cycle.leftover, JITTER_SECONDS * np.roll(slope, shift, axis=0), out=cycle.leftover
            )
        excerpt = cycle.removed_from(
            raw[-sizes.block :], first + max(len(raw) - sizes.block, 0), sizes.flat
        )
        traces = self._preprocessor.traces(excerpt, 0, len(excerpt))[:: max(sizes.ms // 4, 1)]
        noise = column_medians(np.abs(traces, dtype=np.float64)) / GAUSSIAN_MAD
        with np.errstate(all="ignore"):
            return np.abs(filtered).max(axis=0), np.nan_to_num(
                filtered.var(axis=0) / noise**2, posinf=0
            )
