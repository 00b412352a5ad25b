"""A recording's clean traces, read on demand, for the sorter and the plots."""

import threading
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from spikegpd._support.types import Array, Float32s, Int64s, Records
from spikegpd.preprocessing._bandpass import Band
from spikegpd.preprocessing._blanking import blank_within, blanked
from spikegpd.preprocessing._blocks import Source, loadable
from spikegpd.preprocessing._masks import ARTIFACT
from spikegpd.preprocessing._preprocessor import Preprocessor, Shared
from spikegpd.preprocessing._reference import Reference
from spikegpd.preprocessing.mains import Clock, Cycle, Frequency, measured_cycle, without_mains
from spikegpd.preprocessing.shared_noise import Patterns
from spikegpd.preprocessing.stimuli import ArtifactLog, without_artifacts
from spikegpd.readers import Recording, Selection

#: The columns of one of a result's tables, by name
Table = Mapping[str, Array]
#: How many fitted cycles of the mains are cached. A read of 2 s with its margins touches three.
KEPT_CYCLES = 8
#: A segment and a sample are packed into one integer, with this many bits for the sample.
SEGMENT_BITS = 40
#: Shared noise is steady if it lasts for this share of a step.
STEADY_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Traces:
    """What the detector saw, on all channels or some, and in its band or another."""

    recording: Recording
    band: Band
    reference: Reference | None
    #: For each segment, records of BLANK
    blank: list[Records]
    #: The recording's channels that are returned
    columns: Int64s | slice
    #: Where the mains was subtracted, and the artifacts in order of time, as a result lists them
    mains: Table
    artifacts: Table
    #: The same for shared noise, and the artifacts of stimuli
    shared_noise: Table
    stimuli: ArtifactLog
    #: If these are some channels of others, from all of which shared noise is estimated: those traces
    whole: "Traces | None" = None
    #: A recording is read by one thread at a time. Several may filter.
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @classmethod
    def as_detected(
        cls,
        recording: Recording,
        settings: Mapping[str, Any],
        groups: Int64s,
        tables: Mapping[str, Table],
    ) -> "Traces":
        """From what a result records: its `settings`, its `groups`, and its tables by name."""
        masks, stimuli = tables["masks"], (tables["stimulus_artifacts"], tables["artifact_shapes"])
        band, artifacts = settings.get("band"), masks["reason"] == ARTIFACT
        order = np.lexsort((masks["start"][artifacts], masks["segment"][artifacts]))
        return cls(
            recording,
            (band[0], band[1]) if band else None,
            Reference.of(recording, groups) if settings.get("reference") else None,
            blanked(recording, settings.get("blank")),
            slice(None),
            tables["mains"],
            {name: column[artifacts][order] for name, column in masks.items()},
            tables["shared_noise"],
            ArtifactLog.from_tables(*stimuli, recording.gains, recording.sampling_rate),
        )

    def __reduce__(self) -> tuple[type["Traces"], tuple[Any, ...]]:
        """Without its lock and what it has cached, for a worker of a cluster."""
        return Traces, tuple(getattr(self, own.name) for own in fields(self)[:-1])

    def in_band(self, band: Band) -> "Traces":
        return replace(self, band=band, whole=self.whole and self.whole.in_band(band))

    def of_channels(self, channels: Int64s) -> "Traces":
        """The traces of some channels. Only these are read, and those that their reference needs."""
        read, reference = (
            self.reference.needed_for(channels) if self.reference else (channels, None)
        )
        kept = np.isin(self.artifacts["channel"], read)
        artifacts = {name: column[kept] for name, column in self.artifacts.items()}
        artifacts["channel"] = read.searchsorted(artifacts["channel"])
        sizes = self.mains["size"]
        return replace(
            self,
            recording=Selection(self.recording, read.tolist()),
            reference=reference,
            columns=slice(None) if np.array_equal(read, channels) else read.searchsorted(channels),
            mains={**self.mains, "size": sizes[:, read] if len(sizes) else sizes},
            artifacts=artifacts,
            stimuli=self.stimuli.on(read),
            whole=replace(self, columns=channels) if len(self.shared_noise["start"]) else None,
        )

    def _read_raw(self, first: int, last: int, segment: int) -> Array:
        with self._lock:
            return np.asarray(self.recording.read_raw(first, last, segment))

    def with_bursts(self) -> "Traces":
        """With the shared noise left in, wherever it came and went."""
        table = self.shared_noise
        lasted = table["duration"] * self.recording.sampling_rate / (table["stop"] - table["start"])
        is_burst = np.isfinite(table["floor"]) & (lasted < STEADY_SHARE)
        if not is_burst.any():
            return self
        stretch = (table["segment"].astype(np.int64) << SEGMENT_BITS) + table["start"]
        kept = ~np.isin(stretch, stretch[is_burst])
        steady = {name: column[kept] for name, column in table.items()}
        return replace(self, shared_noise=steady, whole=self.whole and self.whole.with_bursts())

    def uncleaned(self) -> "Traces":
        """With all that was subtracted left in, and the events on all wires too."""
        mains, artifacts, shared = (
            {name: column[:0] for name, column in table.items()}
            for table in (self.mains, self.artifacts, self.shared_noise)
        )
        stimuli = ArtifactLog(self.recording.sampling_rate)
        return replace(self, mains=mains, artifacts=artifacts, shared_noise=shared, stimuli=stimuli)

    @cached_property
    def _cycle(self) -> Callable[[int], Cycle]:
        """`_fit_cycle` with a cache. The reference is weak, so that the cache is freed with this object."""
        return lru_cache(KEPT_CYCLES)(partial(Traces._fit_cycle, weakref.proxy(self)))

    def _fit_cycle(self, row: int) -> Cycle:
        """The cycle for a row of `mains`. A result keeps only its clock, so it is fitted again."""
        segment, first, last = (
            int(self.mains[name][row]) for name in ("segment", "fit_start", "fit_stop")
        )
        frequency = Frequency(self.mains["frequency"][row], self.mains["drift"][row])
        raw = self._read_raw(first, last, segment)
        clock = Clock.of(frequency, first, last, self.recording.sampling_rate)
        source = Source.of(raw, 0, len(raw), blank_within(self.blank[segment], first, last))
        fitted = measured_cycle(source, first, clock, self._preprocessor)[0]
        fitted.leave_alone(self.mains["size"][row] == 0)
        return fitted

    def _without_mains(self, raw: Array, first: int, segment: int) -> Array:
        starts, stops = self.mains["start"] - first, self.mains["stop"] - first
        (rows,) = np.nonzero((self.mains["segment"] == segment) & (starts < len(raw)) & (stops > 0))
        sizes = self._preprocessor.sizes
        if len(rows):
            raw = loadable(raw).astype(np.float32)
        for row in rows.tolist():
            part = slice(max(starts[row], 0), stops[row])
            raw[part] = without_mains(raw[part], first + part.start, self._cycle(row), sizes)
        return raw

    @cached_property
    def _artifact_ends(self) -> tuple[Array, Array]:
        """Each artifact's start, and the latest stop so far, on a clock that runs through all segments."""
        offsets = self.artifacts["segment"].astype(np.int64) << SEGMENT_BITS
        return offsets + self.artifacts["start"], np.maximum.accumulate(
            offsets + self.artifacts["stop"]
        )

    def _mask_artifacts(self, traces: Float32s, start: int, segment: int) -> None:
        (starts, stops), at = self._artifact_ends, (segment << SEGMENT_BITS) + start
        for row in range(stops.searchsorted(at, "right"), starts.searchsorted(at + len(traces))):
            first, last = (max(self.artifacts[edge][row] - start, 0) for edge in ("start", "stop"))
            traces[first:last, self.artifacts["channel"][row]] = np.nan

    @cached_property
    def _preprocessor(self) -> Preprocessor:
        recording = self.recording
        return Preprocessor.design(
            recording.sampling_rate, recording.gains, self.band, self.reference
        )

    def read(self, start: int, stop: int, segment: int) -> Float32s:
        """Samples x channels as float32 in each channel's unit, and NaN where masked."""
        if not len(rows := self._shared_rows(start, stop, segment)):
            return self._read(start, stop, segment, None)
        if self.whole is not None:
            return self.whole.read(start, stop, segment)
        starts, stops, parts = self.shared_noise["start"][rows], self.shared_noise["stop"][rows], []
        for first, last in pairwise(
            np.unique(np.r_[start, starts, stops, stop].clip(start, stop)).tolist()
        ):
            shared = None
            if len(own := rows[(starts <= first) & (first < stops)]):
                shared = Shared(
                    Patterns.from_rows(self.shared_noise, own, self.recording.gains), first
                )
            parts.append(self._read(first, last, segment, shared))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _shared_rows(self, start: int, stop: int, segment: int) -> Int64s:
        table = self.shared_noise
        if not len(table["start"]) or start >= stop:
            return np.zeros(0, np.int64)
        return np.flatnonzero(
            (table["segment"] == segment) & (table["start"] < stop) & (table["stop"] > start)
        )

    def _read(self, start: int, stop: int, segment: int, shared: Shared | None) -> Float32s:
        sizes, rate_hz = self._preprocessor.sizes, self.recording.sampling_rate
        first = max(start - sizes.margin_before, 0)
        last = min(stop + sizes.margin_after, self.recording.n_samples(segment))
        raw = self._without_mains(self._read_raw(first, last, segment), first, segment)
        raw = without_artifacts(raw, first, self.stimuli.touching(segment, first, last), rate_hz)
        blank = blank_within(self.blank[segment], first, last)
        traces = self._preprocessor.traces(raw, start - first, stop - start, blank, shared)
        self._mask_artifacts(traces, start, segment)
        traces *= self.recording.gains.astype(np.float32)
        return traces[:, self.columns]

    @property
    def block_samples(self) -> int:
        return self._preprocessor.sizes.block

    def read_as_detected(self, start: int, stop: int, segment: int) -> Float32s:
        """As `read`, but filtered in the detector's own blocks, so that the range changes no value."""
        block = self.block_samples
        first, last = start // block * block, -(-stop // block) * block
        if len(rows := self._shared_rows(start, stop, segment)):  # which go by whole steps
            first = min(first, int(self.shared_noise["start"][rows].min()))
            last = max(last, int(self.shared_noise["stop"][rows].max()))
        traces = self.read(first, min(last, self.recording.n_samples(segment)), segment)
        return traces[start - first : stop - first]

    def quantisation_steps(self, start: int, stop: int, segment: int) -> Array:
        """Each channel's smallest change between stored samples, and infinity if it has none."""
        values = self.recording.read(start, stop, segment=segment)[:, self.columns]
        with np.errstate(invalid="ignore"):
            changes = np.abs(np.diff(values, axis=0))
        steps: Array = np.where(changes > 0, changes, np.inf).min(axis=0, initial=np.inf)
        return steps
