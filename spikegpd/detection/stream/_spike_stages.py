"""The second half of the engine: from each step's index of peaks to spikes.

1. `_find_events` keeps one peak for each spike, and the footprints learn from those.
2. `_calibrate` counts their heights, and refits the thresholds.
3. `emit` puts out the events that pass. A peak finder says when.

The generators yield None where a live stream may be let through.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Float32s, Records
from spikegpd._support.workers import Share
from spikegpd.calibration import Calibrator, TileRunner
from spikegpd.detection._plan import Plan
from spikegpd.detection._waveforms import snippets
from spikegpd.detection.events import EventCursor
from spikegpd.detection.peaks import NeighbourTiles
from spikegpd.detection.stream._output import Output
from spikegpd.detection.stream._step import IndexedStep
from spikegpd.preprocessing import Layout


class Events(NamedTuple):
    """The records of EVENT before the sample `stop`, whatever their heights."""

    records: Records
    stop: float
    #: For `waveforms`: samples x channels in stored units, from the sample `first` on
    traces: Float32s
    first: int


class SpikeStages:
    """Takes the steps of one unbroken run of samples, from the sample `origin` on."""

    def __init__(
        self, plan: Plan, output: Output, origin: int, each_tile: TileRunner, share: Share
    ) -> None:
        #: The sample up to which thresholds are fitted
        self.fitted = origin
        self.event_finder = plan.event_finder()
        self.calibrator = Calibrator(
            plan.policy, plan.layout, plan.gains, plan.sizes, origin, each_tile
        )
        self._plan = plan
        self._output = output
        self._share = share
        self._cursor = EventCursor(self.event_finder, origin)
        #: The steps that wait for the warm-up to end
        self._waiting: list[IndexedStep] = []
        self._n_steps_done = 0
        self._recent_traces: Float32s = np.zeros((0, plan.n_channels), np.float32)
        if output.layout is not None:  # what was learnt before a long gap still holds
            self._regroup(output.layout)

    def take(self, step: IndexedStep) -> Iterator[Events | None]:
        """The first steps wait for each other, so that none is searched with nothing learnt.

        Footprints are learnt from the events that were found, and in advance only while there are none.
        """
        self._waiting.append(step)
        unprimed = [step] if self._n_steps_done == 0 else []
        if step.new_layout is not None:
            self._regroup(step.new_layout)
            unprimed = self._waiting
        for earlier in unprimed:
            if earlier.peaks is not None:
                self.event_finder.prime(earlier.peaks, self._share)
                yield None
        n_steps = self._n_steps_done + len(self._waiting)
        if n_steps < self._plan.policy.warm_up_steps and not step.is_last:
            return
        ready, self._waiting = self._waiting, []
        for earlier in ready:
            events = self._find_events(earlier)
            yield events
            if not unprimed and earlier.peaks is not None:
                self.event_finder.learn(earlier.peaks, events.records, self._share)
            yield from self._calibrate(earlier, events.records)

    def _regroup(self, layout: Layout) -> None:
        self.calibrator.layout = layout
        n_tiles_near = self.event_finder.near.tiles.shape[1]
        self.event_finder.regroup(NeighbourTiles.of(layout, self._plan.rate, n_tiles_near))

    def _find_events(self, step: IndexedStep) -> Events:
        traces = step.scan.measures.traces
        if self._plan.settings.waveforms:
            traces = np.concatenate([self._recent_traces, traces])
            self._recent_traces = traces[-2 * self._plan.spans.reach :]
        records = self._cursor.advance(step.peaks, step.settled)
        return Events(records, float(step.settled), traces, step.stop - len(traces))

    def _calibrate(self, step: IndexedStep, events: Records) -> Iterator[None]:
        plan, calibrator, measures = self._plan, self.calibrator, step.scan.measures
        calibrator.add(events, step.noise, measures.noise, measures.quantisation_step)
        if plan.settings.mad_factor:
            calibrator.add_magnitudes(step.scan.magnitudes(plan.rate))
        self._n_steps_done += 1
        is_due = step.is_last or self._n_steps_done % plan.policy.steps_per_interval == 0
        if is_due and calibrator.close_interval(last=step.is_last):
            yield from calibrator.refit()
            self._output.windows.append(calibrator.adopt(self.fitted, step.stop, last=step.is_last))
            self.fitted = step.stop

    def emit(self, events: Events) -> None:
        """Put out the events that pass the latest thresholds."""
        plan, passing = self._plan, self.calibrator.passing(events.records)
        self._output.settled = events.stop
        if not len(passing):
            return
        self._output.spikes.append(passing)
        if plan.settings.waveforms:
            nearby = plan.layout.nearest[passing["channel"]]
            stored = snippets(events.traces, passing["sample"] - events.first, nearby, plan.rate)
            waveforms = stored * plan.gains[nearby][:, None] + 0.0  # which has no -0
            self._output.waveforms.append(waveforms.astype(np.float32))
