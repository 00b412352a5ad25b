"""Collecting one chunk's snippets and matched spikes for a pass of learning."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spikegpd._support.lazy import unlocked_property
from spikegpd._support.types import Array, Bools, Floats, Ints
from spikegpd.sorting.clustering._parameters import CLUSTERING, LEARNING
from spikegpd.sorting.clustering._seeds import seeds
from spikegpd.sorting.clustering._snippets import STRETCH_S, in_stretches
from spikegpd.sorting.clustering._templates import core_of
from spikegpd.sorting.matching import AMPLITUDE, LOG_ODDS, POSITION, TEMPLATE, Matcher
from spikegpd.sorting.model import (
    MOTION,
    Clock,
    Frame,
    MotionObservations,
    Template,
    Tissue,
    WhitenedChunk,
    by_unit,
    cut,
    products_with,
    translation,
)

#: The kinds of pool: a unit's spikes that fit it, those that fit it badly, and a channel's
#: unexplained spikes
FITS, MISFITS, SEEDS = range(3)
MATCH = np.dtype([("unit", "i4"), ("time", "f8"), ("log_odds", "f4")])
#: Snippets are stored in half precision, and clipped to its largest value.
LARGEST = float(np.finfo(np.float16).max)


class Gathered(NamedTuple):
    #: Snippets x 2: the kind of each one's pool, and its unit or, if it is unexplained, its channel
    pools: Ints
    waveforms: Floats
    times: Floats
    trains: Array  # all the matched spikes, with the dtype MATCH
    observations: MotionObservations | None


@dataclass(eq=False)
class Gatherer:
    frame: Frame
    clock: Clock
    tissue: Tissue | None
    templates: list[Template]
    #: By unit, the share of its well-fitting spikes that give snippets
    shares: dict[int, float]
    #: Whether to look for spikes that no template explains
    seek: bool

    def __call__(self, piece: WhitenedChunk) -> Gathered:
        frame = self.frame
        spikes, residual = np.zeros((0, 4)), piece.white
        if self.templates:
            matcher = Matcher(self.templates, frame, self.clock.middle(piece.chunk))
            spikes = matcher.spikes(piece.white, piece.noise, sweeps=1)
        own = spikes[piece.holds(piece.first + (spikes[:, POSITION] + frame.before) * frame.step)]
        which, times = own[:, TEMPLATE].astype(int), self._seconds(piece, own[:, POSITION])
        unit = np.array([t.unit for t in self.templates], int)[which]

        nothing = np.zeros((0, len(frame.support(0)), frame.length))
        parts: list[tuple[Ints, Floats, Floats]] = [(np.zeros((0, 2), int), nothing, times[:0])]
        observations = None
        if len(spikes):
            residual = matcher.residual(piece.white, spikes)
            left = cut(residual, matcher.channels[which], own[:, POSITION], frame.length)
            noise = piece.noise[own[:, POSITION].astype(int)]
            fits = _fits(left, which, self._cores, noise)
            if self.tissue:
                observations = self._observations(
                    matcher, own[fits], left[fits], times[fits], noise[fits]
                )
            shares = np.array([self.shares[t.unit] for t in self.templates])[which]
            kept = ~fits | in_stretches(times, shares, STRETCH_S)
            pools = np.column_stack([np.where(fits, FITS, MISFITS), unit])
            parts.append((pools[kept], matcher.freed(left[kept], own[kept]), times[kept]))
        if self.seek:
            parts.append(self._unexplained(piece, spikes, residual))
        keys, waveforms, seconds = zip(*parts, strict=True)
        return Gathered(
            np.concatenate(keys),
            np.concatenate([w.clip(-LARGEST, LARGEST) for w in waveforms], dtype=np.float16),
            np.concatenate(seconds),
            np.rec.fromarrays([unit, times, own[:, LOG_ODDS]], MATCH).view(np.ndarray),
            observations,
        )

    def _seconds(self, piece: WhitenedChunk, starts: Floats) -> Floats:
        samples = piece.first + (starts + self.frame.before) * self.frame.step
        return self.clock.seconds(piece.chunk.segment, samples)

    def _unexplained(
        self, piece: WhitenedChunk, spikes: Floats, residual: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """The pools, snippets and times of the spikes that no template explains.

        Each is pooled by the channel on which it would peak if the tissue were at rest.
        """
        frame = self.frame
        positions, channels = seeds(frame, piece, self.templates, spikes, residual)
        times = self._seconds(piece, positions - frame.before)
        if self.tissue and frame.probe_um is not None:
            at_rest = frame.probe_um[channels]
            at_rest[:, 1] -= self.tissue.at(times, at_rest[:, 1])
            near = frame.nearest[channels]
            apart = np.linalg.norm(frame.probe_um[near] - at_rest[:, None], axis=2)
            channels = near[np.arange(len(near)), apart.argmin(axis=1)]
        homes = channels % frame.n_homes
        waveforms = cut(residual, frame.support(homes), positions - frame.before, frame.length)
        return np.column_stack([np.full(len(homes), SEEDS), homes]), waveforms, times

    @unlocked_property
    def _cores(self) -> Floats:
        """Templates x channels x positions: 1 where the unit's main waveform is large, else 0."""
        units = by_unit(self.templates)
        return np.array([core_of(units[t.unit][0].waveform) for t in self.templates], np.float32)

    def _observations(
        self, matcher: Matcher, spikes: Floats, left: Floats, times: Floats, noise: Floats
    ) -> MotionObservations:
        """Estimate the tissue's displacement from each spike.

        The spike's residual is projected on the derivative of its template with respect to depth.
        """
        assert self.tissue
        which, amplitudes = spikes[:, TEMPLATE].astype(int), spikes[:, AMPLITUDE]
        slopes = self._slopes @ matcher.waveforms
        steepness = np.square(slopes).sum(axis=(1, 2)) + 1e-9
        # Add back the unit's own drift, which may have absorbed some of the motion.
        own = np.array([t.own_change(matcher.seconds) for t in self.templates])
        along = products_with(left, which, slopes) / amplitudes
        along += (own * slopes).sum(axis=(1, 2))[which]
        offsets = along / steepness[which]
        variances = noise / (amplitudes**2 * steepness[which]) + MOTION.spike_sd_um**2
        freedom = CLUSTERING.tail_freedom
        # The robust weights of Student's t distribution
        precisions = (freedom + 1) / (freedom * variances + offsets**2)
        depths = self._depths_um[which]
        assumed = self.tissue.at(np.full(len(which), matcher.seconds), depths)
        return MotionObservations(times, depths, assumed + offsets, precisions)

    @unlocked_property
    def _slopes(self) -> Floats:
        return np.array([translation(self.frame, t.channels).slope for t in self.templates])

    @unlocked_property
    def _depths_um(self) -> Floats:
        return np.array([self.frame.centre_um(t.channels, t.waveform)[1] for t in self.templates])


def _fits(left: Floats, which: Ints, cores: Floats, noise: Floats) -> Bools:
    """Which spikes leave a residual of little more than noise in their unit's core."""
    energies = products_with(np.square(left), which, cores) / noise
    return np.asarray(energies < cores.sum(axis=(1, 2))[which] + LEARNING.faint_energy)
