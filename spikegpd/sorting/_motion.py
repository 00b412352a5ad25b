"""Converting the motion of each probe's tissue to the `Motion` of a result."""

from typing import NamedTuple

import numpy as np

from spikegpd.results import LOCATED, Motion, Spikes, clock_offsets
from spikegpd.sorting.model import MOTION, Clock, Located, Tissue

#: A result keeps the locations of at most this many of a group's spikes.
KEPT_SPIKES = 100_000


class GroupMotion(NamedTuple):
    group: int
    tissue: Tissue
    spikes: Located


def some_spikes(spikes: Located) -> Located:
    step = -(-len(spikes.seconds) // KEPT_SPIKES) or 1
    return Located(*(column[::step].copy() for column in spikes))


def motion_of(groups: list[GroupMotion], result: Spikes) -> Motion | None:
    if not groups:
        return None
    clock = Clock(clock_offsets(result), result.sampling_rate)
    table = np.hstack([moved.tissue.displacement_um for moved in groups])
    segment, sample = clock.moments((np.arange(len(table)) + 0.5) * MOTION.bin_s)
    recorded = sample < result.segment_lengths[segment]
    segment, sample = segment[recorded], sample[recorded]

    parts = []
    for group, _, located in groups:
        rows = np.zeros(len(located.seconds), LOCATED)
        rows["segment"], rows["sample_index"] = clock.moments(located.seconds)
        rows["group"], rows["depth"], rows["size"] = group, located.depths_um, np.abs(located.sizes)
        parts.append(rows)
    return Motion(
        displacement=table[recorded].astype(np.float32),
        time=result.segment_starts[segment] + sample / clock.rate,
        segment=segment.astype(np.int32),
        sample_index=sample,
        depth=np.concatenate([moved.tissue.depths_um for moved in groups]),
        group=np.concatenate([np.full(len(m.tissue.depths_um), m.group) for m in groups]),
        spikes=np.concatenate(parts),
    )
