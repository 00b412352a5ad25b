"""One group's units in a stream, whose templates follow slow change."""

from dataclasses import replace

import numpy as np

from spikegpd._types import Array
from spikegpd.sorting.matching import MATCHING, POSITION, TEMPLATE, ChunkSorter, Labelled
from spikegpd.sorting.model import MODEL, Chunk, Detected, Group, WhitenedChunk, filtered_at

#: A template weighs as much as so many new spikes.
MEMORY_SPIKES = 30
#: Spikes are remembered for so many seconds, after which no unit is tired from them.
REMEMBERED = 2.0
#: Two chunks may place one spike this many samples apart, on either side of their edge.
EDGE = 3


class Follower:
    def __init__(self, group: Group, basis: Array, single: Array) -> None:
        self.group = group
        self._basis = basis
        self._followed = [
            k for k, t in enumerate(group.templates) if t.unit >= 0 and single[t.unit]
        ]
        self._samples = self._units = np.zeros(0, np.int64)
        self._begin()

    def label(self, piece: WhitenedChunk) -> Labelled | None:
        """Chunks come in order. Most of those at low latency hold nothing."""
        frame, matcher = self.group.frame, self._sorter.matcher
        matches = matcher.match(piece.white, piece.noise, earlier=self._earlier(piece))
        if not len(matches.spikes) and not len(piece.detected.sample):
            return None
        start = piece.chunk.start
        wider = piece._replace(chunk=piece.chunk._replace(start=start - EDGE))
        found = self._sorter.label(wider, matches)
        latest = self._samples > start - EDGE - MATCHING.censored_s * frame.rate
        again = np.isin(found.unit, self._units[latest]) & (found.sample_index < start + EDGE)
        again &= found.unit >= 0
        found = found.where(~again & ((found.unit >= 0) | (found.sample_index >= start)))
        found = found._replace(sample_index=found.sample_index.clip(start))
        kept = self._samples > start - REMEMBERED * frame.rate
        self._samples = np.r_[self._samples[kept], found.sample_index]
        self._units = np.r_[self._units[kept], found.unit]
        self._gather(piece, matches.spikes)
        return found

    def rehearse(self) -> None:
        """Go through all the loops once, on a spike of the first template."""
        frame, (template, *_) = self.group
        filtered = np.zeros((len(frame.channels), 3 * frame.margin), np.float32)
        values = filtered_at(template, frame, np.arange(frame.length * frame.step) / frame.step)
        filtered[template.channels, frame.margin : frame.margin + values.shape[1]] = values
        none = Detected(*np.zeros((3, 0), int))
        self.label(frame.whiten(Chunk(0, 0, filtered.shape[1]), 0, filtered, none))

    def update(self) -> None:
        """Move each template towards its latest spikes, along its own time courses alone."""
        templates = list(self.group.templates)
        for k, (total, count) in self._seen.items():
            waveform = templates[k].waveform
            courses = np.linalg.svd(waveform, full_matrices=False)[2][: MODEL.own_time_courses]
            step = (total - count * waveform) @ courses.T @ courses / (MEMORY_SPIKES + count)
            templates[k] = replace(templates[k], waveform=waveform + step)
        self.group = self.group._replace(templates=templates)
        self._begin()

    def _begin(self) -> None:
        self._sorter = ChunkSorter(*self.group, self._basis)
        #: For each template, the sum of its latest snippets and their number
        self._seen: dict[int, tuple[Array, int]] = {}

    def _earlier(self, piece: WhitenedChunk) -> dict[int, Array]:
        """The positions of each unit's spikes before those that the matcher can find itself."""
        frame = self.group.frame
        positions = (self._samples - piece.first) / frame.step - frame.before
        before = positions < frame.length
        tiring = {t.unit for t in self.group.templates if t.history}
        return {u: positions[before & (self._units == u)] for u in tiring}

    def _gather(self, piece: WhitenedChunk, spikes: Array) -> None:
        frame, matcher = self.group.frame, self._sorter.matcher
        own = spikes[piece.holds(piece.first + (spikes[:, POSITION] + frame.before) * frame.step)]
        present = set(own[:, TEMPLATE].astype(int).tolist()).intersection(self._followed)
        residual = matcher.residual(piece.white, spikes) if present else piece.white
        for k in present:
            snippets = matcher.freed(residual, own[own[:, TEMPLATE] == k])[0]
            total, count = self._seen.get(k, (0, 0))
            self._seen[k] = total + snippets.sum(axis=0), count + len(snippets)
