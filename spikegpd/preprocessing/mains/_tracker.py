"""Following the frequency of the mains through a stream, window by window."""

import math
from typing import Literal, NamedTuple

import numpy as np

from spikegpd._support.types import Array, Records
from spikegpd.preprocessing._bandpass import Band
from spikegpd.preprocessing._blocks import loadable
from spikegpd.preprocessing._masks import NO_BLANK
from spikegpd.preprocessing._preprocessor import Preprocessor
from spikegpd.preprocessing.mains._comb import Changes, Comb, chance_score, find_comb
from spikegpd.preprocessing.mains._fit import MainsFit, fit_mains
from spikegpd.preprocessing.mains._parameters import MAINS
from spikegpd.preprocessing.mains._phase import Frequency, is_in_most_cycles, measure_phase
from spikegpd.preprocessing.mains._warm_ups import compile_loops


class FoundMains(NamedTuple):
    """The mains in one window."""

    frequency: Frequency
    #: Its fit, if a search has had to make that already
    fit: MainsFit | None


class MainsTracker:
    """Says, at each step of a stream, whether there is mains and at what frequency.

    It searches the spectrum to find the mains, and then follows its phase, which costs far less.
    It subtracts nothing.
    """

    def __init__(
        self,
        setting: Literal["auto", 50, 60],
        preprocessor: Preprocessor,
        rate_hz: float,
        band_hz: Band,
        low_latency: bool,
        n_processes: int,
    ) -> None:
        #: In samples
        self.window = preprocessor.sizes.block * (
            MAINS.low_latency_window_blocks if low_latency else MAINS.window_blocks
        )
        self._grids_hz = MAINS.grids_hz if setting == "auto" else (setting,)
        self._is_auto = setting == "auto"
        self._preprocessor = preprocessor
        self._rate_hz = rate_hz
        self._band_hz = band_hz
        self._low_latency = low_latency
        self._n_processes = n_processes
        #: The first samples of the steps in which the mains was last looked for, and last found
        self._sought_at = self._found_at = -math.inf
        self._n_searches = 0
        #: The channels on which the last successful search found the mains strongest
        self._strongest: list[int] = []
        #: The channels that it searched, on which the phase is now followed, and their comb
        self._followed: list[int] = []
        self._comb: Comb | None = None
        #: The sample from which the spectrum must be searched again
        self._follow_until = -math.inf

    def is_due(self, sample: int) -> bool:
        """Whether to look for the mains at the step that starts here."""
        has_paused = sample - self._sought_at >= MAINS.search_interval_s * self._rate_hz
        return not self._is_auto or has_paused or self._is_recent(sample)

    def _is_recent(self, sample: int) -> bool:
        return sample - self._found_at <= MAINS.patience_s * self._rate_hz

    def find(self, raw: Array, window_start: int, sample: int, blank: Records) -> FoundMains | None:
        """The mains in the window for the step at `sample`, or None if there is none that matters.

        `raw` is the window: stored samples x channels, from the sample `window_start` on.
        `blank` has the intervals to skip, in samples from there.
        """
        self._sought_at = sample
        if len(raw) * min(MAINS.grids_hz) < MAINS.min_cycles * self._rate_hz:
            return None
        raw = loadable(raw)
        found = self._follow(raw, sample, blank) or self._search(raw, window_start, sample, blank)
        if found is not None and self._comb is not None:
            self._found_at, self._comb = sample, self._comb._replace(hz=found.frequency.hz)
        return found

    def _for_fitting(self, frequency: Frequency) -> Frequency:
        """At low latency a fit is carried into the future, for which its drift is too uncertain."""
        return frequency._replace(drift_hz_per_s=0.0) if self._low_latency else frequency

    def _follow(self, raw: Array, sample: int, blank: Records) -> FoundMains | None:
        """Correct the last frequency by how the phase moves. None if a search is due, or lock is lost."""
        if self._comb is None or sample >= self._follow_until or not self._is_recent(sample):
            return None
        changes = Changes.of(raw, self._followed, self._rate_hz, blank)
        phase = measure_phase(changes, self._comb) if self._comb.fits(changes) else None
        if phase is None or phase.score < chance_score(self._comb.floors.size):
            return None
        is_locked = phase.straying <= MAINS.max_followed_straying and phase.slip <= MAINS.max_slip
        return FoundMains(self._for_fitting(phase.frequency), None) if is_locked else None

    def _search(
        self, raw: Array, window_start: int, sample: int, blank: Records
    ) -> FoundMains | None:
        """Look for a comb in the spectrum, test that it is the mains, and fit it."""
        is_recent, rate_hz = self._is_recent(sample), self._rate_hz
        self._n_searches += 1
        channels = self._channels_to_search(raw, is_recent)
        if self._is_auto and self._n_searches > 1 and not is_recent:
            # Most recordings have no mains, so a glance at the window's end comes first.
            glance = Changes.of(
                raw[-round(MAINS.glance_s * rate_hz) :], channels, rate_hz, NO_BLANK
            )
            if find_comb(glance, self._grids_hz, self._band_hz, rate_hz) is None:
                return None
        changes = Changes.of(raw, channels, rate_hz, blank)
        if (comb := find_comb(changes, self._grids_hz, self._band_hz, rate_hz)) is None:
            return None
        compile_loops(self._n_processes)  # those that only a recording with mains needs
        max_straying = MAINS.max_followed_straying if is_recent else MAINS.max_first_straying
        if (phase := measure_phase(changes, comb)) is None or phase.straying > max_straying:
            return None
        if not is_in_most_cycles(changes, comb, phase):
            return None
        frequency = self._for_fitting(phase.frequency)
        fit = fit_mains(raw, window_start, frequency, blank, self._preprocessor, rate_hz)
        if fit is None:
            return None
        order = np.argsort(-fit.strength, kind="stable")
        self._strongest = [
            c for c in order[: MAINS.n_first_channels].tolist() if fit.strength[c] > 0
        ]
        self._followed, self._comb = channels, comb
        # If far stronger channels have turned up, the next step searches those.
        are_best = fit.strength.max() <= MAINS.stronger_channel_ratio * fit.strength[channels].max()
        self._follow_until = sample + MAINS.following_s * rate_hz if are_best else sample
        return FoundMains(frequency, fit)

    def _channels_to_search(self, raw: Array, is_recent: bool) -> list[int]:
        """Those where the mains was strongest, the noisiest while it is not found, and some in turn."""
        n_channels, is_first = raw.shape[1], self._n_searches == 1
        count = MAINS.n_first_channels if is_first else MAINS.n_later_channels
        if n_channels <= count:
            return list(range(n_channels))
        half, noisiest = count // 2, []
        if not is_recent:
            one_cycle = raw[-round(self._rate_hz / min(MAINS.grids_hz)) :].astype(np.float32)
            with np.errstate(all="ignore"):
                noise = np.fmax(np.square(one_cycle[2:] - one_cycle[:-2]).sum(axis=0), 0)
            noisiest = np.argsort(-noise, kind="stable")[:half].tolist()
        in_turn = (self._n_searches + np.arange(half) * n_channels // half) % n_channels
        return sorted({*self._strongest, *noisiest, *in_turn.tolist()})
