"""Spikes that no template explains, from which new templates may come."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.sorting.clustering._parameters import LEARNING
from spikegpd.sorting.matching import Factors, coincide, correlate
from spikegpd.sorting.model import Frame, Template, WhitenedChunk

#: A spike overshadows smaller ones within this many neighbourhood radii.
OVERSHADOWING_RADII = 2.0
#: Faint spikes are sought by their energy in `SHAPES` common temporal shapes, summed over
#: `CHANNELS` neighbouring channels.
SHAPES = 2
CHANNELS = 4


def usual_shapes(templates: list[Template]) -> Array:
    """Shapes x positions: the time courses that the templates have most in common."""
    courses = np.array([t.factors[1][0] for t in templates])
    return np.ascontiguousarray(np.linalg.svd(courses, full_matrices=False)[2][:SHAPES])


def seeds(
    frame: Frame, piece: WhitenedChunk, templates: list[Template], spikes: Array, residual: Array
) -> tuple[Array, Array]:
    """The positions and channels of the spikes, detected or fainter, that no match explains."""

    def unexplained(positions: Array, channels: Array) -> Array:
        explained = coincide(frame, templates, spikes, positions, channels)[0]
        return np.setdiff1d(np.arange(len(positions)), explained)

    positions, channels = piece.detected_positions(frame.step), piece.detected.channel
    rows = unexplained(positions, channels)
    positions, channels = positions[rows], channels[rows]
    sizes = np.abs(piece.detected.amplitude[rows]) / frame.whitener.noise[channels]
    if templates:
        faint = _faint(frame, residual, piece.noise, usual_shapes(templates))
        rows = unexplained(*faint)
        positions = np.r_[positions, faint[0][rows]]
        channels = np.r_[channels, faint[1][rows]]
        # Size 0, so that a detected spike overshadows its faint duplicate
        sizes = np.r_[sizes, np.zeros(len(rows))]
    order = np.argsort(positions, kind="stable")
    events = positions[order], channels[order], sizes[order]
    # A spike beside a larger one is left for a later pass, when the larger can be subtracted.
    order = order[~overshadowed(frame, *events, frame.length - frame.before, ratio=1)]
    order = order[piece.holds(piece.first + positions[order] * frame.step)]
    return positions[order], channels[order]


def _faint(frame: Frame, residual: Array, noise: Array, shapes: Array) -> tuple[Array, Array]:
    """The positions and channels at which the residual's energy in `shapes` has a high peak."""
    channels = np.arange(len(residual))
    own, scores = np.zeros((2, *residual.shape), np.float32)
    for shape in shapes:
        ones = np.ones((len(channels), 1, 1), np.float32)
        on_each = Factors(channels[:, None], ones, ones * shape, np.ones(len(channels), int))
        correlate(residual, on_each, channels, scores)
        own += np.square(scores, out=scores)
    # For each channel: the positions at which the energy summed over its nearest channels is high,
    # and that energy
    high = []
    for near in frame.nearest[:, :CHANNELS]:
        energy = own[near].sum(axis=0) / noise
        columns = np.flatnonzero(energy > LEARNING.faint_energy)
        high.append((columns, energy[columns]))
    reach = round(frame.spike_reach)
    positions, homes = [], []
    for channel, (columns, energy) in enumerate(high):
        if not len(columns):
            continue
        rivals = np.zeros(len(noise), np.float32)
        for other in np.flatnonzero(frame.distance[channel] <= 1).tolist():
            np.maximum.at(rivals, *high[other])
        around = (columns[:, None] + np.arange(-reach, reach + 1)).clip(0, len(noise) - 1)
        peaks = columns[energy >= rivals[around].max(axis=1)]
        near = frame.nearest[channel, :CHANNELS]
        positions += peaks.tolist()
        homes += near[own[near[:, None], peaks].argmax(axis=0)].tolist()
    rows = np.unique(np.array([positions, homes], int).reshape(2, -1), axis=1)
    return rows[0] + float(frame.before), rows[1]


def overshadowed(
    frame: Frame, positions: Array, channels: Array, sizes: Array, reach: float, ratio: float
) -> Array:
    """Which events have a neighbour within `reach` that is over `ratio` times as large.

    The events are sorted by position.
    """
    found = np.zeros(len(positions), bool)
    for apart in range(1, len(positions)):
        close = positions[apart:] - positions[:-apart] < reach
        if not close.any():
            break
        close &= frame.distance[channels[apart:], channels[:-apart]] <= OVERSHADOWING_RADII
        found[apart:] |= close & (sizes[:-apart] > ratio * sizes[apart:])
        found[:-apart] |= close & (sizes[apart:] > ratio * sizes[:-apart])
    return found
