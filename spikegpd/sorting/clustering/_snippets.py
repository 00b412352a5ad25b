"""Whitened waveforms of spikes, with their times."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from spikegpd._support.types import Array, Bools, Floats, Ints
from spikegpd.sorting.model import Place, best_shifts, denoised, shifted

#: The largest shift, in positions, that is searched in aligning a snippet
JITTER = 3
#: Two snippets are copies, noise included, if their projections on `COPY_DIRECTIONS` random
#: directions lie within `COPY_SD` SDs of noise. Two real spikes are so close less than once in
#: 10**12 pairs.
COPY_SD = 0.5
COPY_DIRECTIONS = 16
#: A rough mean is taken over up to about this many snippets.
ROUGH_SPIKES = 50
#: Spikes are subsampled in whole stretches of this length, which preserves their intervals.
STRETCH_S = 1.0
#: Multiples of this number, modulo 1, spread evenly and follow no rhythm of an experiment.
GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(eq=False)
class Snippets:
    channels: Ints  # within the group
    waveforms: Floats  # spikes x channels x positions, in SDs of noise
    times: Floats  # seconds, in order
    counts: Floats  # how many spikes each stands for, where not all were kept
    origins: Ints  # the unit that matched each, or -1
    #: The unit's depth and the tissue's motion, on a probe. The waveforms have then been corrected
    #: for that motion.
    place: Place | None = None

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Array | slice) -> "Snippets":
        columns = self.waveforms[rows], self.times[rows], self.counts[rows], self.origins[rows]
        return Snippets(self.channels, *columns, self.place)

    def mean(self, weights: Array) -> Floats:
        """The weighted mean, channels x positions, faded out where it holds only noise."""
        shares = (weights / weights.sum()).astype(np.float32)
        return denoised(np.tensordot(shares, self.waveforms, 1), weights.sum())

    def rough_mean(self) -> Floats:
        return np.asarray(self.waveforms[:: len(self) // ROUGH_SPIKES + 1].mean(0, np.float32))

    def robust_weights(self) -> Floats:
        """Weights of 1, but less for the tenth furthest from the mean, mostly collisions."""
        flat = self.waveforms.reshape(len(self), -1)
        mean = flat.mean(axis=0)
        distances = (np.einsum("ij,ij->i", flat, flat) - 2 * (flat @ mean) + mean @ mean).clip(1e-9)
        return np.asarray(np.minimum(1, np.quantile(distances, 0.9) / distances), np.float32)

    def aligned(self) -> "Snippets":
        """The snippets, each shifted in time to correlate best with their mean."""
        shifts = best_shifts(self.waveforms, self.mean(self.robust_weights() ** 2), JITTER)[0]
        return replace(self, waveforms=shifted(self.waveforms, shifts))

    def unbroken(self) -> tuple[Bools, Floats]:
        """Which snippets lie in fully kept stretches, and the times with the others cut out."""
        share, (stretch, within) = 1 / self.counts.max(), np.divmod(self.times, STRETCH_S)
        kept = in_stretches(np.arange(stretch[-1] + 1) * STRETCH_S, share, STRETCH_S)
        stretch = stretch.astype(int).clip(0)
        return kept[stretch], (kept.cumsum()[stretch] - 1) * STRETCH_S + within

    def without_copies(self) -> "Snippets":
        """Keep one of each set of identical snippets.

        In a looped recording, the copies of each spike would otherwise pass for a unit.
        """
        flat, rng = self.waveforms.reshape(len(self), -1), np.random.default_rng(0)
        axes = rng.standard_normal((flat.shape[1], COPY_DIRECTIONS), np.float32)
        order = rng.permutation(len(self))
        points = (flat @ axes)[order] / np.sqrt(flat.shape[1])
        # A k-d tree is slow in many dimensions, so it searches only the first few.
        pairs = KDTree(points[:, :4]).query_pairs(COPY_SD, output_type="ndarray")
        distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
        copies = order[pairs[distances < COPY_SD, 1]]
        return self[~np.isin(np.arange(len(self)), copies)] if len(copies) else self


def in_stretches(times: Floats, share: float | Floats, stretch_s: float) -> Bools:
    """Which spikes lie in evenly spread stretches that together make up `share` of the time."""
    return np.asarray(times // stretch_s * GOLDEN_RATIO % 1 < share)


def stacked(parts: list[Snippets]) -> Snippets:
    """Join sets of snippets on the same channels into one, in order of time."""
    whole = Snippets(
        parts[0].channels,
        np.concatenate([part.waveforms for part in parts]),
        np.concatenate([part.times for part in parts]),
        np.concatenate([part.counts for part in parts]),
        np.concatenate([part.origins for part in parts]),
        parts[0].place,
    )
    in_order = (np.diff(whole.times) >= 0).all()
    return whole if in_order else whole[np.argsort(whole.times, kind="stable")]
