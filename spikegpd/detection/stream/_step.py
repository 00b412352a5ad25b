"""One step of a stream, from the request for its samples to its index of peaks."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from spikegpd._support.types import Array, Float32s, Float64s, Records
from spikegpd._support.workers import Job
from spikegpd.detection._plan import Plan
from spikegpd.detection.peaks import PeakIndex, Scan
from spikegpd.preprocessing import (
    Cycle,
    FoundMains,
    Layout,
    MainsFit,
    Occurrence,
    Patterns,
    Prepared,
    Shared,
    blank_within,
    fit_mains,
    without_artifacts,
    without_mains,
)

#: Gives the stored samples x channels from one sample up to another.
Fetch = Callable[[int, int], Array]


class StepRequest(NamedTuple):
    """All that the scan of a step needs besides its samples. Each pair is a range of samples."""

    own: tuple[int, int]
    #: With the filter's margins
    padded: tuple[int, int]
    #: The window on which to fit the mains, and the mains that was found there
    mains_window: tuple[int, int]
    mains: FoundMains | None
    #: Records of BLANK
    blank: Records
    #: The artifacts of stimuli that touch it
    artifacts: Sequence[Occurrence] = ()

    @property
    def fetched(self) -> tuple[int, int]:
        """The range that covers all the others."""
        return min(self.padded[0], self.mains_window[0]), max(self.padded[1], self.mains_window[1])


class Step:
    """It has no memory of other steps until it is scanned, so any thread or machine can do that."""

    #: After `prepare`
    scan: Scan
    mains: MainsFit | None = None
    #: After `finish`: the noise that its channels share, and the samples for which each pattern lasted
    shared: tuple[Patterns, Float32s] | None = None
    _is_finished = False

    def __init__(self, request: StepRequest, fetch: Fetch) -> None:
        self.request = request
        self.start, self.stop = request.own
        #: The work on it in other threads
        self.jobs: list[Job] = []
        self._raw = fetch(*request.fetched)

    @property
    def cycle(self) -> Cycle | None:
        return self.mains and self.mains.cycle

    def prepare(self, plan: Plan) -> None:
        """Do what needs all channels at once: the mains and the reference. The scan can then run."""
        request, offset = self.request, self.request.fetched[0]
        if request.mains is not None:
            (frequency, fit), (first, last) = request.mains, request.mains_window
            raw, blank = (
                self._raw[first - offset : last - offset],
                blank_within(request.blank, first, last),
            )
            self.mains = fit or fit_mains(
                raw, first, frequency, blank, plan.preprocessor, plan.rate
            )
        first, last = request.padded
        raw = without_mains(
            self._raw[first - offset : last - offset], first, self.cycle, plan.sizes
        )
        self._raw = without_artifacts(raw, first, request.artifacts, plan.rate)
        self._start_scan(plan, None)

    def _start_scan(self, plan: Plan, shared: Shared | None) -> Prepared:
        first, last = self.request.padded
        blank = blank_within(self.request.blank, first, last)
        prepared = plan.preprocessor.prepare(
            self._raw, self.start - first, self.stop - self.start, blank, shared
        )
        keep_traces = plan.settings.waveforms
        self.scan = Scan(
            prepared, plan.sizes, plan.listing, plan.lead_rows, keep_traces=keep_traces
        )
        return prepared

    def finish(self, plan: Plan) -> None:
        """Once the scan has run: if it shows shared noise, subtract that and scan again."""
        if self._is_finished:
            return
        # A reference has removed the steady noise, and leaves the wires agreeing in other ways.
        seeks_steady = plan.preprocessor.reference is None
        if plan.settings.shared_noise == "auto" and (
            patterns := self.scan.shared_patterns(seeks_steady=seeks_steady)
        ):
            counts = self._start_scan(plan, Shared(patterns, self.start)).shared_samples
            assert counts is not None
            self.shared = patterns, counts
            self.scan.run(0, plan.n_tiles)
        self.scan.finish()
        self._is_finished = True
        del self._raw

    def prepare_and_scan(self, plan: Plan) -> None:
        self.prepare(plan)
        self.scan.run(0, plan.n_tiles)
        self.finish(plan)


class IndexedStep(NamedTuple):
    """What the first half of the engine hands to the second."""

    scan: Scan
    #: Blocks x channels: the local noise SD, in stored units
    noise: Float64s
    #: None if the step has no peak
    peaks: PeakIndex | None
    #: The sample after the step's last, and that before which its events are final
    stop: int
    settled: int
    is_last: bool
    #: The channels' layout, if this step has changed what is known of their links
    new_layout: Layout | None
