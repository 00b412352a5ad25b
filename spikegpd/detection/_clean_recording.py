"""A recording of what the detector sees, worked out on demand."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from spikegpd._support.tasks import Tasks
from spikegpd._support.types import Array
from spikegpd.detection._empty_result import checked_header, with_band
from spikegpd.detection._plan import Plan
from spikegpd.detection.peaks import CommonEventFilter
from spikegpd.detection.stream import Stream, adapted
from spikegpd.preprocessing import MAINS, Traces
from spikegpd.readers import Line, Recording, Selection
from spikegpd.results import CLEANING_TABLES, Spikes, traces_of


class CleanRecording(Selection):
    """The filtered traces of `whole` as float32 in each channel's unit, and 0 where masked.

    Only the detector finds the mains, shared noise and events on all wires. So it searches the page
    of the signal in which a read falls. Pages lie on a grid, so the order of the reads changes nothing.
    """

    def __init__(self, whole: Recording, plan: Plan) -> None:
        super().__init__(whole)
        self._first_plan, self._first_header = plan, checked_header(whole, plan)
        #: In samples. The mains is looked for at the start of each page.
        self._page = plan.step * -int(-MAINS.search_interval_s * plan.rate // plan.step)
        #: By segment and page: what was subtracted and masked there
        self._found: dict[tuple[int, int], Spikes] = {}
        #: Only one page's traces are kept, since they hold its cycles of the mains.
        self._latest: tuple[tuple[int, int], Traces] | None = None
        self.gains, self.offsets = np.ones(self.n_channels), np.zeros(self.n_channels)
        self.warnings = list(self._first_header.warnings)
        self.source = {"paths": [], "options": {}}  # no file holds these samples
        band = "{:g} to {:g} Hz".format(*plan.band) if plan.band else "unfiltered"
        band = band if plan.band_source else "in the band that suits its spikes"
        self.description = f"{whole.description}, preprocessed ({band})"
        if plan.layout.mapped:
            self.positions = plan.layout.positions
        if plan.settings.groups is not None:
            self.channel_groups = tuple(map(str, plan.layout.groups))
        if plan.preprocessor.reference is not None:  # which has aligned the channels in time
            self._sample_shifts = np.zeros(self.n_channels)

    @cached_property
    def _plan(self) -> Plan:
        """The band and the artifacts are learnt from the signal, at the first read."""
        return adapted(self._first_plan, self._first_header, self._whole)

    @cached_property
    def _header(self) -> Spikes:
        return with_band(self._first_header, self._plan)

    @cached_property
    def _needs_search(self) -> bool:
        plan = self._plan
        subtracts = plan.settings.mains != "off" or plan.settings.shared_noise != "off"
        has_artifacts = bool(plan.artifacts.occurrences)
        return subtracts or has_artifacts or CommonEventFilter(plan.layout, plan.rate).is_possible

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        clean, step = np.empty((stop - start, self.n_channels), np.float32), self._plan.step
        for edge in range(start // step * step, stop, step):
            first, last = max(edge, start), min(edge + step, stop)
            traces = self._traces(segment, edge // self._page)
            clean[first - start : last - start] = traces.read_as_detected(first, last, segment)
            np.nan_to_num(clean[first - start : last - start], copy=False)
        return clean

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        step = self._plan.step  # all channels of a long stretch might not fit in memory
        pieces = ((first, min(first + step, stop)) for first in range(start, stop, step))
        return np.concatenate([self.read_raw(*piece, segment)[:, columns] for piece in pieces])

    def _lines(self, segment: int) -> dict[str, Line]:
        return self._whole._lines(segment)

    def _traces(self, segment: int, page: int) -> Traces:
        key, latest = (segment, page), self._latest
        if latest is None or latest[0] != key:
            if key not in self._found:
                self._found[key] = self._search(segment, page)
            latest = self._latest = key, traces_of(self._found[key], self._whole)
        return latest[1]

    def _search(self, segment: int, page: int) -> Spikes:
        if not self._needs_search:
            return self._header
        # It starts a page early, so that the mains is being followed when this page begins.
        origin, stop = max(page - 1, 0) * self._page, (page + 1) * self._page
        stream = Stream(self._plan, self._header, segment, origin)
        found = stream.read(self._whole, Tasks(1), lambda _: None, stop + self._plan.step)
        return replace(self._header, **{name: getattr(found, name) for name in CLEANING_TABLES})
