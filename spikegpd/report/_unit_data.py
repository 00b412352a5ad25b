"""What the plots of units show, in the report and in the viewer alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.results import (
    REFRACTORY,
    Sorting,
    Spikes,
    clock_times,
    end_to_end,
    gathered,
    template_span,
)
from spikegpd.settings import refuse_mask

#: The most spikes of one unit that a scatter plot shows
SHOWN_SPIKES = 3000
#: The most spikes over which a unit's mean shape is averaged
MEAN_SPIKES = 500
#: The edges of a correlogram's bins, in seconds. Two bins span the default refractory period.
LAGS = np.arange(-40, 41) * REFRACTORY / 2


def spikes_of(result: Spikes, unit: int) -> Array:
    refuse_mask("A unit", [unit])
    if not isinstance(result, Sorting) or unit not in result.unit_ids:
        raise SpikeGPDError(
            f"There is no unit {unit}. Give a result of sort, and one of its units."
        )
    return np.flatnonzero(result.unit == unit)


def thinned(rows: Array) -> Array:
    return rows[:: len(rows) // SHOWN_SPIKES + 1]


def refractory_period(result: Sorting, unit: int) -> float:
    """A unit's refractory period in seconds, or the default where it is not known."""
    return float(np.nan_to_num(result.quality.refractory_period[unit], nan=REFRACTORY))


def measured_amplitudes(result: Sorting, rows: Array) -> Array:
    """The amplitudes of the spikes at ascending `rows`, without the matcher's shrinkage.

    The matcher shrinks a faint spike's amplitude towards its unit's usual one, which hides how near
    the unit comes to the limit of matching. So each spike's whitened shape is projected on the mean
    shape of its unit before curation, and scaled by that unit's mean amplitude. A spike without a
    stored shape keeps its amplitude.
    """
    amplitudes = gathered(result.amplitude, rows).astype(np.float64)
    if result._evidence is None:
        return amplitudes
    sorted_as = (result._automatic or result).unit
    origins, shapes = gathered(sorted_as, rows), gathered(result._evidence, rows)["shape"]
    for origin in np.unique(origins[origins >= 0]):
        peers = np.flatnonzero(sorted_as == origin)
        peers = peers[:: len(peers) // MEAN_SPIKES + 1]
        mean = gathered(result._evidence, peers)["shape"].mean(axis=0, dtype=np.float64)
        if mean.any():
            own = (origins == origin) & shapes.any(axis=(1, 2))
            sizes = np.tensordot(shapes[own], mean) / np.vdot(mean, mean)
            amplitudes[own] = sizes * gathered(result.amplitude, peers).mean()
    return amplitudes


def unsorted_near(result: Sorting, units: Sequence[int]) -> Array:
    """The rows of the spikes in no unit that peak on the channels around these units."""
    rows, peaks = np.flatnonzero(result.unit < 0), result.quality.channel[list(units)]
    around = peaks if result.feature_channels is None else result.feature_channels[peaks]
    return np.asarray(rows[np.isin(gathered(result.channel, rows), np.append(around, peaks))])


def running_seconds(result: Spikes, segment: Array, sample: Array) -> Array:
    """The samples' times in seconds: on the recording's clock, or several segments end to end."""
    origin = result.segment_starts[0] if len(result.segment_names) == 1 else 0
    return np.asarray(origin + (end_to_end(result)[segment] + sample) / result.sampling_rate)


def running_axis(result: Spikes) -> tuple[str, float, float]:
    """The label and the ends of an axis of `running_seconds`."""
    several = len(result.segment_names) > 1
    start = 0.0 if several else float(result.segment_starts[0])
    label = "Time, with the segments end to end (s)" if several else "Time (s)"
    return label, start, start + int(result.segment_lengths.sum()) / result.sampling_rate


class Waveforms(NamedTuple):
    ms: Array  # from the peak
    channels: Array
    values: Array  # samples x channels


def waveforms(result: Sorting, unit: int, count: int) -> Waveforms:
    """A unit's template on its `count` largest channels."""
    channels, template = result.template_channels[unit], result.local_templates[unit]
    sizes = np.where(channels >= 0, np.ptp(template, axis=0), -1)
    columns = np.sort(np.argsort(-sizes)[: min(count, (channels >= 0).sum())])
    samples = np.arange(len(template)) - template_span(result.sampling_rate)[0]
    return Waveforms(1000 * samples / result.sampling_rate, channels[columns], template[:, columns])


def correlogram(result: Spikes, rows: Array, others: Array) -> Array:
    """Counts of pairs by the lag from a spike of `rows` to one of `others`, binned by LAGS."""
    own, other = clock_times(result, rows), clock_times(result, others)
    counts = np.diff([other.searchsorted(own + lag).sum() for lag in LAGS])
    if np.array_equal(rows, others):
        later = counts[len(counts) // 2 :]
        later[0] -= len(rows)  # remove each spike's pair with itself
        return np.asarray(np.r_[later[::-1], later])
    return counts


class FeaturePlane:
    """A projection on two axes of the spikes' features on the first unit's channels.

    The first axis is the difference between the means of the first two units. The second is the
    first principal component of all the spikes, orthogonal to it. For a lone unit, the axes are its
    first two principal components.
    """

    def __init__(self, result: Sorting, trains: Sequence[Array]) -> None:
        """`trains` has the rows of each unit's spikes, and the result must have features."""
        assert result.features is not None and result.feature_channels is not None
        self._features, self._table = result.features, result.feature_channels
        self._channel = result.channel
        self._channels = self._table[np.bincount(result.channel[thinned(trains[0])]).argmax()]
        clouds = [self._placed(thinned(rows)) for rows in trains]
        known = np.array([np.isfinite(cloud).mean(axis=0) > 0.5 for cloud in clouds])
        #: For each unit, whether it can be shown: it shares a feature channel with the units shown
        #: before it
        self.shown, self._columns = [], known[0]
        for own in known:
            self.shown.append(bool((own & self._columns).any()))
            self._columns = self._columns & own if self.shown[-1] else self._columns
        clouds = [
            np.nan_to_num(cloud) * self._columns
            for cloud, shown in zip(clouds, self.shown, strict=True)
            if shown
        ] or [np.nan_to_num(clouds[0])]
        points = np.concatenate(clouds).astype(np.float64)
        points -= points.mean(axis=0)
        between = clouds[1].mean(axis=0) - clouds[0].mean(axis=0) if len(clouds) > 1 else None
        first = _widest(points) if between is None or not between.any() else between
        first = first / np.linalg.norm(first)
        self._axes = np.c_[first, _widest(points - np.outer(points @ first, first))]
        self.labels = (
            ("First component", "Second component")
            if between is None
            else ("Along their difference", "Across it")
        )

    def points(self, rows: Array) -> Array:
        """Spikes x 2: the projections; NaN for a spike without features on these channels."""
        placed = self._placed(rows)
        points = (np.nan_to_num(placed) * self._columns) @ self._axes
        points[np.isnan(placed[:, self._columns]).all(axis=1)] = np.nan
        return np.asarray(points)

    def _placed(self, rows: Array) -> Array:
        """Spikes x features on the plane's channels, and NaN where a spike has none."""
        same = self._table[self._channel[rows]][:, :, None] == self._channels
        same &= self._channels >= 0
        placed = np.take_along_axis(self._features[rows], same.argmax(axis=1)[:, None], axis=2)
        return np.where(same.any(axis=1)[:, None], placed, np.nan).reshape(len(rows), -1)


def _widest(points: Array) -> Array:
    return np.asarray(np.linalg.eigh(points.T @ points)[1][:, -1])
