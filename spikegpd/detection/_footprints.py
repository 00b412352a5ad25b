"""The footprints of one stream, and the events that they give."""

import numpy as np

from spikegpd._types import Array
from spikegpd.calibration import HEIGHT, HOME, SAMPLE, TOP
from spikegpd.detection._envelope import Scales
from spikegpd.detection._events import (
    CENTRE,
    COLUMNS,
    PEAK,
    SIZE,
    USUAL_BONUS,
    WIDTH,
    find_events,
    in_order,
)
from spikegpd.detection._footprint_loops import (
    CORE_SIZE,
    LARGE,
    SLOTS,
    Footprints,
    average,
    gather,
)
from spikegpd.detection._plan import Plan
from spikegpd.detection._stretch import Neighbourhood, Stretch
from spikegpd.detection._timing import choose_lobes, update_usual_signs
from spikegpd.preprocessing import Layout

NO_EVENTS = np.zeros((0, COLUMNS))
#: A footprint whose neuron falls silent gives way over this time.
FORGETTING_SECONDS = 60.0


class FootprintLearner:
    """Learns from each stretch in turn. Stretches lie on a grid, so chunks change nothing."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._kept = np.float32(np.exp(-plan.step / plan.rate / FORGETTING_SECONDS))
        #: The sign on which each channel's spikes are timed, and 0 until one is known
        self._usual = np.zeros(plan.n_channels, np.int64)
        # A plain threshold must meet each spike's very largest peak.
        self._bonus = 1.0 if plan.policy.absolute else USUAL_BONUS
        self._start(plan.neighbourhood)

    def _start(self, near: Neighbourhood) -> None:
        shape = self._plan.n_channels, SLOTS
        rows = 2 * (self._plan.scales.reach // self._plan.preprocessor.sizes.stride) + 1

        def table(*more: int) -> Array:
            return np.zeros((*shape, *more), np.float32)

        self._near = near
        self._placed = 0
        self._known = Footprints(
            recent=table(),
            height=table(),
            width=table(),
            core=table(CORE_SIZE),
            averaged=table(),
            size=table(),
            place=np.full(shape, -1),
            timing=table(4),
            waveforms=np.empty((0, near.tiles.shape[1], rows, 8), np.float32),
        )

    def regroup(self, layout: Layout) -> None:
        """Start afresh on each channel whose neighbours have changed."""
        old, near = self._near, Neighbourhood.of(layout, self._plan.rate)
        if near.tiles.shape != old.tiles.shape:
            self._start(near)
        else:
            changed = ((near.tiles != old.tiles) | (near.lanes != old.lanes)).any(axis=1)
            self._known.recent[changed] = self._known.averaged[changed] = 0
            self._near = near

    def learn(self, stretches: list[Stretch]) -> None:
        """Take in the large events that no larger one could explain."""
        gathered = []
        for stretch in stretches:
            self._known.recent[:] *= self._kept
            events = self._dominant(stretch)
            gathered.append((stretch, events, gather(stretch, self._near, self._known, events)))
            self._make_room()
            changed = average(
                stretch, self._near, self._plan.scales, self._known, *gathered[-1][1:]
            )
            self._choose_lobes(changed)
        if update_usual_signs(self._known, self._near, self._usual, changed):
            self._choose_lobes(changed)

    def _dominant(self, stretch: Stretch) -> Array:
        order, high = in_order(stretch, self._usual, self._bonus)
        order = order[:high]
        events = self._events(
            stretch, NO_EVENTS, order[np.abs(stretch.height[order]) >= LARGE], 0.0, False
        )
        events = events[np.abs(events[:, HEIGHT]) >= np.maximum(LARGE, 0.9 * events[:, SIZE])]
        events = events[np.argsort(events[:, SAMPLE], kind="stable")]
        return np.column_stack(
            [
                events[:, HOME],
                events[:, CENTRE] - stretch.first,
                events[:, WIDTH],
                np.copysign(events[:, SIZE], events[:, TOP]),
            ]
        )

    def _make_room(self) -> None:
        known = self._known
        new = (known.place < 0) & (known.recent > 1)
        if count := int(new.sum()):
            known.place[new] = self._placed + np.arange(count)
            self._placed += count
            if self._placed > len(known.waveforms):
                waveforms = np.empty((2 * self._placed, *known.waveforms.shape[1:]), np.float32)
                waveforms[: len(known.waveforms)] = known.waveforms
                self._known = known._replace(waveforms=waveforms)

    def _choose_lobes(self, changed: Array) -> None:
        stride = self._plan.preprocessor.sizes.stride
        choose_lobes(self._known, self._near, stride, self._usual, self._plan.sign, changed)

    def events(self, stretch: Stretch, earlier: Array, start: float) -> Array:
        """The events of a stretch from the sample `start` on, given those before it."""
        return self._events(
            stretch, earlier, in_order(stretch, self._usual, self._bonus)[0], start, True
        )

    def _events(
        self, stretch: Stretch, earlier: Array, order: Array, start: float, learnt: bool
    ) -> Array:
        plan = self._plan
        return find_events(
            stretch,
            self._near,
            plan.scales,
            self._known,
            self._usual,
            self._bonus,
            plan.gains,
            earlier,
            order,
            start,
            learnt,
        )


class EventCursor:
    """Moves through a stream's stretches, and gives each event once."""

    def __init__(self, footprints: FootprintLearner, scales: Scales, origin: int) -> None:
        self._footprints = footprints
        self._reach = scales.reach
        self._earlier = NO_EVENTS
        #: The events before this sample have been given.
        self.settled = float(origin)

    def advance(self, stretch: Stretch, stop: float) -> Array:
        """The events up to `stop`. The stretch holds the peaks from `settled` on."""
        events = self._footprints.events(stretch, self._earlier, self.settled)
        events = events[events[:, SAMPLE] < stop]
        recent = events[events[:, PEAK] >= stop - self._reach]
        self._earlier = np.concatenate(
            [self._earlier[self._earlier[:, PEAK] >= stop - self._reach], recent]
        )
        self.settled = stop
        return events
