"""The spike trains and shapes of a result's units, and the comparison of similar units."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.types import Floats, Ints
from spikegpd.results import Sorting, clock_times, template_span
from spikegpd.sorting.clustering import Snippets, in_stretches
from spikegpd.sorting.model import MODEL, Mean
from spikegpd.sorting.quality._cloud import one_cloud, shapes_of
from spikegpd.sorting.quality._parameters import QUALITY
from spikegpd.sorting.quality._same_neuron import could_be_one, similarity, timing_ties

#: Two long trains are subsampled to about `TIMED_SPIKES` spikes, in stretches of `TIMED_STRETCH_S`,
#: before their timing is compared.
TIMED_STRETCH_S = 20.0
TIMED_SPIKES = 10_000


class MergeCandidate(NamedTuple):
    """Another unit that may hold more spikes of the same neuron."""

    #: The expected number of the neuron's spikes in that other unit
    n_spikes: float
    unit: int
    evidence: str


class Waveforms:
    """The mean waveforms of a result's units, which have `counts` spikes."""

    def __init__(self, result: Sorting, counts: Iterable[int]) -> None:
        before = template_span(result.sampling_rate)[0]
        self.means = [
            Mean(own[own >= 0], waveform.T[own >= 0], before, count)
            for own, waveform, count in zip(
                result.template_channels, result.local_templates, counts, strict=True
            )
        ]
        self._sizes = np.zeros((len(self.means), len(result.channel_names)))
        for sizes, mean in zip(self._sizes, self.means, strict=True):
            sizes[mean.channels] = np.linalg.norm(mean.waveform, axis=1) * bool(mean.n_spikes)
        self._sizes /= np.linalg.norm(self._sizes, axis=1, keepdims=True).clip(1e-30)

    def alike(self, u: int) -> list[int]:
        """The units that may resemble unit `u`.

        The cosine between two waveforms is at most that between their norms on each channel.
        """
        near = np.flatnonzero(self._sizes @ self._sizes[u] >= QUALITY.min_cosine).tolist()
        return [other for other in near if other != u]


class Units(Waveforms):
    """A result's units with their spikes. `channels` has each unit's peak channel."""

    def __init__(self, result: Sorting, channels: Ints) -> None:
        self.channels = channels
        self.rows = members(result.unit, len(channels))
        super().__init__(result, map(len, self.rows))
        self._result = result
        self._weighed: dict[tuple[int, int], tuple[float, str]] = {}

    def times(self, u: int) -> Floats:
        return clock_times(self._result, self.rows[u])

    def matched(self, u: int) -> Ints:
        """The rows of a unit's spikes that the sorter matched. A person may have added others."""
        assert self._result.probability is not None
        return np.asarray(self.rows[u][np.isfinite(self._result.probability[self.rows[u]])])

    def shapes(self, u: int, channel: int | None = None) -> Snippets:
        """A sample of a unit's shapes, around `channel` or else its spikes' commonest channel."""
        rows = self._thinned(self.matched(u), QUALITY.max_spikes)
        if channel is None:
            channel = int(np.bincount(self._result.channel[rows], minlength=1).argmax())
        return shapes_of(self._result, rows, clock_times(self._result, rows), channel)

    def merge_candidates(self, u: int) -> list[MergeCandidate]:
        found = []
        for other in self.alike(u):
            if (pair := (min(u, other), max(u, other))) not in self._weighed:
                self._weighed[pair] = self._weigh(*pair)
            probability, evidence = self._weighed[pair]
            found.append(MergeCandidate(probability * len(self.rows[other]), other, evidence))
        return [each for each in found if each.n_spikes]

    def _weigh(self, a: int, b: int) -> tuple[float, str]:
        """The probability that two units are one neuron, and the evidence in words."""
        cosine = similarity(self.means[a], self.means[b])
        sizes = np.array([np.linalg.norm(self.means[u].waveform) for u in (a, b)])
        if not could_be_one(cosine, sizes):
            return 0.0, ""
        larger = a if sizes[0] > sizes[1] else b
        both = np.sort(np.r_[self.matched(a), self.matched(b)])
        rows = self._thinned(both, TIMED_SPIKES, TIMED_STRETCH_S)
        times, is_larger = clock_times(self._result, rows), self._result.unit[rows] == larger
        if ties := timing_ties(times[is_larger], times[~is_larger]):
            return 1.0, " and ".join(ties)
        rows = self._thinned(both, QUALITY.max_spikes)
        is_larger = self._result.unit[rows] == larger
        if (
            cosine < QUALITY.same_shape_cosine
            or np.bincount(is_larger, None, 2).min() < MODEL.min_spikes
        ):
            return 0.0, ""
        shapes = shapes_of(
            self._result, rows, clock_times(self._result, rows), int(self.channels[larger])
        )
        return one_cloud(shapes, is_larger), "their spikes form one cluster"

    def _thinned(self, rows: Ints, count: int, stretch_s: float = 1.0) -> Ints:
        return np.asarray(
            rows[
                in_stretches(clock_times(self._result, rows), count / max(len(rows), 1), stretch_s)
            ]
        )
