"""Labelling the spikes of one chunk with known units, offline and live alike."""

from typing import Any, NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.results import LARGEST, no_evidence
from spikegpd.sorting.matching._coincidence import coincide
from spikegpd.sorting.matching._matcher import Matcher, Matches
from spikegpd.sorting.matching._parameters import MATCHING
from spikegpd.sorting.matching._state import AMPLITUDE, LOG_ODDS, POSITION, TEMPLATE
from spikegpd.sorting.model import (
    FEATURE_CHANNELS,
    FEATURE_COMPONENTS,
    Detected,
    Frame,
    ShapeMeter,
    Template,
    WhitenedChunk,
    features,
    filtered_at,
    layer_heights,
)


class Labelled(NamedTuple):
    """Spikes, with the columns that a `Sorting` has for them."""

    sample_index: Array
    channel: Array  # indices in the recording
    amplitude: Array
    unit: Array
    probability: Array
    rival: Array
    features: Array
    evidence: Array

    def columns(self) -> dict[str, Any]:
        """The columns, under the names of a `Sorting`'s fields."""
        columns = self._asdict()
        columns["_evidence"] = columns.pop("evidence")
        return columns

    def where(self, rows: Array) -> "Labelled":
        return Labelled(*(column[rows] for column in self))


def joined(parts: list[Labelled]) -> Labelled:
    return Labelled(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def unlabelled(spikes: Detected) -> Labelled:
    """The detector's spikes with unit -1, for channels that are not sorted."""
    none = np.full(len(spikes.sample), -1, np.int32)
    unknown = np.full(len(none), np.nan, np.float32)
    values = np.broadcast_to(
        unknown[:, None, None], (len(none), FEATURE_COMPONENTS, FEATURE_CHANNELS)
    )
    return Labelled(*spikes, none, unknown, none, values, no_evidence(len(none)))


class ChunkSorter:
    """Turns the matches of a group's templates into labelled spikes.

    `basis` has the temporal components of the features, and `courses` those of the whitened shapes
    on which units are judged.
    """

    def __init__(
        self,
        frame: Frame,
        templates: list[Template],
        basis: Array,
        courses: Array,
    ) -> None:
        self._frame = frame
        self._basis = basis
        self.templates = templates
        self._meter = ShapeMeter(templates, frame, courses)
        #: Each template's unit. The extra last entry is for template -1, which means none.
        self._unit = np.array([max(t.unit, -1) for t in templates] + [-1])
        self._needs_detection = np.array([t.needs_detection or frame.coarse for t in templates])
        self._is_later_lobe = np.array([t.is_later_lobe for t in templates], bool)
        self._scatter = np.minimum([t.scatter for t in templates], MATCHING.certain_log_odds)
        self._peak = np.array([t.peak for t in templates])
        self._channel = np.array([t.lobe.channel for t in templates])
        self._lobe = np.array([t.lobe.position for t in templates])
        self._heights = [layer_heights(t, frame) for t in templates]

    def label(self, piece: WhitenedChunk, matcher: Matcher, matches: Matches) -> Labelled:
        """The chunk's spikes in order of time, including detected ones that fit no unit."""
        frame, detected, spikes = self._frame, piece.detected, matches.spikes
        which = spikes[:, TEMPLATE].astype(int)
        places = (spikes[:, POSITION] + self._lobe[which]) * frame.step
        samples = piece.first + np.round(places).astype(np.int64)
        events, matched = coincide(
            frame,
            self.templates,
            spikes,
            piece.detected_positions(frame.step),
            detected.channel,
        )
        kept = (self._unit[which] >= 0) & ~self._on_top(spikes, matcher.energy)
        kept &= ~self._masked(piece, samples, self._channel[which])
        kept &= ~self._needs_detection[which] | self._confirmed(spikes, kept, events, matched)
        explained = events[(kept | self._is_later_lobe[which])[matched]]
        left = np.setdiff1d(np.flatnonzero(piece.holds(detected.sample)), explained)
        left = left[~self._are_lobes(piece, matcher.seconds, spikes[kept], left)]
        kept &= piece.holds(samples)
        probability, rival = self._doubts(spikes[kept], matches.rivals[kept])

        samples = np.r_[samples[kept], detected.sample[left]]
        channels = np.r_[self._channel[which[kept]], detected.channel[left]]
        none = np.full(len(left), -1)
        weights = (template.layer_weights(matcher.seconds) for template in self.templates)
        heights = np.array([w @ own for w, own in zip(weights, self._heights, strict=True)])
        found = Labelled(
            samples,
            frame.channels[channels].astype(np.int32),
            np.r_[(spikes[:, AMPLITUDE] * heights[which])[kept], detected.amplitude[left]],
            np.r_[self._unit[which[kept]], none].astype(np.int32),
            np.r_[probability, np.full(len(left), np.nan)].astype(np.float32),
            np.r_[rival, none].astype(np.int32),
            features(frame, piece, samples, channels, self._basis),
            np.concatenate([self._evidence(piece, matcher, spikes, kept), no_evidence(len(left))]),
        )
        return found.where(np.argsort(samples, kind="stable"))

    def _evidence(
        self, piece: WhitenedChunk, matcher: Matcher, spikes: Array, kept: Array
    ) -> Array:
        own = spikes[kept]
        rows = no_evidence(len(own))
        rows["log_odds"] = own[:, LOG_ODDS].clip(max=LARGEST)
        if len(own):
            columns = own[:, TEMPLATE].astype(int), own[:, POSITION], own[:, AMPLITUDE]
            shapes = self._meter(matcher.residual(piece.white, spikes), *columns, matcher.seconds)
            rows["shape"][:, : shapes.shape[1]] = shapes.clip(-LARGEST, LARGEST)
        return rows

    @staticmethod
    def _masked(piece: WhitenedChunk, samples: Array, channels: Array) -> Array:
        """Which spikes lie in masked signal. A mask of a sample or two hides no spike."""
        around = (samples[:, None] - piece.first + [-2, 0, 2]).clip(0, piece.masked.shape[1] - 1)
        return np.asarray(piece.masked[channels[:, None], around].all(axis=1))

    def _are_lobes(
        self, piece: WhitenedChunk, seconds: float, spikes: Array, events: Array
    ) -> Array:
        """Which detected `events` are mostly explained as the side lobes of matched spikes."""
        positions = piece.detected_positions(self._frame.step)[events]
        explained = np.zeros(len(events))
        for i, (position, channel) in enumerate(
            zip(positions, piece.detected.channel[events], strict=True)
        ):
            over = spikes[:, POSITION].searchsorted([position - self._frame.length, position])
            for spike in spikes[slice(*over)]:
                template = self.templates[int(spike[TEMPLATE])]
                if channel in template.channels:
                    values = filtered_at(
                        template.at(seconds), self._frame, np.array([position - spike[POSITION]])
                    )
                    explained[i] += spike[AMPLITUDE] * values[template.channels == channel].sum()
        return np.asarray(explained / piece.detected.amplitude[events] > 1 / 2)

    def _on_top(self, spikes: Array, energy: Array) -> Array:
        """Which matches coincide with a larger spike, and may be only variation in its shape."""
        which = spikes[:, TEMPLATE].astype(int)
        size = spikes[:, AMPLITUDE] * np.sqrt(energy[which])
        centres = spikes[:, POSITION] + self._frame.before
        one, other = coincide(self._frame, self.templates, spikes, centres, self._peak[which])
        on_top = (size[other] > size[one]) & (spikes[one, LOG_ODDS] < self._scatter[which[other]])
        return np.isin(np.arange(len(spikes)), one[on_top])

    def _confirmed(self, spikes: Array, kept: Array, events: Array, matched: Array) -> Array:
        """Which weak matches to keep.

        A match is kept if it is the likeliest one at a detected spike that no well-isolated unit
        accounts for. One with very high log-odds needs no detection, unless the samples are
        coarsely quantised.
        """
        clean = kept & ~self._needs_detection[spikes[:, TEMPLATE].astype(int)]
        free = kept[matched] & ~np.isin(events, events[clean[matched]])
        order = np.flatnonzero(free)[np.argsort(-spikes[matched[free], LOG_ODDS], kind="stable")]
        confirmed = (spikes[:, LOG_ODDS] > MATCHING.certain_log_odds) & (not self._frame.coarse)
        confirmed[matched[order[np.unique(events[order], return_index=True)[1]]]] = True
        return np.asarray(confirmed)

    def _doubts(self, spikes: Array, rivals: Array) -> tuple[Array, Array]:
        """The probability of each spike's unit, and the next likeliest unit, or -1 for none."""
        own = self._unit[spikes[:, TEMPLATE].astype(int)]
        units = self._unit[rivals[:, :, TEMPLATE].astype(int)]
        odds = rivals[:, :, LOG_ODDS].copy()
        odds[(rivals[:, :, TEMPLATE] < 0) | (units == own[:, None])] = -np.inf
        units = np.column_stack([units, np.full(len(own), -1)])
        odds = np.column_stack([odds, np.zeros(len(own))])  # the log-odds of no spike at all
        against = np.logaddexp.reduce(odds, axis=1) - spikes[:, LOG_ODDS]
        rival = np.take_along_axis(units, odds.argmax(axis=1)[:, None], 1)[:, 0]
        return np.exp(-np.logaddexp(0, against / MATCHING.overdispersion)), rival
