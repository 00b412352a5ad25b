"""The footprints of one stream, and the events that they give."""

from functools import partial

import numpy as np

from spikegpd._support.types import Array
from spikegpd._support.workers import Share
from spikegpd.detection._events import USUAL_BONUS, find_events
from spikegpd.detection._explaining import Signs
from spikegpd.detection._footprint_loops import (
    COLUMNS,
    CORE_SIZE,
    LARGE,
    MEMORY,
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
#: Room for this many waveforms a channel is asked for at first. It costs nothing until it is used.
FIRST_PLACES = 4
#: A footprint whose neuron falls silent gives way over this time.
FORGETTING_SECONDS = 60.0
#: A footprint with all its events changes slowly, and is timed anew once in so many stretches.
RETIMING_STRETCHES = 8
#: One with fewer is timed anew when they have grown by this factor.
GROWN = 1.3


class FootprintLearner:
    """Learns from each stretch in turn. Stretches lie on a grid, so chunks change nothing."""

    def __init__(self, plan: Plan, share: Share) -> None:
        self._plan = plan
        self._share = share
        self._kept = float(np.exp(-plan.step / plan.rate / FORGETTING_SECONDS))
        # A plain threshold must meet each spike's very largest peak.
        bonus = 1.0 if plan.policy.absolute else USUAL_BONUS
        self._signs = Signs(np.zeros(plan.n_channels, np.int64), bonus)
        self._lessons = 0
        self._start(plan.neighbourhood)

    def _start(self, near: Neighbourhood) -> None:
        shape = self._plan.n_channels, SLOTS
        rows = 2 * (self._plan.scales.reach // self._plan.preprocessor.sizes.stride) + 1

        def table(*more: int) -> Array:
            return np.zeros((*shape, *more), np.float32)

        self._near = near
        self._known = Footprints(
            recent=table(),
            height=table(),
            width=table(),
            core=table(CORE_SIZE),
            averaged=table(),
            size=table(),
            place=np.full(shape, -1),
            timing=table(4),
            waveforms=np.empty((FIRST_PLACES * shape[0], near.tiles.shape[1], rows, 8), np.float32),
        )

    def regroup(self, layout: Layout) -> None:
        """Start afresh on each channel whose neighbours have changed."""
        old = self._near
        near = Neighbourhood.of(layout, self._plan.rate, old.tiles.shape[1])
        if near.tiles.shape != old.tiles.shape:
            self._start(near)
        else:
            changed = ((near.tiles != old.tiles) | (near.lanes != old.lanes)).any(axis=1)
            self._known.recent[changed] = self._known.averaged[changed] = 0
            self._near = near

    def prime(self, stretch: Stretch) -> None:
        """Learn from a stretch's large events before all its events are looked for."""
        self.learn(stretch, self.events(stretch, NO_EVENTS, (0.0, np.inf), LARGE)[0])

    def learn(self, stretch: Stretch, events: Array) -> None:
        near, plan, known = self._near, self._plan, self._known
        slots, places = gather(stretch, near, known, events, self._kept)
        if places > len(known.waveforms):
            waveforms = np.empty((2 * places, *known.waveforms.shape[1:]), np.float32)
            waveforms[: len(known.waveforms)] = known.waveforms
            known = self._known = known._replace(waveforms=waveforms)
        self._lessons += 1
        before, changed = known.averaged.copy(), np.zeros(known.averaged.shape, bool)
        self._share(partial(average, stretch, near, plan.scales, known, events, slots, changed))
        if self._lessons % RETIMING_STRETCHES:
            changed &= (before < MEMORY) & (
                known.averaged >= np.minimum(GROWN * before + 0.1, MEMORY)
            )
        if np.count_nonzero(changed):
            self.retime(changed)

    def retime(self, changed: Array) -> None:
        """Choose the lobes on which some footprints are timed, which channels x slots marks."""
        known, near, usual = self._known, self._near, self._signs.usual
        stride, sign = self._plan.preprocessor.sizes.stride, self._plan.sign
        choose_lobes(known, near, stride, usual, sign, changed)
        if update_usual_signs(known, near, usual, changed):
            choose_lobes(known, near, stride, usual, sign, changed)

    def events(
        self, stretch: Stretch, earlier: Array, span: tuple[float, float], lowest: float = 0.0
    ) -> tuple[Array, Array]:
        """As `find_events`, with the footprints as they stand."""
        plan = self._plan
        return find_events(
            stretch,
            self._near,
            plan.scales,
            self._known,
            self._signs,
            plan.gains,
            earlier,
            span,
            lowest,
        )


class EventCursor:
    """Moves through a stream's stretches, and gives each event once."""

    def __init__(self, footprints: FootprintLearner, origin: int) -> None:
        self._footprints = footprints
        self._earlier = NO_EVENTS
        self._settled = float(origin)

    def advance(self, stretch: Stretch | None, stop: float) -> Array:
        """The events from where it stands up to the sample `stop`."""
        events, span, self._settled = NO_EVENTS, (self._settled, float(stop)), float(stop)
        if stretch is not None:
            events, self._earlier = self._footprints.events(stretch, self._earlier, span)
        return events
