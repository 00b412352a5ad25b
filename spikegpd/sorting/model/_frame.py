"""A group's frame: its channels, working rate, template length and whitener.

The signal is decimated to the working rate, and a sample at that rate is called a position.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.jit import compiled, inner
from spikegpd._support.types import Array
from spikegpd.detection import Plan
from spikegpd.preprocessing import GAUSSIAN_MAD, PREPROCESSING
from spikegpd.results import Spikes
from spikegpd.sorting.model._parameters import MODEL
from spikegpd.sorting.model._whitening import Whitener

#: A chunk's margins are this many templates long, so that collisions at its edges are seen whole.
MARGIN_TEMPLATES = 3
#: A block's noise is estimated from about `NOISE_VALUES` values, and not at all from fewer than
#: `FEWEST_NOISE_VALUES`.
NOISE_VALUES = 4000
FEWEST_NOISE_VALUES = 100
BISECTIONS = 16
#: A group of up to this many channels is never taken for a probe.
SMALL_GROUP = 8


class Chunk(NamedTuple):
    segment: int
    start: int
    stop: int


class Detected(NamedTuple):
    """Some of the detector's spikes."""

    sample: Array
    channel: Array
    amplitude: Array

    @classmethod
    def of(cls, spikes: Spikes) -> "Detected":
        return cls(spikes.sample_index, spikes.channel, spikes.amplitude)

    def where(self, rows: Array) -> "Detected":
        return Detected(*(column[rows] for column in self))

    def on(self, channels: Array) -> "Detected":
        """The spikes on a group's `channels`, with their channels indexed within the group."""
        within = channels.searchsorted(self.channel).clip(max=len(channels) - 1)
        rows = channels[within] == self.channel
        return Detected(self.sample[rows], within[rows], self.amplitude[rows])


class WhitenedChunk(NamedTuple):
    """A chunk with its margins. Positions count decimated samples from the sample `first`."""

    chunk: Chunk
    first: int
    filtered: Array  # channels x samples at the full rate, 0 where masked
    masked: Array
    white: Array  # channels x positions
    noise: Array  # the noise variance at each position, relative to the whitener's
    detected: Detected  # with channels indexed within the group

    def holds(self, samples: Array) -> Array:
        """Which samples lie in the chunk, and not in its margins."""
        return np.asarray((samples >= self.chunk.start) & (samples < self.chunk.stop))

    def detected_positions(self, step: int) -> Array:
        return np.asarray((self.detected.sample - self.first) / step)


def sorting_band(plan: Plan) -> tuple[float, float] | None:
    """A band that is given in Hz stays. Any other is widened, as whitening then weighs its parts."""
    if plan.band is None or not isinstance(plan.settings.band, str):
        return plan.band
    low, high = plan.band
    wide_high = min(MODEL.high_cut_hz, plan.rate / MODEL.samples_per_period)
    return min(low, PREPROCESSING.default_band_hz[0]), max(high, wide_high)


def thinning(band: tuple[float, float] | None, rate: float) -> int:
    return (
        max(int(rate / max(MODEL.working_rate_hz, MODEL.samples_per_period * band[1])), 1)
        if band
        else 1
    )


def nearest_by_distance(distance: Array) -> Array:
    return np.argsort(distance - np.eye(len(distance)), axis=1, kind="stable")


@dataclass(frozen=True, eq=False)
class Frame:
    channels: Array  # indices in the recording
    rate: float
    step: int  # the decimation factor: samples per position
    before: int  # positions of a template before its centre
    length: int
    distance: Array  # channels x channels, in multiples of the neighbourhood radius
    nearest: Array  # for each channel, those of a template that peaks on it, the nearest first
    whitener: Whitener
    #: Whether the noise spans so few quantisation steps that it is far from Gaussian
    coarse: bool = False
    #: Channels x 2: the contacts' coordinates, with the depth second. None unless they form a probe
    #: along which the tissue may move.
    probe_um: Array | None = None

    @property
    def per_second(self) -> float:
        return self.rate / self.step

    @property
    def spike_reach(self) -> float:
        """How many positions a spike's main lobes extend from its template's centre."""
        return MODEL.same_spike_share * self.length

    @property
    def margin(self) -> int:
        return self.step * MARGIN_TEMPLATES * self.length

    @property
    def n_homes(self) -> int:
        """The number of pools of unexplained spikes: one per channel, or 1 in a small group."""
        return len(self.channels) if len(self.channels) > SMALL_GROUP else 1

    def support(self, channel: int | Array) -> Array:
        """The channels of a template that peaks on `channel`, or a row for each of several."""
        return np.sort(self.nearest[channel])

    def centre_um(self, channels: Array, waveform: Array) -> Array:
        """A waveform's centre of mass on the probe, weighted by each channel's squared energy."""
        assert self.probe_um is not None
        weights = np.square(np.square(waveform, dtype=float).sum(axis=1)) + 1e-12
        return np.asarray(weights @ self.probe_um[channels] / weights.sum())

    def on(self, channels: Array) -> "Frame":
        """The frame for whitening and matching on a sorted subset of the channels."""
        distance = self.distance[np.ix_(channels, channels)]
        return replace(
            self,
            channels=self.channels[channels],
            distance=distance,
            nearest=nearest_by_distance(distance)[:, : self.nearest.shape[1]],
            whitener=self.whitener.on(channels),
            probe_um=None if self.probe_um is None else self.probe_um[channels],
        )

    def whiten(
        self,
        chunk: Chunk,
        first: int,
        filtered: Array,
        detected: Detected,
        noise: float | None = None,
    ) -> WhitenedChunk:
        """Whiten a chunk, given as filtered channels x samples with NaN where masked.

        The relative noise variance is measured on the chunk unless `noise` gives it.
        """
        masked = np.isnan(filtered)
        np.copyto(filtered, 0, where=masked)
        white = self.whitener(filtered[:, :: self.step])
        variance = (
            self.noise_along(white) if noise is None else np.full(white.shape[1], noise, "f4")
        )
        return WhitenedChunk(chunk, first, filtered, masked, white, variance, detected)

    def noise_along(self, white: Array) -> Array:
        """The local noise variance at each position of `white`, relative to the whitener's."""
        count = max(round(white.shape[1] / (MODEL.noise_block_s * self.per_second)), 1)
        edges = np.arange(count + 1) * white.shape[1] // count
        variance = (_typical_sizes(white, edges) / GAUSSIAN_MAD) ** 2 / self.whitener.variance
        levels = np.nan_to_num(variance, nan=1.0).clip(MODEL.noise_floor)
        return np.repeat(levels.astype(np.float32), np.diff(edges))


@compiled
def _typical_sizes(white: Array, edges: Array) -> Array:
    """The median absolute value of the unmasked samples in each block, or NaN if they are few."""
    out = np.full(len(edges) - 1, np.nan)
    for block in range(len(out)):
        stride = max((edges[block + 1] - edges[block]) * len(white) // NOISE_VALUES, 1)
        values = np.empty(2 * (NOISE_VALUES + len(white)), np.float32)
        n = 0
        for row in white:
            for i in range(edges[block], edges[block + 1], stride):
                values[n] = abs(row[i])
                n += row[i] != 0
        if n >= FEWEST_NOISE_VALUES:
            out[block] = _select(values, n)
    return out


@inner
def _select(values: Array, n: int) -> float:
    """The median of the first `n` values, by bisection, which avoids a branch for each value."""
    low, high = 0.0, 0.0
    for i in range(n):
        high += 2 * values[i] / n  # the median of non-negative values is at most twice their mean
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        limit = np.float32(middle)
        under = 0
        for i in range(n):
            under += values[i] < limit
        low, high = (middle, high) if 2 * under < n else (low, middle)
    return (low + high) / 2
