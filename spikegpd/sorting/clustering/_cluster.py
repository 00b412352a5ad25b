"""A set of whitened snippets, with their mean and how it changes over time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spikegpd._lazy import unlocked_property
from spikegpd._types import Array
from spikegpd.sorting._history import tiredness
from spikegpd.sorting._interpolate import best_shifts, shifted
from spikegpd.sorting._template import Track, denoised
from spikegpd.sorting._tracking import fit_track

#: Positions by which a snippet may be out of line
JITTER = 3
#: A snippet is spoilt if its distance from the mean is so many SDs over the median one.
SPOILT = 5.0
#: The quantile one standard deviation under the median, which spoilt snippets cannot move
ONE_SD_UNDER = 0.16


class _Fit(NamedTuple):
    typical: Array
    track: Track | None
    jump: float | None


@dataclass(eq=False)
class Cluster:
    channels: Array
    snippets: Array  # spikes x channels x positions
    times: Array  # seconds, in order
    weights: Array  # how many spikes each stands for, where not all were kept
    origins: Array  # the unit that matched each, or -1

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Array | slice) -> "Cluster":
        columns = self.snippets, self.times, self.weights, self.origins
        return Cluster(self.channels, *(column[rows] for column in columns))

    @unlocked_property
    def _fit(self) -> _Fit:
        fit = _Fit(_typical(self.snippets), None, None)
        for _ in range(2):  # what is typical depends on the track, and the track on that
            track, jump = fit_track(self.snippets[fit.typical], self.times[fit.typical])
            if track is None:
                break
            fit = _Fit(_typical(self._without(track)), track, jump)
        return fit

    @property
    def track(self) -> Track | None:
        return self._fit.track

    @property
    def jump(self) -> float | None:
        """The time at which the waveform changes suddenly, if it does."""
        return self._fit.jump

    @property
    def steady(self) -> Array:
        """The snippets without their slow change. Kept, they would double a large probe's memory."""
        return self.snippets if self.track is None else self._without(self.track)

    def _without(self, track: Track) -> Array:
        change = track.at(self.times)
        return np.subtract(self.snippets, change, out=change)

    @property
    def typical(self) -> Array:
        """Which snippets are not spoilt by another spike."""
        return self._fit.typical

    @unlocked_property
    def mean(self) -> Array:
        return denoised(_mean(self.steady, self.typical), int(self.typical.sum()))

    @unlocked_property
    def amplitudes(self) -> Array:
        """Each spike's size along the mean. Those of typical spikes average 1."""
        products = np.tensordot(self.steady, self.mean, 2)
        return np.asarray(products / max(products[self.typical].mean(), 1e-9))

    @property
    def rested(self) -> Array:
        """The steady snippets without the change that the spikes before each explain."""
        tired, steady = self._tiredness, self.steady
        if tired is None:
            return steady
        weights = (tired - tired[self.typical].mean()) * self.typical
        slope = np.tensordot(weights / (weights @ weights), steady, 1)
        return np.asarray(steady - tired[:, None, None] * slope)

    @unlocked_property
    def _tiredness(self) -> Array | None:
        return tiredness(self.times, self.amplitudes)

    @unlocked_property
    def travel(self) -> float:
        """About how far the waveform goes from one end of its track to the other."""
        if self.track is None:
            return 0.0
        return 2 * float(np.linalg.norm(self.track.at(self.track.times), axis=(1, 2)).max())

    def around(self, times: Array) -> Array:
        """The mean of the waveforms that it has at these times."""
        if self.track is None:
            return self.mean
        weights = self.track.weights(times).mean(axis=0)
        return np.asarray(self.mean + np.tensordot(weights, self.track.directions, 1))

    def aligned(self) -> "Cluster":
        typical = _typical(self.snippets)
        mean = denoised(_mean(self.snippets, typical), int(typical.sum()))
        shifts = best_shifts(self.snippets, mean, JITTER)[0]
        return replace(self, snippets=shifted(self.snippets, shifts))


def stacked(parts: list[Cluster]) -> Cluster:
    """Clusters on the same channels as one."""
    whole = Cluster(
        parts[0].channels,
        np.concatenate([part.snippets for part in parts]),
        np.concatenate([part.times for part in parts]),
        np.concatenate([part.weights for part in parts]),
        np.concatenate([part.origins for part in parts]),
    )
    in_order = (np.diff(whole.times) >= 0).all()
    return whole if in_order else whole[np.argsort(whole.times, kind="stable")]


def _mean(snippets: Array, chosen: Array) -> Array:
    return np.tensordot((chosen / chosen.sum()).astype(np.float32), snippets, 1)


def _typical(snippets: Array) -> Array:
    flat = snippets.reshape(len(snippets), -1)
    energies = np.einsum("ij,ij->i", flat, flat)
    typical = np.ones(len(flat), bool)
    for _ in range(2):
        distance = energies - 2 * (flat @ _mean(flat, typical))
        low, middle = np.sort(distance)[[int(ONE_SD_UNDER * len(flat)), len(flat) // 2]]
        typical = distance <= middle + SPOILT * (middle - low)
    return typical
