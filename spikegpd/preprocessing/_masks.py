"""Rows that say which samples are no signal, and why."""

import numpy as np

from spikegpd._support.types import Int64s, Records

#: Why a sample is masked, as an index into `results.MASK_REASONS`. 0 is an unmasked sample.
NOT_FINITE, FLAT, ARTIFACT, BLANKED, GAP = 1, 2, 3, 4, 5
#: The samples from `start` up to `stop` of one channel
MASK = np.dtype([("start", "i8"), ("stop", "i8"), ("channel", "i8"), ("reason", "i8")])
#: The same for all channels, and known beforehand: the setting `blank`, and lost samples
BLANK = np.dtype([("start", "i8"), ("stop", "i8"), ("reason", "i8")])
NO_BLANK = np.zeros(0, BLANK)
#: A loop first gets room for this many masks. If it finds more, it is run again with enough.
MASK_ROOM = 256
#: Larger values would overflow a float32 when squared, and are masked as not finite.
MAX_VALUE = 1e18


def masks_on_all_channels(intervals: Int64s, n_channels: int, known: Records) -> Records:
    """Mask pairs of start and stop as artifacts on every channel, but where masks are `known`."""
    masks = []
    for first, last in intervals.tolist():
        touching = known[(known["start"] < last) & (known["stop"] > first)]
        for channel in range(n_channels):
            own = touching[touching["channel"] == channel].tolist() if len(touching) else []
            edges = [first, *(edge for mask in sorted(own) for edge in mask[:2]), last]
            free = zip(edges[::2], edges[1::2], strict=True)
            masks += [(start, stop, channel, ARTIFACT) for start, stop in free if start < stop]
    return np.array(masks, MASK)
