"""Events on all wires at once, such as licks and movement.

A neuron's spike fades within a few wires, and spikes in a network burst seldom coincide to a
tenth of a millisecond. So a peak of like size on more wires than one neuron reaches is an artifact.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support.simd import LANES
from spikegpd._support.types import BFloat16s, Bools, Float32s, Float64s, Int64s, Records
from spikegpd.preprocessing._neighbours import Layout
from spikegpd.preprocessing.artifacts._common_mode_loops import common_event_rows
from spikegpd.preprocessing.artifacts._parameters import ARTIFACTS


class WireCounts(NamedTuple):
    """The wires that must show an event, for each of the two tests of `ArtifactParameters`."""

    broad: int
    bundle: int

    @classmethod
    def of(cls, layout: Layout, working: Bools) -> "WireCounts | None":
        """None where one neuron could reach all the `working` wires."""
        n, group_sizes = int(working.sum()), np.bincount(layout.groups[working])
        reach = ARTIFACTS.neuron_max_wires
        if layout.positions is not None and (group_sizes > 0).sum() == 1:
            reach = max(reach, _wires_in_reach(layout.positions[working], layout.radius))
        if n > reach:
            broad = math.ceil(ARTIFACTS.broad_wire_share * n)
            bundle = max(math.ceil(ARTIFACTS.bundle_wire_share * n), ARTIFACTS.bundle_min_wires)
            return cls(max(broad, reach + 1), max(bundle, reach + 1))
        # Across a few known groups, neurons coincide by chance too often for anything but all wires.
        n_groups = (group_sizes > (0 if layout.mapped else 1)).sum()
        return cls(n + 1, n) if n_groups > 1 and n > ARTIFACTS.neuron_max_wires // 2 else None


def _wires_in_reach(positions_um: Float64s, radius_um: float) -> int:
    """The most wires that one neuron may reach."""
    some = positions_um[:: max(len(positions_um) // 32, 1)]
    distances = np.linalg.norm(some[:, None] - positions_um, axis=2)
    return int((distances <= ARTIFACTS.neuron_max_radii * radius_um).sum(axis=1).max())


def fades_with_distance(values: Float32s, layout: Layout) -> bool:
    """Whether an event's values, by channel, keep to one group and fall off from their top.

    A giant axon does that on a whole shank. Interference is as high far away, or in other groups.
    """
    radii = layout.radii_from(np.array([values.argmax()]))[0]
    is_own, is_working = np.isfinite(radii), values != 0
    elsewhere = values[~is_own & is_working]
    if len(elsewhere) and np.median(elsewhere) >= ARTIFACTS.broad_height_fraction * values.max():
        return False
    by_distance = values[is_own & is_working][np.argsort(radii[is_own & is_working])]
    third = max(len(by_distance) // 3, 1)
    near, far = np.median(by_distance[:third]), np.median(by_distance[-third:])
    return bool(0 < far < ARTIFACTS.wide_spike_far_fraction * near)


def find_common_events(
    decimated: BFloat16s,
    to_height: Float32s,
    candidates: Records,
    needed: WireCounts,
    rows_per_ms: float,
) -> Int64s:
    """Events x 2: the rows of `decimated` at which each common event starts and stops.

    `decimated` is tiles x rows x lanes. `to_height` is blocks x channels, and turns its values
    into SDs of noise. The `candidates` have a `row`, a `block` and a signed `height`, and are in order.
    """
    found = np.empty((len(candidates), 2), np.int64)
    heights = np.empty((len(decimated) + 1, LANES), np.float32)
    max_pause = int(ARTIFACTS.lingering_pause_ms * rows_per_ms) + 1
    count = common_event_rows(decimated, to_height, candidates, *needed, max_pause, heights, found)
    return found[:count]
