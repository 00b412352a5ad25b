"""Labelling one group's spikes in a stream, with templates that adapt to slow change."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.sorting.matching import (
    AMPLITUDE,
    MATCHING,
    POSITION,
    TEMPLATE,
    ChunkSorter,
    Labelled,
    Matcher,
)
from spikegpd.sorting.model import (
    IDENTITY,
    MODEL,
    Chunk,
    Detected,
    Group,
    Template,
    WhitenedChunk,
    change,
    cut,
    filtered_at,
    mean_of,
    shape_courses,
)

#: In an update, the old template has the weight of this many new spikes.
MEMORY_SPIKES = 30
#: Spikes are remembered for this many seconds, after which their fatigue has decayed.
REMEMBERED = 2.0
#: Two adjacent chunks may time one spike at their boundary up to this many samples apart.
EDGE = 3


class _Seen(NamedTuple):
    """Sums over the spikes of a template since its last update."""

    total: Array | float = 0.0  # the sum of their snippets, channels x positions
    amplitudes: float = 0.0  # the sum of their amplitudes
    n_spikes: int = 0


class UnitTracker:
    """Labels a group's chunks, and adapts the templates of the units that `single` marks."""

    def __init__(self, group: Group, basis: Array, single: Array) -> None:
        self.group = group
        self._basis = basis
        self._courses = shape_courses(group.templates, group.frame)
        self._single = single
        self._sorter = ChunkSorter(*group, basis, self._courses)
        self._matcher = Matcher(group.templates, group.frame)
        self._samples = self._units = np.zeros(0, np.int64)
        self._seen = {k: _Seen() for k, t in enumerate(group.templates) if t.unit >= 0}
        #: For each unit that has been checked, the distance of its latest spikes' mean from its
        #: templates. Over 1 they do not fit.
        self.changes: dict[int, float] = {}
        self._unrecognised: list[int] = []
        #: The number of detected spikes so far that no unit has taken
        self.n_unsorted = 0

    def label(self, piece: WhitenedChunk) -> Labelled | None:
        """The labelled spikes of the next chunk. Chunks must come in order.

        Returns None if nothing was matched or detected, as for most chunks at low latency.
        """
        frame, matcher = self.group.frame, self._matcher
        matches = matcher.match(piece.white, piece.noise, earlier=self._earlier(piece))
        if not len(matches.spikes) and not len(piece.detected.sample):
            return None
        start = piece.chunk.start
        wider = piece._replace(chunk=piece.chunk._replace(start=start - EDGE))
        found = self._sorter.label(wider, matcher, matches)
        latest = self._samples > start - EDGE - MATCHING.censored_s * frame.rate
        again = np.isin(found.unit, self._units[latest]) & (found.sample_index < start + EDGE)
        again &= found.unit >= 0
        found = found.where(~again & ((found.unit >= 0) | (found.sample_index >= start)))
        found = found._replace(sample_index=found.sample_index.clip(start))
        kept = self._samples > start - REMEMBERED * frame.rate
        self._samples = np.r_[self._samples[kept], found.sample_index]
        self._units = np.r_[self._units[kept], found.unit]
        self._gather(piece, matches.spikes)
        self.n_unsorted += int((found.unit < 0).sum())
        found.evidence["unrecognised"] = np.isin(found.unit, self._unrecognised)
        return found

    def rehearse(self) -> None:
        """Compile or load all the loops, by labelling one spike of the first template."""
        frame, (template, *_) = self.group
        filtered = np.zeros((len(frame.channels), 3 * frame.margin), np.float32)
        values = filtered_at(template, frame, np.arange(frame.length * frame.step) / frame.step)
        filtered[template.channels, frame.margin : frame.margin + values.shape[1]] = values
        none = Detected(*np.zeros((3, 0), int))
        self.label(frame.whiten(Chunk(0, 0, filtered.shape[1]), 0, filtered, none))

    def update(self) -> None:
        """Check each unit with enough new spikes, and adapt a single unit to them if they fit."""
        templates = list(self.group.templates)
        parts: dict[tuple[int, int], list[int]] = {}
        for k, seen in self._seen.items():
            if seen.n_spikes:
                parts.setdefault((templates[k].unit, templates[k].part), []).append(k)
        ready = {
            key: own
            for key, own in parts.items()
            if sum(self._seen[k].n_spikes for k in own) >= MODEL.min_spikes
        }
        self.changes.update((u, self._change(own)) for (u, _), own in ready.items())
        self._unrecognised = self._in_doubt()
        for (u, _), own in ready.items():
            for k in own:
                if self._single[u] and u not in self._unrecognised:
                    templates[k] = _followed(templates[k], self._seen[k])
                self._seen[k] = _Seen()
        self.group = self.group._replace(templates=templates)
        self._sorter = ChunkSorter(*self.group, self._basis, self._courses)
        self._matcher = Matcher(templates, self.group.frame)

    def _in_doubt(self) -> list[int]:
        """The units whose identity is in doubt.

        If any single unit no longer fits, others may fit by chance, so they must fit more closely.
        If most single units fail, all checked units are in doubt.
        """
        failed = [size > 1 for u, size in self.changes.items() if self._single[u]]
        if 2 * sum(failed) > len(failed):
            return list(self.changes)
        limit = IDENTITY.max_lone_distance if any(failed) else 1
        return [u for u, size in self.changes.items() if size > limit]

    def _change(self, own: list[int]) -> float:
        """The distance from some templates to the mean of their latest spikes."""
        frame, count = self.group.frame, sum(self._seen[k].n_spikes for k in own)
        expected, observed = [], []
        for k in own:
            template, (total, amplitudes, n_spikes) = self.group.templates[k], self._seen[k]
            # Allow for spikes that fatigue has shrunk
            size = amplitudes / n_spikes if template.history else 1.0
            expected.append(replace(template, waveform=size * template.waveform, rate=n_spikes))
            observed.append(replace(template, waveform=np.divide(total, n_spikes), rate=n_spikes))
        then, now = mean_of(expected, frame, MEMORY_SPIKES), mean_of(observed, frame, count)
        return change(then.in_sds(frame), now.in_sds(frame)).least

    def _earlier(self, piece: WhitenedChunk) -> dict[int, Array]:
        """The positions of each unit's spikes before those that the matcher can find itself."""
        frame = self.group.frame
        positions = (self._samples - piece.first) / frame.step - frame.before
        before = positions < frame.length
        tiring = {t.unit for t in self.group.templates if t.history}
        return {u: positions[before & (self._units == u)] for u in tiring}

    def _gather(self, piece: WhitenedChunk, spikes: Array) -> None:
        frame, matcher = self.group.frame, self._matcher
        own = spikes[piece.holds(piece.first + (spikes[:, POSITION] + frame.before) * frame.step)]
        present = set(own[:, TEMPLATE].astype(int).tolist()).intersection(self._seen)
        residual = matcher.residual(piece.white, spikes) if present else piece.white
        for k in present:
            its, seen = own[own[:, TEMPLATE] == k], self._seen[k]
            left = cut(residual, matcher.channels[k], its[:, POSITION], frame.length)
            self._seen[k] = _Seen(
                seen.total + matcher.freed(left, its).sum(axis=0),
                seen.amplitudes + float(its[:, AMPLITUDE].sum()),
                seen.n_spikes + len(its),
            )


def _followed(template: Template, seen: _Seen) -> Template:
    """The template moved towards its latest spikes, along its own temporal components only."""
    waveform = template.waveform
    courses = np.linalg.svd(waveform, full_matrices=False)[2][: MODEL.own_time_courses]
    step = (seen.total - seen.n_spikes * waveform) @ courses.T @ courses
    return replace(template, waveform=waveform + step / (MEMORY_SPIKES + seen.n_spikes))
