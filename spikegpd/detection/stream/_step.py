"""One step of a stream, from the request for its samples to its index of peaks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from spikegpd._support.types import Array, Float64s, Records
from spikegpd._support.workers import Job
from spikegpd.detection._plan import Plan
from spikegpd.detection.peaks import PeakIndex, Scan
from spikegpd.preprocessing import Cycle, without_mains

#: Gives the stored samples x channels from one sample up to another.
Fetch = Callable[[int, int], Array]


class StepRequest(NamedTuple):
    """All that the scan of a step needs besides its samples."""

    start: int
    stop: int
    #: The samples to fetch: the step with the filter's margins
    first: int
    last: int
    #: Records of BLANK, counted from `first`
    blank: Records
    cycle: Cycle | None


@dataclass
class Step:
    start: int
    scan: Scan
    cycle: Cycle | None
    #: The scan's work in other threads
    jobs: list[Job] = field(default_factory=list)
    #: Blocks x channels: the local noise SD in stored units, once the blocks after it are scanned
    noise: Float64s = field(init=False)
    index: PeakIndex | None = field(init=False)

    @classmethod
    def of(cls, plan: Plan, request: StepRequest, fetch: Fetch) -> "Step":
        """A step whose scan is ready to run."""
        start, stop, first, last, blank, cycle = request
        raw = without_mains(fetch(first, last), first, cycle, plan.sizes)
        prepared = plan.preprocessor.prepare(raw, start - first, stop - start, blank)
        keep_traces = plan.settings.waveforms
        scan = Scan(prepared, plan.sizes, plan.listing, plan.lead_rows, keep_traces=keep_traces)
        return cls(start, scan, cycle)

    @property
    def stop(self) -> int:
        return self.start + self.scan.length
