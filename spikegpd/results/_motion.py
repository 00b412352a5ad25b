"""How the tissue moved along a probe."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from spikegpd._support.types import Array

#: A row of `Motion.spikes`
LOCATED = np.dtype(
    [("segment", "i4"), ("sample_index", "i8"), ("group", "i4"), ("depth", "f4"), ("size", "f4")]
)


@dataclass(frozen=True, eq=False)
class Motion:
    """The tissue's displacement along a probe, by time and depth. As an array it is `displacement`.

    Attributes
    ----------
    displacement : array
        Times x depths, in µm: how far the neurons lie towards greater depths than they usually do.
        Between two depths of a group it is linear.
    time : array
        The middle of each row's 0.25 s, in seconds on the recording's clock.
    segment : array
        Each row's segment.
    sample_index : array
        The sample at the middle of each row.
    depth : array
        Each column's place in µm: the y of the channels' positions, or x if they lie along that.
    group : array
        Each column's group of channels. A shank that is a group has its own motion.
    spikes : array
        Up to 100,000 of each group's detected spikes, where they were seen, for a check by eye. It
        has the fields segment, sample_index, group, depth and size.
    """

    displacement: Array
    time: Array
    segment: Array
    sample_index: Array
    depth: Array
    group: Array
    spikes: Array

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.displacement, dtype, copy=copy)
