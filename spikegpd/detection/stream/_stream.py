"""One segment as a stream: its ring of samples, its gaps and its baseline."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spikegpd._support.tasks import Tasks
from spikegpd._support.types import Array
from spikegpd._support.workers import Workers
from spikegpd.calibration import CALIBRATION, as_table, baseline_samples, frozen
from spikegpd.detection._empty_result import empty_result, with_band, with_groups
from spikegpd.detection._parameters import STREAM
from spikegpd.detection._plan import Plan, make_plan
from spikegpd.detection.channel_links import ChannelPairs
from spikegpd.detection.diagnostics import (
    DIAGNOSTICS,
    NoiseChange,
    result_warnings,
    sudden_changes,
    wrong_cast,
)
from spikegpd.detection.stream._delay_line import DelayLine
from spikegpd.detection.stream._output import Output
from spikegpd.detection.stream._reads import Reads
from spikegpd.detection.stream._remote_scans import scanned_steps
from spikegpd.detection.stream._ring import Backlog, Ring
from spikegpd.detection.stream._step import Step
from spikegpd.detection.stream._step_finder import StepFinder
from spikegpd.detection.stream._tick_finder import TickFinder
from spikegpd.detection.stream._warm_ups import compile_loops
from spikegpd.errors import SpikeGPDError, warn
from spikegpd.preprocessing import GAP, MASK, with_gap
from spikegpd.readers import Recording
from spikegpd.results import CLEANING_TABLES, Spikes, ThresholdLog
from spikegpd.settings import DetectionSettings


class Stream:
    """Takes a segment's samples in order, pushed or read, and gives the spikes that have settled.

    `header` is the result without any spikes, and `origin` the first sample.
    """

    #: The samples that wait until the baseline has passed
    _early: Backlog | None = None
    #: Before that, live samples wait for the band and the artifacts of stimuli.
    _delay_line: DelayLine | None = None

    def __init__(self, plan: Plan, header: Spikes, segment: int, origin: int = 0) -> None:
        compile_loops(plan)
        self.header = header
        self.plan = plan
        self._segment = segment
        self._workers = Workers(plan.settings.threads)
        self._output = Output()
        self._ring = Ring(plan.history, plan.n_channels)
        #: The samples that have been pushed, and those that have gone on to the engine
        self._arrived = self._position = origin
        self._open = True
        self._streaming = False
        self._finder = self._new_finder()
        self._said: list[str] = list(header.warnings)

    @classmethod
    def live(
        cls, source: Recording, settings: DetectionSettings, earlier: Spikes | None = None
    ) -> "Stream":
        """For samples that are pushed. `source` describes them, and `earlier` is as for `make_plan`."""
        plan = make_plan(source, settings, earlier)
        stream = cls(plan, empty_result(source, plan), 0)
        stream._streaming, stream._delay_line = True, DelayLine(plan, stream.header)
        stream._follow(stream._delay_line.plan)
        if settings.baseline:
            stream._early = Backlog()
        return stream

    @classmethod
    def for_baseline(cls, plan: Plan, header: Spikes, segment: int, origin: int) -> "Stream":
        """A stream that starts at the baseline's first sample, and fits all of it at once."""
        settings = plan.settings.model_copy(update={"low_latency": False})
        whole = replace(plan, settings=settings, policy=plan.policy.all_at_once())
        return cls(whole, header, segment, origin)

    def _new_finder(self) -> StepFinder | TickFinder:
        if self.plan.settings.low_latency:
            return TickFinder(self.plan, self._output, self._segment, self._position)
        return StepFinder(self.plan, self._workers, self._output, self._segment, self._position)

    @property
    def calibrated(self) -> bool:
        """Whether thresholds are set. Until they are, spikes are held back."""
        return self._finder.spike_stages.calibrator.calibrated

    @property
    def settled(self) -> float:
        """The sample before which all spikes have been put out."""
        return self._output.settled

    @property
    def channel_pairs(self) -> ChannelPairs | None:
        """What has been learnt of which channels share spikes."""
        return self._output.links.pairs() if self._output.links else None

    @property
    def noise_changes(self) -> list[NoiseChange]:
        return self._output.noise_changes

    def push(self, chunk: ArrayLike, start_sample: int | None = None) -> Spikes:
        """Take samples x channels, and return the spikes that have settled since the last call.

        A `start_sample` beyond the samples so far leaves a gap, which the result records.
        """
        samples, start = self.checked(chunk, start_sample)
        self._arrived = start + len(samples)
        if (line := self._delay_line) is None:
            self._pass_on(samples, start)
        else:
            self._pass_on_delayed(line, line.add(samples, start))
        return self._settled()

    def _pass_on_delayed(self, line: DelayLine, ready: list[tuple[Array, int]]) -> None:
        if line.plan.band_source != self.plan.band_source:
            self._follow(line.plan)
        for samples, start in ready:
            self._pass_on(samples, start)
        if line.is_idle:
            self._delay_line = None

    def _follow(self, plan: Plan) -> None:
        """Take another plan, before any sample has reached the engine."""
        self.plan = plan
        self.header = with_band(self.header, plan)
        self._ring, self._finder = Ring(plan.history, plan.n_channels), self._new_finder()

    def _pass_on(self, samples: Array, start: int) -> None:
        if self._early is None:
            self.accept(samples, start)
        else:
            self._early.append(samples, start)
            if start + len(samples) >= baseline_samples(self.plan.settings, self.plan.rate)[1]:
                self._freeze()

    def accept(self, samples: Array, start: int) -> None:
        """Take checked samples that begin at the sample `start`."""
        if start != self._position:
            self._skip_to(start)
        self._append(len(samples), lambda at, n: self._ring.write(self._position, samples[at:][:n]))

    def _freeze(self) -> None:
        """Set the thresholds on the baseline, and then go through all that was kept."""
        early, plan = self._early or Backlog(), self.plan
        first, last = baseline_samples(plan.settings, plan.rate)
        probe = self.for_baseline(plan, self.header, 0, first)
        for samples, start in early:
            part = samples[max(first - start, 0) : max(last - start, 0)]
            if len(part):
                probe.accept(part, max(start, first))
        try:
            self.plan = plan.with_fixed(frozen([probe.flush()]))
        except SpikeGPDError as error:
            # A stream cannot be run again, so its spikes must not be lost.
            warn(f"Thresholds are fitted as usual, not frozen. {error}", self._said)
            settings = self.header.settings | {"baseline": None}
            self.header = replace(self.header, settings=settings, warnings=tuple(self._said))
        self._early = None
        self._finder = self._new_finder()
        for samples, start in early:
            self.accept(samples, start)

    def flush(self) -> Spikes:
        """End the stream, and return the remaining spikes."""
        if (line := self._delay_line) is not None:
            self._pass_on_delayed(line, line.flush())
        if self._early is not None:
            self._freeze()
        if self._open:
            self._open = False
            if self._arrived > self._position:  # the last push was empty, and left a gap
                self._skip_to(self._arrived)
            can_fit = self._position >= CALIBRATION.min_signal_s * self.plan.rate
            if can_fit or self.plan.policy.fixed is not None:
                self._finder.advance(self._ring.read, self._position, end=True)
            self._workers.close()
        return self._settled()

    def read(
        self,
        recording: Recording,
        tasks: Tasks,
        progress: Callable[[int], None],
        stop: int | None = None,
    ) -> Spikes:
        """Go through a whole segment, or up to the sample `stop`. `progress` is told each advance."""
        plan, length = self.plan, recording.n_samples(self._segment)
        length = length if stop is None else min(length, stop)
        ahead = min(
            max(STREAM.values_ahead // (plan.step * plan.n_channels), 1), 2 * self._workers.threads
        )
        done, log, windows = 0, ThresholdLog(), self._output.windows
        log.append(self.header.thresholds)
        reads = Reads(recording, self._segment, length, plan.step)

        def reached(stop: int) -> None:
            nonlocal done
            progress(max(stop - done, 0))
            done = max(stop, done)
            if len(windows) * plan.n_channels >= STREAM.fits_per_table:
                taken = windows[:]  # another thread may be adding one
                log.append(as_table(taken, plan.policy, self._segment))
                del windows[: len(taken)]

        def fetch(start: int, stop: int) -> Array:
            samples = reads(start, stop)
            reached(stop)
            return samples

        def remote_steps() -> Iterator[Step]:
            for step in scanned_steps(
                plan, self._finder.peak_stages, recording, self._segment, length, tasks
            ):
                reached(step.stop)
                yield step

        try:
            if isinstance(self._finder, TickFinder):  # its many small reads come from memory
                for start in range(0, length, plan.step):
                    self.accept(fetch(start, min(start + plan.step, length)), start)
                self._finder.advance(self._ring.read, length, end=True)
            elif tasks.is_remote:
                self._finder.take_scanned(remote_steps())
            else:
                self._finder.advance(fetch, length, end=True, ahead=ahead)
        finally:
            self._workers.close()
        result = self._settled()
        log.append(result.thresholds)
        return replace(result, thresholds=log.table())

    def checked(self, chunk: ArrayLike, start_sample: int | None) -> tuple[Array, int]:
        """The samples of a chunk that may be pushed next, and the number of the first."""
        if not self._open:
            raise SpikeGPDError("This detector has been flushed. Make a new one for a new stream.")
        samples, n = np.asarray(chunk), self.plan.n_channels
        if samples.ndim == 1 and (n == 1 or samples.size == 0):
            samples = samples.reshape(-1, n)
        if samples.ndim != 2 or samples.shape[1] != n or samples.dtype.kind not in "iuf":
            raise SpikeGPDError(
                f"A chunk holds real numbers as samples x {n} channels, and this one holds "
                f"{samples.dtype} in the shape {samples.shape}. Transpose or reshape it."
            )
        start = self._arrived if start_sample is None else start_sample
        if not start >= self._arrived or start != int(start):
            raise SpikeGPDError(
                f"start_sample is {start}, and must be a whole number from {self._arrived}, where "
                "the stream stands. If the clock was reset, flush and make a new detector."
            )
        return samples, int(start)

    def _append(self, count: int, write: Callable[[int, int], None]) -> None:
        """Store `count` samples in as many pieces as the ring needs, and work on them."""
        at = 0
        while at < count:
            n = min(count - at, self._ring.capacity - (self._position - self._finder.needed_from))
            write(at, n)
            at, self._position = at + n, self._position + n
            self._finder.advance(self._ring.read, self._position, end=False)

    def _skip_to(self, sample: int) -> None:
        """Leave a gap up to this sample. A short one is masked, and a long one ends the engine."""
        stages, start, stop = self._finder.peak_stages, self._position, sample
        if start > stages.origin and stop - start <= STREAM.long_gap_s * self.plan.rate:
            current = stages.blank[stages.blank["stop"] > self._finder.needed_from]
            stages.blank = with_gap(current, start, stop)
            self._append(stop - start, lambda _, n: self._ring.write_zeros(self._position, n))
            return
        self._finder.advance(self._ring.read, start, end=True)
        rows = [(start, stop, c, GAP) for c in range(self.plan.n_channels)]
        self._output.masks.append(np.array(rows, MASK))
        self._position = self._output.settled = stop
        self._finder = self._new_finder()

    def _casts(self, part: Spikes) -> list[str]:
        """The warning of a wrong cast, if the latest samples of a masked channel show one."""
        if not len(part.masks):
            return []
        window = min(round(DIAGNOSTICS.cast_window_s * self.plan.rate), self._ring.capacity)
        first = max(self._position - window, self._finder.peak_stages.origin)
        text = wrong_cast(self._ring.read(first, self._position)[:, part.masks.channel[-1]])
        return [text] if text else []

    def _settled(self) -> Spikes:
        """What has settled since the last call, as a result."""
        output = self._output
        fields = output.take_fields(self._segment, self.plan.policy, self.plan.gains)
        if self._streaming:
            fields["segment_lengths"] = np.array([self._arrived])
        if output.layout is not None and output.layout.links is not self.header.channel_links:
            self.header = with_groups(self.header, output.layout)
        result = replace(self.header, **fields)
        if self._streaming and (
            any(name in fields for name in ("thresholds", *CLEANING_TABLES)) or not self._open
        ):
            changed = list(sudden_changes(result, output.noise_changes))
            output.noise_changes.clear()
            for text in (*self._casts(result), *result_warnings(result, whole=False), *changed):
                warn(text, self._said)
            self.header = replace(self.header, warnings=tuple(self._said))
            result = replace(result, warnings=self.header.warnings)
        return result
