"""The detector."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spikegpd._types import Array
from spikegpd.detection import _peaks
from spikegpd.detection._baseline import baseline_samples, frozen
from spikegpd.detection._damage import GAP
from spikegpd.detection._doubts import MIN_SECONDS, doubts
from spikegpd.detection._engine import Engine, Output
from spikegpd.detection._header import blanked, empty_result
from spikegpd.detection._low_latency import LowLatencyEngine
from spikegpd.detection._plan import Plan, make_plan
from spikegpd.detection._ring import Ring
from spikegpd.detection._workers import Workers
from spikegpd.errors import SpikeGPDError, warn
from spikegpd.readers import Recording
from spikegpd.results import Masks, Spikes
from spikegpd.results._spikes import stacked
from spikegpd.settings import DetectionSettings, parse

#: After a longer gap the detector calibrates afresh.
LONG_GAP_SECONDS = 10.0
#: Scans of a file run ahead of the calibration by about this many samples.
SAMPLES_AHEAD = 16_000_000


class _Stream(Recording):
    """Describes samples that are pushed."""

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        raise SpikeGPDError("A stream cannot be read again.")


class StreamingDetector:
    """Finds spikes in chunks of samples as they come. Any chunking gives the same spikes.

    Parameters
    ----------
    channel_names, channel_units, gains
        As for a `Recording`.
    start_time
        The time of sample 0 in seconds.
    **settings
        The detection settings, as for `detect`.
    """

    #: Chunks and their starts, kept until the baseline has passed
    _early: list[tuple[Array, int]] | None = None

    def __init__(
        self,
        sampling_rate: float,
        n_channels: int,
        *,
        channel_names: Sequence[str] | None = None,
        channel_units: str | Sequence[str] = "a.u.",
        gains: ArrayLike = 1.0,
        start_time: float = 0.0,
        **settings: Any,
    ) -> None:
        stream = _Stream(
            sampling_rate=sampling_rate,
            n_channels=n_channels,
            segment_lengths=[0],
            channel_names=channel_names,
            channel_units=channel_units,
            gains=gains,
            segment_starts=start_time,
        )
        stream.description = "a stream"
        self._follow(stream, parse(DetectionSettings, settings))

    @classmethod
    def _like(cls, stream: Recording, settings: DetectionSettings) -> "StreamingDetector":
        detector = cls.__new__(cls)
        detector._follow(stream, settings)
        return detector

    def _follow(self, stream: Recording, settings: DetectionSettings) -> None:
        plan = make_plan(stream, settings)
        if settings.low_latency:
            load_loops()
        self._begin(plan, empty_result(stream, plan), 0)
        self._streaming = True
        if plan.settings.baseline:
            self._early = []

    @classmethod
    def _for_segment(cls, plan: Plan, header: Spikes, segment: int) -> "StreamingDetector":
        detector = cls.__new__(cls)
        detector._begin(plan, header, segment)
        return detector

    @classmethod
    def _for_baseline(cls, plan: Plan, header: Spikes, segment: int) -> "StreamingDetector":
        """A detector that starts where the baseline does, and fits all of it at once."""
        settings = plan.settings.model_copy(update={"low_latency": False})
        whole = replace(
            plan, settings=settings, intervals_per_window=10**9, warm_up_intervals=10**9
        )
        detector = cls._for_segment(whole, header, segment)
        detector._position = baseline_samples(plan)[0]
        detector._engine = detector._new_engine()
        return detector

    def _begin(self, plan: Plan, header: Spikes, segment: int) -> None:
        self._plan, self._header, self._segment = plan, header, segment
        self._workers, self._output = Workers(plan.settings.threads), Output()
        self._ring = Ring(plan.history, plan.n_channels)
        self._position, self._open, self._streaming = 0, True, False
        self._engine = self._new_engine()
        self._said: list[str] = list(header.warnings)

    def _new_engine(self) -> Engine:
        kind = LowLatencyEngine if self._plan.settings.low_latency else Engine
        engine = kind(self._plan, self._workers, self._output, self._segment, self._position)
        engine.blank = blanked(self._header, self._segment)
        return engine

    @property
    def calibrated(self) -> bool:
        """Whether thresholds are set. Until they are, spikes are held back."""
        return self._engine.calibrator.calibrated

    def push(self, chunk: ArrayLike, start_sample: int | None = None) -> Spikes:
        """Take samples x channels, and return the spikes that have settled since the last call.

        A `start_sample` beyond the samples so far leaves a gap, which the result records.
        """
        samples = self._checked(chunk)
        start = self._position if start_sample is None else start_sample
        if not start >= self._position or start != int(start):
            raise SpikeGPDError(
                f"start_sample is {start}, and must be a whole number from {self._position}, where "
                "the stream stands. If the clock was reset, flush and make a new detector."
            )
        if self._early is None:
            self._accept(samples, int(start))
        else:
            self._early.append((samples.copy(), int(start)))
            self._position = int(start) + len(samples)
            if self._position >= baseline_samples(self._plan)[1]:
                self._freeze()
        return self._settled()

    def _accept(self, samples: Array, start: int) -> None:
        if start != self._position:
            self._skip_to(start)
        self._append(len(samples), lambda at, n: self._ring.write(self._position, samples[at:][:n]))

    def _freeze(self) -> None:
        """Set the thresholds on the baseline, and then go through all that was kept."""
        early, plan = self._early or [], self._plan
        first, last = baseline_samples(plan)
        probe = self._for_baseline(plan, self._header, 0)
        for samples, start in early:
            part = samples[max(first - start, 0) : max(last - start, 0)]
            if len(part):
                probe._accept(part, max(start, first))
        try:
            self._plan = plan.with_fixed(frozen([probe.flush()]))
        except (
            SpikeGPDError
        ) as error:  # a stream cannot be run again, so its spikes must not be lost
            warn(f"Thresholds are fitted as usual, not frozen. {error}", self._said)
            settings = self._header.settings | {"baseline": None}
            self._header = replace(self._header, settings=settings, warnings=tuple(self._said))
        self._early, self._position = None, 0
        self._engine = self._new_engine()
        for samples, start in early:
            self._accept(samples, start)

    def flush(self) -> Spikes:
        """End the stream, and return the remaining spikes."""
        if self._early is not None:
            self._freeze()
        if self._open:
            self._open = False
            if self._position >= MIN_SECONDS * self._plan.rate or self._plan.fixed is not None:
                self._engine.advance(self._ring.read, self._position, end=True)
            self._workers.close()
        return self._settled()

    def _read(
        self, recording: Recording, progress: Callable[[int], None], stop: int | None = None
    ) -> Spikes:
        """As pushing a whole segment and flushing, without a copy of the samples."""
        plan, length = self._plan, recording.n_samples(self._segment)
        length = length if stop is None else min(length, stop)
        ahead = min(
            max(SAMPLES_AHEAD // (plan.step * plan.n_channels), 1), 2 * self._workers.threads
        )
        done = 0

        def fetch(start: int, stop: int) -> Array:
            nonlocal done
            samples = np.asarray(recording.read_raw(start, stop, self._segment))
            if samples.shape != (stop - start, plan.n_channels) or samples.dtype.kind not in "iuf":
                raise SpikeGPDError(
                    f"read_raw gave {samples.dtype} in the shape {samples.shape}, and must give "
                    f"numbers in the shape {(stop - start, plan.n_channels)}."
                )
            progress(stop - done)
            done = stop
            return samples

        try:
            if plan.settings.low_latency:  # its many small reads come from memory
                for start in range(0, length, plan.step):
                    self._accept(fetch(start, min(start + plan.step, length)), start)
                self._engine.advance(self._ring.read, length, end=True)
            else:
                self._engine.advance(fetch, length, end=True, ahead=ahead)
        finally:
            self._workers.close()
        return self._settled()

    def _checked(self, chunk: ArrayLike) -> Array:
        if not self._open:
            raise SpikeGPDError("This detector has been flushed. Make a new one for a new stream.")
        samples, n = np.asarray(chunk), self._plan.n_channels
        if samples.ndim == 1 and (n == 1 or samples.size == 0):
            samples = samples.reshape(-1, n)
        if samples.ndim != 2 or samples.shape[1] != n or samples.dtype.kind not in "iuf":
            raise SpikeGPDError(
                f"A chunk holds real numbers as samples x {n} channels, and this one holds "
                f"{samples.dtype} in the shape {samples.shape}. Transpose or reshape it."
            )
        return samples

    def _append(self, count: int, write: Callable[[int, int], None]) -> None:
        """Store `count` samples in as many pieces as the ring needs, and work on them."""
        at = 0
        while at < count:
            n = min(count - at, self._ring.capacity - (self._position - self._engine.needed_from))
            write(at, n)
            at, self._position = at + n, self._position + n
            self._engine.advance(self._ring.read, self._position, end=False)

    def _skip_to(self, sample: int) -> None:
        engine, start, stop = self._engine, self._position, sample
        if start > engine.origin and stop - start <= LONG_GAP_SECONDS * self._plan.rate:
            current = engine.blank[engine.blank[:, 1] > engine.needed_from]
            engine.blank = np.concatenate([current, [[start, stop, GAP]]])
            self._append(stop - start, lambda _, n: self._ring.write_zeros(self._position, n))
            return
        engine.advance(self._ring.read, start, end=True)
        rows = [(start, stop, c, GAP) for c in range(self._plan.n_channels)]
        self._output.masks.append(np.array(rows))
        self._position = stop
        self._engine = self._new_engine()

    def _settled(self) -> Spikes:
        output, changes = self._output, dict[str, Any]()
        if output.spikes:
            rows = np.concatenate(output.spikes)
            changes["sample_index"] = rows[:, _peaks.SAMPLE].astype(np.int64)
            changes["channel"] = rows[:, _peaks.CHANNEL].astype(np.int32)
            changes["segment"] = np.full(len(rows), self._segment, np.int32)
            changes["amplitude"] = rows[:, _peaks.VALUE].copy()
        if output.waveforms:
            changes["waveforms"] = np.concatenate(output.waveforms)
        if output.masks:
            changes["masks"] = Masks._from_rows(
                self._segment, np.concatenate(output.masks)
            )._merged()
        if output.thresholds:
            changes["thresholds"] = stacked(output.thresholds)
        if self._streaming:
            changes["segment_lengths"] = np.array([self._position])
        for part in (output.spikes, output.waveforms, output.masks, output.thresholds):
            part.clear()
        result = replace(self._header, **changes)
        if self._streaming and (len(result.thresholds) or len(result.masks) or not self._open):
            for text in doubts(result, whole=False):
                warn(text, self._said)
            self._header = replace(self._header, warnings=tuple(self._said))
            result = replace(result, warnings=self._header.warnings)
        return result


@cache
def load_loops() -> None:
    """Compile or load the loops now, and not while samples wait."""
    detector = StreamingDetector(10_000, 1, threads=1)
    detector.push(np.random.default_rng(0).normal(size=5000))
    detector.flush()
