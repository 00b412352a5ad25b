"""The parts of a curated unit, one from each of the sorter's units, and their mean waveforms."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.preprocessing import Traces
from spikegpd.readers import Recording
from spikegpd.results import Sorting, recording_of, template_span, traces_of
from spikegpd.sorting.curation._parameters import CURATING
from spikegpd.sorting.model import MODEL, Group, Mean


class Part(NamedTuple):
    #: The sorter's unit, or -1 for spikes that had none. Those form one part for each channel.
    origin: int
    rows: Array
    share: float  # of the origin's spikes
    mean: Mean  # on the span of a result's templates
    #: The mean over the whole length of the sorter's templates, if it was read from the recording
    long: Mean | None = None


class Parts:
    def __init__(
        self, automatic: Sorting, groups: list[Group], recording: Recording | None
    ) -> None:
        self._automatic = automatic
        self._recording = recording
        self._trains = members(automatic.unit, automatic.n_units)
        self._frames = {c: group.frame for group in groups for c in group.frame.channels.tolist()}
        self._before, self._length = template_span(automatic.sampling_rate)
        #: Why the recording could not be read, once that has been tried
        self.unread = ""

    def of(self, rows: Array, *, read: bool) -> list[Part]:
        """The parts of the unit with the spikes `rows`, the largest first.

        Without `read`, waveforms are estimated from the features, and the recording is not read.
        """
        origins = self._automatic.unit[rows]
        keys, which = np.unique(
            np.where(origins < 0, -1 - self._automatic.channel[rows], origins), return_inverse=True
        )
        parts = []
        for key, own in zip(keys.tolist(), members(which, len(keys)), strict=True):
            part = self._estimated(key, rows[own]) if key >= 0 else self._unsorted(rows[own])
            count = min(len(own), round(CURATING.n_spikes_read * len(own) / len(rows)))
            if (
                read
                and part.share < CURATING.whole_unit_share
                and count >= min(MODEL.min_spikes, len(rows))
            ):
                part = self._read(part, count)
            parts.append(part)
        return sorted(parts, key=lambda part: -len(part.rows))

    def varied(self, mean: Mean, rows: Array, subset: Array, count: int) -> Array:
        """Estimate the mean waveform of each of `count` subsets of the spikes `rows`.

        `subset` has each spike's subset. The overall `mean` is scaled by the subset's amplitudes,
        and corrected by its features. Returns subsets x channels x samples.
        """
        result = self._automatic
        sizes = np.abs(result.amplitude[rows])
        scale = _means(sizes[:, None], subset, count)[:, 0] / max(sizes.mean(), 1e-30)
        waveforms = (scale[:, None, None] * mean.waveform).astype(np.float32)
        channel = int(np.bincount(result.channel[rows]).argmax())
        same = result.channel[rows] == channel  # other spikes have their features on other channels
        if (features := self._features(rows[same])) is not None:
            change = _means(features, subset[same], count) - scale[:, None] * features.mean(axis=0)
            change *= np.bincount(subset[same], minlength=count)[:, None] > 0
            waveforms += self._along_basis(change, channel, mean.channels)
        return waveforms

    def _features(self, rows: Array) -> Array | None:
        features = self._automatic.features
        return None if features is None else np.nan_to_num(features[rows].reshape(len(rows), -1))

    def _along_basis(self, features: Array, channel: int, channels: Array) -> Array:
        """Waveforms, rows x `channels` x samples, from the features of spikes on `channel`."""
        basis, table = self._automatic.feature_basis, self._automatic.feature_channels
        assert basis is not None and table is not None
        placed = (table[channel][:, None] == channels).astype(np.float32)
        by_channel = features.reshape(len(features), len(basis), -1).astype(np.float32) @ placed
        return np.asarray(by_channel.transpose(0, 2, 1) @ basis)

    def _estimated(self, origin: int, rows: Array) -> Part:
        result, train = self._automatic, self._trains[origin]
        known = result.template_channels[origin] >= 0
        waveform = result.local_templates[origin].T[known]
        mean = Mean(result.template_channels[origin][known], waveform, self._before, len(rows))
        if len(rows) < len(train):
            subset = np.ones(len(train), int)
            subset[train.searchsorted(rows)] = 0
            mean = mean._replace(waveform=self.varied(mean, train, subset, 2)[0])
        return Part(origin, rows, len(rows) / len(train), mean)

    def _unsorted(self, rows: Array) -> Part:
        result, channel = self._automatic, int(self._automatic.channel[rows[0]])
        channels = np.flatnonzero(result.channel_groups == result.channel_groups[channel])
        if frame := self._frames.get(channel):
            channels = frame.channels[frame.support(int(frame.channels.searchsorted(channel)))]
        elif len(channels) > MODEL.template_channels:
            channels = np.array([channel])
        waveform = np.zeros((len(channels), self._length), np.float32)
        if frame and (features := self._features(rows)) is not None:
            waveform = self._along_basis(features.mean(axis=0)[None], channel, channels)[0]
        else:
            waveform[channels == channel, self._before] = result.amplitude[rows].mean()
        return Part(-1, rows, 0.0, Mean(channels, waveform, self._before, len(rows)))

    @cached_property
    def _traces(self) -> Traces:
        band = self._automatic.settings.get("sorting_band")
        recording = recording_of(self._automatic, self._recording)
        return traces_of(self._automatic, recording).in_band(band and (band[0], band[1]))

    def _read(self, part: Part, count: int) -> Part:
        """The part with its mean averaged from `count` spikes, if the recording can be read."""
        result, channels = self._automatic, np.sort(part.mean.channels)
        frame = self._frames.get(int(channels[0]))
        reach = max(self._length, frame.length * frame.step if frame else 0)
        total = np.zeros((2 * reach, len(channels)))
        if self.unread:
            return part
        try:
            traces = self._traces.of_channels(channels)
            for row in part.rows[np.arange(count) * len(part.rows) // count]:
                first, segment = int(result.sample_index[row]) - reach, int(result.segment[row])
                start = max(first, 0)
                stop = min(first + 2 * reach, int(result.segment_lengths[segment]))
                total[start - first : stop - first] += np.nan_to_num(
                    traces.read(start, stop, segment)
                )
        except SpikeGPDError as error:
            self.unread = str(error)
            return part
        long = Mean(channels, (total.T / count).astype(np.float32), reach, count)
        short = long.waveform[:, reach - self._before :][:, : self._length]
        return part._replace(mean=Mean(channels, short, self._before, count), long=long)


def _means(values: Array, subset: Array, count: int) -> Array:
    """The mean of each subset's rows, as subsets x columns, with 0 for an empty subset."""
    sums = np.stack([np.bincount(subset, column, count) for column in values.T], axis=1)
    return np.asarray(sums / np.bincount(subset, minlength=count).clip(1)[:, None])
