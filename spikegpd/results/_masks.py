"""The stretches that were not searched for spikes."""

from dataclasses import dataclass

import numpy as np

from spikegpd._support.types import Array, Records

#: What `Masks.reason` indexes
MASK_REASONS = ("none", "not finite", "flat", "artifact", "blanked", "gap", "not selected")
NOT_SELECTED = MASK_REASONS.index("not selected")


@dataclass(frozen=True, eq=False, repr=False)
class Masks:
    """One row for each masked stretch of each channel, from sample `start` up to `stop`.

    Attributes
    ----------
    segment : array
        Indexes the result's `segment_names`.
    channel : array
        Indexes its `channel_names`.
    start : array
        The first masked sample, from the segment's start.
    stop : array
        The sample after the last.
    reason : array
        An index into `MASK_REASONS`: none, not finite, flat, artifact, blanked, gap, not selected.
    """

    segment: Array
    channel: Array
    start: Array
    stop: Array
    reason: Array

    @classmethod
    def _from_records(cls, segment: int, masks: Records) -> "Masks":
        """From one segment's records with the other four fields."""
        return cls(
            segment=np.full(len(masks), segment, np.int32),
            channel=masks["channel"].astype(np.int32),
            start=masks["start"].astype(np.int64),
            stop=masks["stop"].astype(np.int64),
            reason=masks["reason"].astype(np.uint8),
        )

    def _selected_spans(self, lengths: Array, n_channels: int) -> Array:
        """Segments x 2: the samples from and up to which any channel is selected, or 0 and 0."""
        first = np.zeros((len(lengths), n_channels), np.int64)
        stop = first + lengths[:, None]
        rows = np.flatnonzero(self.reason == NOT_SELECTED)
        leading, trailing = (
            rows[self.start[rows] == 0],
            rows[self.stop[rows] == lengths[self.segment[rows]]],
        )
        first[self.segment[leading], self.channel[leading]] = self.stop[leading]
        stop[self.segment[trailing], self.channel[trailing]] = self.start[trailing]
        return np.column_stack([np.minimum(first.min(axis=1), stop.max(axis=1)), stop.max(axis=1)])

    def _selected_channels(self, lengths: Array, n_channels: int) -> Array:
        """The channels of which any sample is selected, in segments of these lengths."""
        rows = self.reason == NOT_SELECTED
        hidden = np.bincount(self.channel[rows], (self.stop - self.start)[rows], n_channels)
        return np.flatnonzero(hidden < max(lengths.sum(), 1))

    def _until(self, sample: int) -> "Masks":
        keep, stop = self.start < sample, np.minimum(self.stop, sample)
        return Masks(
            *(c[keep] for c in (self.segment, self.channel, self.start, stop, self.reason))
        )

    def _merged(self) -> "Masks":
        """The masks sorted, with adjoining stretches of the same channel and reason joined."""
        if not len(self):
            return self
        order = np.lexsort((self.start, self.channel, self.segment))
        segment, channel, reason = self.segment[order], self.channel[order], self.reason[order]
        start, stop = self.start[order], self.stop[order]
        differs = (np.diff(np.stack([segment, channel, reason])) != 0).any(axis=0)
        breaks = differs | (start[1:] != stop[:-1])
        first, last = np.r_[True, breaks], np.r_[breaks, True]
        return Masks(segment[first], channel[first], start[first], stop[last], reason[first])

    def __len__(self) -> int:
        return len(self.segment)

    def __repr__(self) -> str:
        return f"<Masks: {len(self)} stretches>"
