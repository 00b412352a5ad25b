"""What a result adds to the traces on screen, as columns for Bokeh."""

from typing import Any, NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.report import RED, unit_colour
from spikegpd.results import MASK_REASONS, Sorting, Spikes, gathered

Columns = dict[str, Any]
#: More marks than these could not be told apart, and would slow the page.
MOST_SPIKES, MOST_BOXES, MOST_NAMES = 2000, 600, 30


class Screen(NamedTuple):
    """The samples and channels that are on screen. Channel c is drawn around y = -c."""

    result: Spikes
    segment: int
    start: int
    stop: int
    channels: range

    def seconds(self, samples: Any) -> Array:
        origin = self.result.segment_starts[self.segment]
        return np.asarray(origin + np.asarray(samples) / self.result.sampling_rate)

    def windows(self) -> Array:
        """The rows of the table of thresholds whose windows overlap the screen."""
        return self._touching(self.result.thresholds)

    def spikes(self) -> Array:
        first, stop = (position(self.result, self.segment, at) for at in (self.start, self.stop))
        return first + np.flatnonzero(self._shows(self.result.channel[first:stop]))

    def masks(self) -> Columns:
        masks = self.result.masks
        rows = self._touching(masks)
        rows = rows[self._shows(masks.channel[rows])]
        rows = rows[np.argsort(masks.start[rows] - masks.stop[rows])[:MOST_BOXES]]  # the longest
        return {
            "left": self.seconds(masks.start[rows]),
            "right": self.seconds(masks.stop[rows]),
            "top": 0.5 - masks.channel[rows],
            "bottom": -0.5 - masks.channel[rows],
            "text": [f"Masked: {MASK_REASONS[reason]}" for reason in masks.reason[rows]],
        }

    def stimuli(self) -> Columns:
        events, (start, stop) = self.result._event_columns(), self.seconds([self.start, self.stop])
        onsets = self.result.segment_starts[self.segment] + events.onset
        ends = onsets + np.nan_to_num(events.duration)
        shown = (events.segment == self.segment) & (onsets <= stop) & (ends >= start)
        rows = every_nth(np.flatnonzero(shown), MOST_BOXES)
        return {
            "left": onsets[rows],
            "right": ends[rows],
            "x": onsets[rows].clip(start),
            "top": np.full(len(rows), 0.6 - self.channels[0]),
            "bottom": np.full(len(rows), -0.6 - self.channels[-1]),
            "text": [name * (len(rows) <= MOST_NAMES) for name in events.stimulus[rows]],
        }

    def thresholds(self, scales: Array) -> Columns:
        """A line for each channel and side. `scales` is each row's height in its channel's unit."""
        table, rows = self.result.thresholds, every_nth(self.windows(), MOST_BOXES // 4)
        x = self.seconds(np.c_[table.start[rows], table.stop[rows]].ravel())
        values = (
            gathered(table.value, rows)[:, self.channels.start : self.channels.stop]
            / scales[:, None]
        )
        heights = np.where(np.isfinite(values), values, np.nan) - np.array(self.channels)[:, None]
        lines = np.repeat(heights, 2, axis=0).reshape(len(x), 2 * len(self.channels)).T
        return {"xs": [x] * len(lines), "ys": list(np.ascontiguousarray(lines))}

    def _shows(self, channel: Array) -> Array:
        return np.asarray((channel >= self.channels.start) & (channel < self.channels.stop))

    def _touching(self, table: Any) -> Array:
        return np.flatnonzero(
            (table.segment == self.segment) & (table.start < self.stop) & (table.stop > self.start)
        )


def position(result: Spikes, segment: int, sample: int) -> int:
    """The row of the first spike at or after a sample."""
    first, stop = result.segment.searchsorted(
        np.array([segment, segment + 1], result.segment.dtype)
    )
    return int(first + result.sample_index[first:stop].searchsorted(sample))


def every_nth(rows: Array, most: int) -> Array:
    return rows[:: len(rows) // (most + 1) + 1]


def spike_marks(result: Spikes, rows: Array, chosen: int | None) -> Columns:
    """The colours, sizes and tooltips of the spikes' markers. The `chosen` unit's are larger."""
    if not isinstance(result, Sorting):
        return {"colour": [RED] * len(rows), "size": [6] * len(rows), "text": ["Spike"] * len(rows)}
    units = gathered(result.unit, rows).tolist()
    return {
        "colour": list(map(unit_colour, units)),
        "size": [11 if unit == chosen else 7 for unit in units],
        "text": [f"Unit {unit}" if unit >= 0 else "No unit" for unit in units],
    }
