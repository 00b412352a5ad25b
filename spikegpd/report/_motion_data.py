"""What a plot of the tissue's motion shows, in the report and in the viewer alike."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Floats
from spikegpd.report._unit_data import running_axis, running_seconds
from spikegpd.results import Motion, Spikes

#: The number of the map's time bins, and the height of its depth bins in µm
TIME_BINS = 240
ROW_UM = 2.0
#: This share of the map's bins, the densest, saturates to black.
BLACK_SHARE = 0.01


class MotionMap(NamedTuple):
    #: Depth bins x time bins: the summed spike sizes, scaled from 0 for white to 1 for black
    darkness: Floats
    #: The map's start and stop in seconds, and its lowest and highest depth in µm
    extent: tuple[float, float, float, float]
    seconds: Floats
    #: Times x depths: the position in µm of the tissue from each reference depth
    lines: Floats


def motion_map(result: Spikes, motion: Motion, group: int) -> MotionMap:
    columns, spikes = motion.group == group, motion.spikes[motion.spikes["group"] == group]
    depths, (_, start, stop) = motion.depth[columns], running_axis(result)
    lines = depths + motion.displacement[:, columns]
    low, high = lines.min(initial=depths[0]) - ROW_UM, lines.max(initial=depths[-1]) + ROW_UM
    sizes = np.histogram2d(
        spikes["depth"],
        running_seconds(result, spikes["segment"], spikes["sample_index"]),
        (round((high - low) / ROW_UM), TIME_BINS),
        [(low, high), (start, stop)],
        weights=spikes["size"],
    )[0]
    black = np.quantile(sizes, 1 - BLACK_SHARE) or sizes.max() or 1
    seconds = running_seconds(result, motion.segment, motion.sample_index)
    return MotionMap((sizes / black).clip(0, 1), (start, stop, low, high), seconds, lines)
