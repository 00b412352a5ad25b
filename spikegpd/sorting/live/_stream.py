"""A stream whose spikes are labelled with the units of an earlier result."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from spikegpd._support.tasks import Tasks
from spikegpd._support.types import Array
from spikegpd.detection import Stream, cut_waveforms, load_loops
from spikegpd.errors import SpikeGPDError, some, warn
from spikegpd.readers import Recording
from spikegpd.results import Sorting, Spikes, concatenate
from spikegpd.settings import DetectionSettings, VerdictSettings
from spikegpd.sorting._assemble import detected_fields
from spikegpd.sorting.live._alarm import Alarm
from spikegpd.sorting.live._recent import Recent
from spikegpd.sorting.live._tracker import UnitTracker
from spikegpd.sorting.matching import (
    Labelled,
    differs,
    followed_gains,
    gain_warning,
    joined,
    unlabelled,
)
from spikegpd.sorting.model import (
    FEATURE_CHANNELS,
    MODEL,
    Chunk,
    Detected,
    Excerpt,
    Group,
    SavedUnits,
    basis_of,
    feature_channels,
    inherited,
    inherited_period,
    measure_frame,
    sorting_band,
    thinning,
    to_arrays,
)
from spikegpd.sorting.quality import reassessed

#: At low latency a chunk lasts `TICK_SECONDS`, and the signal is read `LOOK_AHEAD_SECONDS` beyond
#: its end.
TICK_SECONDS = 0.004
LOOK_AHEAD_SECONDS = 0.008
#: The look-ahead without low latency, which exceeds any template and the filter's reach
FAR_AHEAD_SECONDS = 0.25
#: The detector's spikes that a chunk needs lie within these seconds of it.
DETECTED_SECONDS = 0.003
JOINED_PARTS = 1000


class SortedStream:
    """The sorting counterpart of the detector's `Stream`.

    Chunks lie on a fixed grid, so the result does not depend on how the samples arrive.
    """

    def __init__(
        self,
        source: Recording,
        settings: DetectionSettings,
        earlier: Sorting,
        verdicts: VerdictSettings,
        *,
        judge: bool = True,
    ) -> None:
        """With `judge`, the result of `flush` has the quality of the whole stream."""
        if source.channel_names != earlier.channel_names:
            raise SpikeGPDError(
                f"The units are from the channels {some(earlier.channel_names)}, and the stream has "
                f"{some(source.channel_names)}. Choose the same channels, in the same order."
            )
        settings = inherited(earlier, settings, source)
        self._detector = Stream.live(
            source, settings.model_copy(update={"waveforms": False}), earlier
        )
        self._plan = plan = self._detector.plan
        self._saved = SavedUnits(earlier, source, plan)
        self._waveforms = settings.waveforms
        band = sorting_band(plan)
        self._used = {
            "units": "given",
            "refractory_period": inherited_period(earlier, verdicts),
            "sorting_band": band and list(band),
            "waveforms": self._waveforms,
        }
        self._recent = Recent(plan, self._detector.header, band)
        self._step = thinning(band, plan.rate)
        quick = settings.low_latency
        self._size = self._samples(TICK_SECONDS if quick else MODEL.chunk_s)
        self._ahead = self._samples(LOOK_AHEAD_SECONDS if quick else FAR_AHEAD_SECONDS)
        #: Sample indices: the start of the next chunk, the last update of the templates, the next
        #: measurement of the noise, and the update after which old samples were last dropped
        self._cursor = self._updated = self._measured = self._forgotten = 0
        self._trackers: list[UnitTracker] | None = None
        self._noise: list[float | None] = []
        #: Each channel's noise in the first window, relative to that in the units' recording
        self._noise_ratios: Array | None = None
        self._said: list[str] = []
        self._alarm = Alarm(earlier, self._said)
        groups = self._saved.channel_groups(np.ones(plan.n_channels, bool))
        self._channel_groups = [channels for channels in groups if self._saved.units_on(channels)]
        self._basis = basis_of(earlier)
        self._feature_channels = earlier.feature_channels
        if self._feature_channels is None:
            self._feature_channels = np.full((plan.n_channels, FEATURE_CHANNELS), -1)
        self._nothing = unlabelled(Detected.of(self._detector.header))
        self._history: list[Sorting] | None = [] if judge else None
        if quick:  # compile or load the loops now, and not while samples wait
            load_loops()
            for group in filter(None, map(self._saved.group, self._channel_groups)):
                self._tracker(group).rehearse()
        self.header = self._result(self._detector.header, [])

    @property
    def calibrated(self) -> bool:
        return self._detector.calibrated

    @property
    def settled(self) -> float:
        """The sample before which all spikes have been put out."""
        return self._cursor

    def push(self, chunk: ArrayLike, start_sample: int | None = None) -> Sorting:
        samples, start = self._detector.checked(chunk, start_sample)
        # At low latency, feed the detector one tick at a time, so that it cannot use samples that
        # would not yet have arrived.
        size = self._size if self._plan.settings.low_latency else max(len(samples), 1)
        edges = [0, *range(-start % size or size, len(samples), size), len(samples)]
        parts, found = [], []
        for first, last in pairwise(edges):
            self._recent.add_samples(samples[first:last], start + first)
            parts.append(self._detector.push(samples[first:last], start + first))
            found += self._advance(parts[-1], end=False)
        return self._settled(concatenate(parts) if len(parts) > 1 else parts[0], found)

    def flush(self) -> Sorting:
        part = self._detector.flush()
        result = self._settled(part, self._advance(part, end=True), last=True)
        if self._trackers:
            arrays = to_arrays([tracker.group for tracker in self._trackers])
            result = replace(result, model=arrays | {"gains": self._plan.gains})
        if self._history is None:
            return result
        whole = replace(concatenate(self._history), model=result.model)
        return replace(result, quality=reassessed(whole).quality)

    def _samples(self, seconds: float) -> int:
        return self._step * max(round(seconds * self._plan.rate / self._step), 1)

    def _advance(self, part: Spikes, *, end: bool) -> list[Labelled]:
        """Sort each chunk for which the samples and the detector's spikes have arrived."""
        if self._noise_ratios is None and len(part.thresholds):
            self._noise_ratios = self._saved.noise_ratios(part.thresholds.noise[:1])
        recent, found = self._recent, []
        recent.add_findings(part)
        quick = self._plan.settings.low_latency
        if quick and not end and recent.position % self._size:
            return []
        while (first := recent.next_sample(self._cursor)) < recent.position:
            start = first - first % self._size
            stop = start + self._size
            needed = stop + (self._samples(DETECTED_SECONDS) if quick else self._ahead)
            # The first chunk may need a full-length chunk of signal to fit the whitener
            if self._trackers is None:
                needed = max(needed, first + self._samples(MODEL.chunk_s))
            if not end and (
                self._detector.settled < needed or recent.position < stop + self._ahead
            ):
                break
            if self._trackers is None:
                self._trackers = self._start(first)
            found += self._sort(Chunk(0, start, min(stop, recent.position)))
            self._cursor = stop
        return found

    def _start(self, first: int) -> list[UnitTracker]:
        groups = [self._group(channels, first) for channels in self._channel_groups]
        trackers = [self._tracker(group) for group in groups if group.templates]
        self._noise = [None] * len(trackers)
        self._channel_groups = [tracker.group.frame.channels for tracker in trackers]
        self._feature_channels = feature_channels(
            [f.group.frame for f in trackers], self._plan.n_channels
        )
        return trackers

    def _group(self, channels: Array, first: int) -> Group:
        """A group's saved whitener and templates, unless the noise has changed or there are none.

        In those cases the whitener and the gain are fitted on the stream's start.
        """
        plan, saved, ratios = self._plan, self._saved, self._noise_ratios
        ratios = np.ones(plan.n_channels) if ratios is None else ratios
        if (group := saved.group(channels)) and not differs(ratios[channels]).any():
            return group
        last = first + self._samples(MODEL.chunk_s)
        filtered = self._recent.read(first, last, last)[channels]
        detected = self._recent.detected(first, last).on(channels)
        excerpt = Excerpt.of(filtered, first, detected, self._step)
        frame = saved.widened(
            measure_frame(
                lambda own: own,
                [excerpt],
                Tasks(1),
                channels,
                plan.layout,
                plan.rate,
                self._step,
                saved.width,
            )
        )
        piece = frame.whiten(Chunk(0, first, last), first, filtered, detected)
        gains = followed_gains(saved, frame, ratios, [piece])
        if text := gain_warning(gains, frame, saved.earlier.channel_names):
            warn(text, self._said)
        return Group(frame, [t for known in saved.known(frame, gains) for t in known.templates])

    def _tracker(self, group: Group) -> UnitTracker:
        return UnitTracker(group, self._basis, self._saved.earlier.quality.single)

    def _sort(self, chunk: Chunk) -> list[Labelled]:
        recent, trackers = self._recent, self._trackers or []
        if self._plan.settings.low_latency and chunk.start >= self._measured:
            self._measure_noise(chunk.start)
        margin = max((tracker.group.frame.margin for tracker in trackers), default=0)
        first = chunk.start - margin
        filtered = recent.read(first, chunk.stop + margin, chunk.stop + self._ahead)
        detected = recent.detected(first, chunk.stop + self._samples(DETECTED_SECONDS))
        found = []
        for tracker, noise in zip(trackers, self._noise, strict=True):
            frame = tracker.group.frame
            own = detected.on(frame.channels)
            found.append(
                tracker.label(frame.whiten(chunk, first, filtered[frame.channels], own, noise))
            )
        others = unlabelled(recent.detected(chunk.start, chunk.stop))
        if len(others.unit):
            sorted_channels = np.concatenate([[], *self._channel_groups])
            found.append(others.where(~np.isin(others.channel, sorted_channels)))
        if chunk.stop >= self._updated + self._samples(MODEL.chunk_s):
            self._updated = chunk.stop
            for tracker in trackers:
                tracker.update()
                self._alarm.check(tracker, chunk.stop / self._plan.rate)
        return [labelled for labelled in found if labelled is not None]

    def _measure_noise(self, start: int) -> None:
        """Measure the noise on the latest block of signal, as a tick is too short for that."""
        size = self._samples(MODEL.noise_block_s)
        self._measured = start + size
        first = self._recent.next_sample(max(start - size, 0))
        filtered = np.nan_to_num(self._recent.read(first, first + size, first + size))
        for k, tracker in enumerate(self._trackers or []):
            frame = tracker.group.frame
            white = frame.whitener(filtered[frame.channels, :: frame.step])
            self._noise[k] = float(frame.noise_along(white)[0])

    def _settled(self, part: Spikes, found: list[Labelled], *, last: bool = False) -> Sorting:
        result = self._result(part, found)
        if self._forgotten < self._updated:
            self._forgotten = self._updated
            self._recent.forget(self._cursor)
        if self._history is not None and (
            last or len(result) or len(part.masks) or len(part.thresholds)
        ):
            self._history.append(replace(result, waveforms=None, features=None))
            # Join the parts, as each has far more overhead than its spikes
            if len(self._history) % JOINED_PARTS == 0:
                self._history[:] = [concatenate(self._history)]
        return result

    def _result(self, part: Spikes, found: list[Labelled]) -> Sorting:
        earlier, spikes = self._saved.earlier, self._nothing
        if found:
            spikes = joined(found)
            spikes = spikes.where(np.lexsort((spikes.unit, spikes.sample_index)))
        segment: Array = np.zeros(len(spikes.unit), np.int32)
        values = detected_fields(part) | spikes.columns()
        values.update(segment=segment, settings=part.settings | self._used)
        values.update(warnings=(*part.warnings, *self._said))
        result = Sorting(
            **values,
            quality=earlier.quality,
            local_templates=earlier.local_templates,
            template_channels=earlier.template_channels,
            feature_channels=self._feature_channels,
            feature_basis=self._basis,
            model=earlier.model,
        )
        if not self._waveforms:
            return result
        traces = self._recent.visible_traces().in_band(self._plan.band)
        nearest = self._plan.layout.nearest
        cut = cut_waveforms(result, traces, nearest, is_live=True)
        return replace(result, waveforms=cut, waveform_channels=nearest)
