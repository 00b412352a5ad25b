"""The footprints of one stream, and the events that they give."""

import numpy as np

from spikegpd._support.simd import LANES, aligned_empty
from spikegpd._support.types import Bools, Float64s, Int64s, Records
from spikegpd._support.workers import Share
from spikegpd.detection.events._envelope import FilterSpans
from spikegpd.detection.events._far_field import FarFields, FarTiles
from spikegpd.detection.events._far_field_loops import (
    add_to_far_waveforms,
    choose_wide_footprints,
    without_far_copies,
)
from spikegpd.detection.events._footprint_loops import add_to_waveforms, assign_to_footprints
from spikegpd.detection.events._nearby_loops import Nearby
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.detection.events._records import EVENT, FOOTPRINT, N_FEATURES, Footprints
from spikegpd.detection.events._search_loops import Setup, begin_search, latest_events, search
from spikegpd.detection.events._timing_loops import choose_lobes, update_usual_signs
from spikegpd.detection.peaks import NeighbourTiles, PeakIndex

NO_EVENTS = np.zeros(0, EVENT)
#: Room for this many waveforms a channel is asked for at first. It costs nothing until it is used.
FIRST_WAVEFORMS = 4


class EventFinder:
    """Finds the events in each step's peaks, and learns footprints from them in turn.

    `stride` is that of the decimated traces, and `polarity` the sign of the peaks that count, or 0.
    Without `favours_usual_sign`, each event is found at its very largest peak, as a threshold
    in the channel's unit needs. With `far`, footprints may reach beyond the radius.
    """

    def __init__(
        self,
        near: NeighbourTiles,
        spans: FilterSpans,
        gains: Float64s,
        *,
        stride: int,
        step_s: float,
        polarity: int = 0,
        favours_usual_sign: bool = True,
        far: FarTiles | None = None,
    ) -> None:
        self._setup = Setup(near, spans, gains)
        self._stride = stride
        self._polarity = polarity
        self._kept_fraction = float(np.exp(-step_s / EVENTS.forgetting_s))
        self._usual_sign = np.zeros(len(gains), np.int64)
        self._usual_sign_bonus = EVENTS.usual_sign_bonus if favours_usual_sign else 1.0
        self._n_steps_learnt = 0
        self._known = self._no_footprints()
        self._nearby = Nearby.empty(0)
        n_far_rows = 2 * int(EVENTS.far_reach_fraction * spans.reach / stride) + 1
        self._far = None if far is None else FarFields.empty(far, n_far_rows)

    @property
    def near(self) -> NeighbourTiles:
        return self._setup.near

    @property
    def footprints(self) -> Footprints:
        return self._known

    def _no_footprints(self) -> Footprints:
        (n_channels, n_tiles), n_side = (
            self.near.tiles.shape,
            self._setup.spans.reach // self._stride,
        )
        table = np.zeros((n_channels, EVENTS.n_slots), FOOTPRINT)
        table["waveform"] = table["far_waveform"] = -1
        waveforms = FIRST_WAVEFORMS * n_channels, n_tiles, 2 * n_side + 1, LANES
        return Footprints(
            table=table,
            features=np.zeros((*table.shape, N_FEATURES), np.float32),
            waveforms=aligned_empty(waveforms),
            usual_sign=self._usual_sign,
            usual_sign_bonus=self._usual_sign_bonus,
        )

    def regroup(self, near: NeighbourTiles) -> None:
        """Start afresh on each channel whose neighbours have changed."""
        old, self._setup = self.near, self._setup._replace(near=near)
        if near.tiles.shape != old.tiles.shape:
            self._known = self._no_footprints()
        else:
            changed = ((near.tiles != old.tiles) | (near.lanes != old.lanes)).any(axis=1)
            self._known.table["n_recent"][changed] = self._known.table["n_averaged"][changed] = 0

    def find(
        self,
        index: PeakIndex,
        earlier: Records,
        span: tuple[float, float],
        min_height_sd: float = 0.0,
    ) -> tuple[Records, Records]:
        """The events within a `span` of samples, given the `earlier` ones, which stand as they are.

        Also return the events that reach beyond the span's end, as the next span's earlier ones.
        """
        room = len(index.peaks) + 1
        keys, events = np.empty(room, np.int64), np.empty(room, EVENT)
        if room > len(self._nearby.keys):
            self._nearby = Nearby.empty(2 * room)
        spare = self._nearby.keys
        keys = keys[: begin_search(index.peaks, self._known, min_height_sd, keys, spare)]
        scratch = np.empty(N_FEATURES, np.float32), self._nearby
        # A spike just after the span may have a far copy within it.
        searched = span if self._far is None else (span[0], np.inf)
        count = search(index, self._setup, self._known, keys, earlier, searched, scratch, events)
        if self._far is not None:
            count = without_far_copies(
                index, self._known, self._far, earlier, events[:count], span[1]
            )
        events = events[:count]
        return events, latest_events(earlier, events, span[1] - self._setup.spans.reach)

    def prime(self, index: PeakIndex, share: Share) -> None:
        """Learn from a step's large events before all its events are looked for."""
        large, _ = self.find(index, NO_EVENTS, (0.0, np.inf), EVENTS.min_averaged_sd)
        self.learn(index, large, share)

    def learn(self, index: PeakIndex, events: Records, share: Share) -> None:
        """Update the footprints and their timing with the events that were found in a step."""
        (near, spans, _), known = self._setup, self._known
        slots = np.empty(len(events), np.int64)
        scratch = np.zeros(known.table.shape, np.int64), np.empty(N_FEATURES, np.float32)
        n_waveforms = assign_to_footprints(
            index, near.nearest, known, events, self._kept_fraction, scratch, slots
        )
        if n_waveforms > len(known.waveforms):
            waveforms = aligned_empty((2 * n_waveforms, *known.waveforms.shape[1:]))
            waveforms[: len(known.waveforms)] = known.waveforms
            known = self._known = known._replace(waveforms=waveforms)
        self._n_steps_learnt += 1
        retimes_all = self._n_steps_learnt % EVENTS.retiming_steps == 0
        changed = np.zeros(known.table.shape, bool)

        def average(first_tile: int, stop_tile: int) -> None:
            tiles = first_tile, stop_tile
            add_to_waveforms(
                index, near, spans, known, (events, slots), tiles, retimes_all, changed
            )

        share(average)
        if self._far is not None:
            self._far = self.learn_far_fields(self._far, index, (events, slots), share)
        if np.count_nonzero(changed):
            self.retime(changed)

    def learn_far_fields(
        self, far: FarFields, index: PeakIndex, assigned: tuple[Records, Int64s], share: Share
    ) -> FarFields:
        """Add events, with the slots to which they are assigned, to the waveforms beyond the radius."""
        known, spans = self._known, self._setup.spans
        far = far.with_room(choose_wide_footprints(known, far, spans, self._stride, assigned))
        updates_all = self._n_steps_learnt % EVENTS.far_update_steps == 0
        share(
            lambda *tiles: add_to_far_waveforms(
                index, spans, known, far, assigned, tiles, updates_all
            )
        )
        return far

    def retime(self, changed: Bools) -> None:
        """Choose the lobes on which the footprints marked in `changed`, channels x slots, are timed."""
        known, scratch = self._known, np.empty((2, self._known.waveforms.shape[2]), np.float32)
        choose_lobes(known, self.near, self._stride, self._polarity, changed, scratch)
        if update_usual_signs(known, self.near.nearest, np.zeros((len(changed), 2)), changed):
            choose_lobes(known, self.near, self._stride, self._polarity, changed, scratch)


class EventCursor:
    """Moves through a stream's steps from the sample `origin`, and gives each event once."""

    def __init__(self, finder: EventFinder, origin: int) -> None:
        self._finder = finder
        self._earlier = NO_EVENTS
        self._settled = float(origin)

    def advance(self, index: PeakIndex | None, stop: float) -> Records:
        """The events from where the cursor stands up to the sample `stop`."""
        events, span, self._settled = NO_EVENTS, (self._settled, float(stop)), float(stop)
        if index is not None:
            events, self._earlier = self._finder.find(index, self._earlier, span)
        return events
