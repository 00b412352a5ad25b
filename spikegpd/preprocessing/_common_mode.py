"""Events on all wires at once, such as licks and movement.

A neuron's spike fades within a few wires, and spikes in a network burst seldom coincide to a
tenth of a millisecond. So a peak of like size on more wires than one neuron reaches is an artifact.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import compiled, inner
from spikegpd._support.types import Array
from spikegpd.preprocessing._neighbours import Layout

#: One neuron shows at a like size on at most this many wires, as far as is known without a map.
NEURON_WIRES = 8
#: An event is common if it has this share of its largest height on that share of the wires,
LIKE, MOST = 0.4, 0.75
#: or this share on that share of them, and on at least so many, as on one bundle of several.
ALIKE, MANY, BUNDLE = 0.6, 0.25, 13
#: It must then be ALIKE on MOST of the wires where it has this share, since a spike fades by degrees.
FAINT = 0.3
#: The height from which an event is looked at, and from which a wire counts as showing it
TALL, SHOWN = 5.0, 3.0
#: Its mask lasts while the mean over the wires reaches this height, with gaps of up to so many ms.
LINGERING, GAP_MS = 2.0, 1.5
#: A neuron may show on the wires within this many radii of its own.
NEURON_RADII = 2.0


class Criteria(NamedTuple):
    """On how many wires an event must be LIKE, or ALIKE."""

    like: int
    alike: int

    @classmethod
    def of(cls, layout: Layout, working: Array) -> "Criteria | None":
        """None where one neuron could reach all the `working` wires."""
        n, sizes = int(working.sum()), np.bincount(layout.groups[working])
        reach = NEURON_WIRES
        if layout.positions is not None and (sizes > 0).sum() == 1:
            reach = max(reach, _wires_in_reach(layout.positions[working], layout.radius))
        if n > reach:
            fewest = reach + 1
            return cls(max(math.ceil(MOST * n), fewest), max(math.ceil(MANY * n), BUNDLE, fewest))
        # Across a few known groups, neurons coincide by chance too often for anything but all wires.
        groups = (sizes > (0 if layout.mapped else 1)).sum()
        return cls(n + 1, n) if groups > 1 and n > NEURON_WIRES // 2 else None


def _wires_in_reach(positions: Array, radius: float) -> int:
    """The most wires that one neuron may reach."""
    some = positions[:: max(len(positions) // 32, 1)]
    distances = np.linalg.norm(some[:, None] - positions, axis=2)
    return int((distances <= NEURON_RADII * radius).sum(axis=1).max())


@inner
def _heights(
    thinned: Array, row: int, to_height: Array, sign: float, out: Array
) -> tuple[float, float]:
    """Fill `out` with one row's heights in the direction `sign`. Return their sum and their top."""
    total = largest = simd.splat(0)
    for tile in range(len(thinned)):
        values = simd.load_bfloat16(thinned[tile], 8 * row) * simd.load(to_height, 8 * tile)
        values = simd.zero_for_nan(values * simd.splat(sign))
        simd.store(out, 8 * tile, values)
        total, largest = total + values, simd.larger(values, largest)
    spare, whole, top = out[8 * len(thinned) :], 0.0, 0.0
    simd.store(spare, 0, total)
    simd.store(spare, 8, largest)
    for lane in range(8):
        whole, top = whole + spare[lane], max(top, spare[8 + lane])
    return whole, top


@inner
def _reaching(heights: Array, least: float) -> int:
    short = 0
    for at in range(0, len(heights), 8):
        short += simd.count_bits(simd.greater(simd.splat(least), simd.load(heights, at)))
    return len(heights) - short


@compiled
def find_common(
    thinned: Array,
    to_height: Array,
    rows: Array,
    heights: Array,
    blocks: Array,
    criteria: Criteria,
    rows_a_ms: float,
) -> Array:
    """Rows of start and stop in the `thinned` traces, around those of some peaks that are common.

    The peaks are in order of their `rows`. `to_height` has a row for each of their `blocks`.
    """
    found, count, values = (
        np.empty((len(rows), 2), np.int64),
        0,
        np.empty(8 * len(thinned) + 16, np.float32),
    )
    gap = int(GAP_MS * rows_a_ms) + 1
    for i in range(len(rows)):
        row, factors = rows[i], to_height[blocks[i]]
        if count and row < found[count - 1, 1]:
            continue
        top = _heights(thinned, row, factors, math.copysign(1, heights[i]), values)[1]
        like = _reaching(values[:-16], max(LIKE * top, SHOWN))
        alike = _reaching(values[:-16], max(ALIKE * top, SHOWN))
        faint = _reaching(values[:-16], max(FAINT * top, LINGERING))
        if like < criteria.like and alike < max(criteria.alike, MOST * faint):
            continue
        for side, direction in enumerate((-1, 1)):
            edge = at = row
            while abs(at - edge) <= gap and 0 <= at < thinned.shape[1]:
                if abs(_heights(thinned, at, factors, 1.0, values)[0]) >= LINGERING * like:
                    edge = at
                at += direction
            found[count, side] = edge + direction * (gap // 4 + 1)
        if count and found[count, 0] <= found[count - 1, 1]:
            found[count - 1, 1] = max(found[count, 1], found[count - 1, 1])
        else:
            count += 1
    return found[:count]
