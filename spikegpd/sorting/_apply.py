"""Sorting all of one group's signal with its templates."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.progress import Progress
from spikegpd._support.spool import Spool
from spikegpd._support.types import Array
from spikegpd.sorting.matching import ChunkSorter, Labelled, Matcher
from spikegpd.sorting.model import (
    Clock,
    Frame,
    Group,
    GroupSignal,
    Template,
    WhitenedChunk,
    by_unit,
    filtered_snippets,
    shape_courses,
)

#: Each chunk adds at most this many of a unit's spikes to its mean waveform.
AVERAGED = 60
#: A unit's drift is measured in stretches of about `STRETCH_SPIKES` spikes or more, and in at most
#: about `STRETCHES` of them.
STRETCH_SPIKES = 30
STRETCHES = 100


class DriftSample(NamedTuple):
    """A unit's peak-to-peak amplitude on each of its channels, around one time."""

    segment: int
    sample_index: int
    size: Array


class Averager:
    """A unit's mean filtered waveform, channels x samples, over all time and in stretches."""

    def __init__(self, shortest: float) -> None:
        self._shortest = shortest  # the least duration of a stretch, in seconds
        self._total: Array | float = 0.0
        self.count = 0
        self._recent: Array | float = 0.0
        # The seconds, segment and sample of each spike in the current stretch
        self._places: list[tuple[float, int, int]] = []
        self.stretches: list[DriftSample] = []

    def add(self, total: Array, seconds: float, segment: int, samples: Array) -> None:
        self._total += total.astype(float)
        self.count += len(samples)
        self._recent += total
        self._places += [(seconds, segment, sample) for sample in samples.tolist()]
        if len(self._places) >= STRETCH_SPIKES and seconds - self._places[0][0] >= self._shortest:
            self._close()

    @property
    def mean(self) -> Array:
        return np.asarray(self._total / self.count)

    def finish(self) -> Array:
        if len(self._places) >= STRETCH_SPIKES / 2 or not self.stretches:
            self._close()
        return self.mean

    def _close(self) -> None:
        size = np.ptp(self._recent, axis=1) / len(self._places)
        self.stretches.append(DriftSample(*self._places[len(self._places) // 2][1:], size))
        self._recent = 0.0
        self._places = []


class Applied(NamedTuple):
    group: Group
    segment: Array
    spikes: Labelled
    averages: dict[int, Averager]
    seconds: float  # the time at the end of the recording


def apply(
    signal: GroupSignal, templates: list[Template], basis: Array, report: Progress
) -> Applied:
    frame, chunks = signal.frame, signal.steady(signal.chunks)
    sorter = ChunkSorter(frame, templates, basis, shape_courses(templates, frame))
    work = partial(_sorted_chunk, frame, signal.clock, sorter)
    # Hours of a probe give gigabytes of spikes, which wait on disk.
    columns, counts = [Spool() for _ in Labelled._fields], []
    averages: dict[int, Averager] = defaultdict(lambda: Averager(signal.duration / STRETCHES))
    for chunk, (found, sums) in zip(chunks, signal.each(work, chunks), strict=True):
        counts.append(len(found.unit))
        for spool, column in zip(columns, found, strict=True):
            spool.append(column)
        for u, (total, samples) in sums.items():
            averages[u].add(total, signal.clock.middle(chunk), chunk.segment, samples)
        report(len(counts) / len(chunks))
    segment = np.repeat(np.array([chunk.segment for chunk in chunks], np.int32), counts)
    spikes = Labelled(*(spool.joined() for spool in columns))
    return Applied(Group(frame, templates), segment, spikes, dict(averages), signal.duration)


def _sorted_chunk(
    frame: Frame, clock: Clock, sorter: ChunkSorter, piece: WhitenedChunk
) -> tuple[Labelled, dict[int, tuple[Array, Array]]]:
    """A chunk's labelled spikes, and by unit a sum of filtered waveforms and their samples."""
    matcher = Matcher(sorter.templates, frame, clock.middle(piece.chunk))
    found = sorter.label(piece, matcher, matcher.match(piece.white, piece.noise))
    units, sums = by_unit(sorter.templates), {}
    for u, rows in enumerate(members(found.unit, found.unit.max(initial=-1) + 1)):
        if len(samples := found.sample_index[rows[:AVERAGED]]):
            waveforms = filtered_snippets(piece, samples, units[u][0].channels[None], frame.rate)
            sums[u] = waveforms.sum(axis=0), samples
    return found, sums
