"""The lobe on which a footprint's spikes are timed.

It is chosen on the mean waveform, so noise cannot move a neuron from one lobe to another.
Side 0 is that of negative lobes, and side 1 that of positive ones.
"""

import math
from typing import Any

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, brief, compiled, inlined, inner
from spikegpd._support.simd import LANE_BITS, LANES
from spikegpd._support.types import Bools, Float32s, Float64s, Int64s
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.detection.events._records import Footprints
from spikegpd.detection.peaks import NeighbourTiles


@inlined
def _fill_profile(
    waveform: Float32s, near: NeighbourTiles, channel: int, n_side: int, profile: Float32s
) -> None:
    """For each side and each row around the middle, the largest magnitude on any neighbour."""
    first, zero = waveform.shape[1] // 2 - n_side, simd.splat(0)
    for row in range(2 * n_side + 1):
        down = up = zero
        for k in range(near.tiles.shape[1]):
            values = simd.load(waveform, (k * waveform.shape[1] + first + row) * LANES)
            values = simd.where(near.lanes[channel, k], values, zero)
            down, up = simd.larger(zero - values, down), simd.larger(values, up)
        profile[0, row], profile[1, row] = simd.largest(down), simd.largest(up)


@inner
def _largest_lobe(side: Float32s) -> tuple[float, float]:
    """The height of the largest lobe on one side of a profile, and its sharpness.

    The sharpness is the height over the square of the width, as a curvature is.
    """
    top = 0
    for row in range(len(side)):
        top = row if side[row] > side[top] else top
    half, width = 0.5 * side[top], 0.0
    for direction in (-1, 1):
        row = top
        while 0 <= row + direction < len(side) and side[row + direction] > half:
            row += direction
        beyond = side[row + direction] if 0 <= row + direction < len(side) else 0.0
        width += abs(row - top) + (side[row] - half) / max(side[row] - beyond, 1e-9)
    return float(side[top]), side[top] / max(width * width, 1e-9)


@inlined
def _highest_channel(
    waveform: Float32s, near: NeighbourTiles, channel: int, row: int, sign: int
) -> int:
    """The neighbour on which a row of a channel's waveform goes furthest in the direction `sign`."""
    best, highest = channel, 0.0
    for k in range(near.tiles.shape[1]):
        for lane in range(LANES):
            if near.lanes[channel, k] >> lane & 1 and sign * waveform[k, row, lane] > highest:
                best, highest = LANES * near.tiles[channel, k] + lane, sign * waveform[k, row, lane]
    return best


@inlined
def _first_lobe(
    profile: Float32s, n_rows: int, sign: int, least: float, chosen_row: float, slack: float
) -> tuple[int, int]:
    """The side and row of the earliest lobe of this sign that reaches `least`, or the row -1.

    A sign of 0 allows both. A lobe within `slack` rows of the one chosen before needs less.
    """
    for row in range(n_rows):
        favour = EVENTS.hysteresis_ratio if abs(row - chosen_row) <= slack else 1.0
        for side in range(2):
            is_top = row + 1 == n_rows or profile[side, row] >= profile[side, row + 1]
            if sign * (2 * side - 1) >= 0 and profile[side, row] * favour >= least and is_top:
                return side, row
    return 0, -1


@inner
def _value(
    known: Footprints, near: NeighbourTiles, at: tuple[int, int], channel: int, row: int
) -> float:
    """The value on a channel of the footprint `at` a channel and slot, and 0 if that is far off."""
    for k in range(near.tiles.shape[1]):
        if near.tiles[at[0], k] == channel >> LANE_BITS:
            return float(known.waveforms[known.table[at].waveform, k, row, channel & LANES - 1])
    return 0.0


@inlined
def _twin_shift(
    known: Footprints,
    near: NeighbourTiles,
    own: tuple[int, int],
    other: tuple[int, int],
    n_side: int,
) -> tuple[bool, int]:
    """Whether two footprints are one neuron's, and the row of the other's main lobe in the own."""
    middle, shift, top = known.waveforms.shape[2] // 2, 0, 0.0
    for row in range(-n_side, n_side + 1):
        value = known.table[other].height * _value(known, near, own, other[0], middle + row)
        if value > top:
            shift, top = row, value
    product = own_squares = other_squares = 0.0
    for channel in (own[0], other[0]):
        for row in range(middle - n_side, middle + n_side + 1):
            one = _value(known, near, own, channel, row)
            two = _value(known, near, other, channel, row - shift)
            product += one * two
            own_squares += one * one
            other_squares += two * two
    return product >= EVENTS.twin_min_correlation * math.sqrt(own_squares * other_squares), shift


@inner
def _follow_twin(
    known: Footprints, near: NeighbourTiles, stride: int, own: tuple[int, int], n_side: int
) -> None:
    """Take the timing of the commonest twin, so that a neuron has one whatever its footprint."""
    footprint, n_side = known.table[own], min(n_side, known.waveforms.shape[2] // 4)
    most = footprint.n_recent
    for channel in near.nearest[own[0]]:
        for slot in range(EVENTS.n_slots if channel >= 0 else 0):
            other = known.table[channel, slot]
            if (
                other.n_recent <= most
                or other.n_averaged < EVENTS.min_events
                or not other.lobe_sign
            ):
                continue
            is_twin, shift = _twin_shift(known, near, own, (channel, slot), n_side)
            if is_twin:
                most, lag = other.n_recent, shift * stride + other.lobe_lag
                footprint.lobe_channel, footprint.lobe_sign = other.lobe_channel, other.lobe_sign
                is_near = abs(lag) <= EVENTS.same_lobe_widths * footprint.width
                footprint.lobe_lag = (
                    0 if is_near and other.lobe_sign * footprint.height > 0 else lag
                )


@inlined
def _has_usual_lobe(footprint: Any, sign: int, fraction: float, is_sharper: bool) -> bool:
    """Whether to time on the lobe of the usual sign, which has this `fraction` of the largest.

    The earlier choice is favoured.
    """
    favour = 1.0
    if footprint.lobe_sign == sign:
        favour = EVENTS.hysteresis_ratio
    elif footprint.lobe_sign:
        favour = 1 / EVENTS.hysteresis_ratio
    least = EVENTS.twin_lobe_fraction if is_sharper else EVENTS.min_usual_lobe_fraction
    return fraction * favour >= least


@compiled
def choose_lobes(
    known: Footprints,
    near: NeighbourTiles,
    stride: int,
    polarity: int,
    changed: Bools,
    profile: Float32s,
) -> None:
    """Set the timing of the footprints that have `changed`, and their votes on the usual sign.

    `polarity` is the sign of the peaks that count, or 0. `profile` is scratch: sides x rows.
    """
    known, near, profile = borrowed((known, near, profile))
    p, middle = EVENTS, known.waveforms.shape[2] // 2
    for channel in range(len(changed)):
        for slot in range(p.n_slots):
            footprint = known.table[channel, slot]
            if not changed[channel, slot] or footprint.n_averaged < p.min_events:
                continue
            reach = p.lobe_decay_widths * footprint.width + near.longest_delay[channel]
            n_side = min(int(reach / stride) + 1, middle)  # rows on each side of the middle
            waveform = known.waveforms[footprint.waveform]
            _fill_profile(waveform, near, channel, n_side, profile)
            n_rows = 2 * n_side + 1
            down, down_sharpness = _largest_lobe(profile[0, :n_rows])
            up, up_sharpness = _largest_lobe(profile[1, :n_rows])
            largest, sign = max(down, up), polarity or known.usual_sign[channel]
            is_biphasic = min(down, up) >= p.twin_lobe_fraction * largest
            # Filters enlarge a spike's slow rebound, but the spike itself stays the sharper lobe.
            against, for_up = (down_sharpness, up_sharpness) if is_biphasic else (down, up)
            footprint.sign_vote = (for_up - against) / max(for_up, against, 1e-9)
            of_sign = up if sign > 0 else down
            fraction = of_sign / max(largest, 1e-9)
            is_sharper = sign * (up_sharpness - down_sharpness) > 0
            if not polarity and not _has_usual_lobe(footprint, sign, fraction, is_sharper):
                sign = 0
            chosen_row = n_side + footprint.lobe_lag / stride if footprint.lobe_sign else -n_rows
            least = p.min_earlier_lobe_fraction * (of_sign if sign else largest)
            slack = p.same_lobe_widths * footprint.width / stride
            side, row = _first_lobe(profile, n_rows, sign, least, chosen_row, slack)
            footprint.lobe_sign, at = 2 * side - 1, middle - n_side + row
            footprint.lobe_channel = _highest_channel(waveform, near, channel, at, 2 * side - 1)
            is_main = abs(row - n_side) <= slack and footprint.lobe_sign * footprint.height > 0
            footprint.lobe_lag = 0 if row < 0 or is_main else (row - n_side) * stride
            if is_biphasic:
                _follow_twin(known, near, stride, (channel, slot), n_side)


@brief
def update_usual_signs(known: Footprints, nearest: Int64s, votes: Float64s, changed: Bools) -> bool:
    """Let the footprints around each channel vote on its usual sign. Return whether any has changed.

    `votes`, channels x sides, must be zero. `changed` then marks the footprints to be timed anew.
    """
    usual, any_changed = known.usual_sign, False
    for channel in range(len(usual)):
        for slot in range(EVENTS.n_slots):
            footprint = known.table[channel, slot]
            if footprint.n_averaged >= EVENTS.min_events:
                vote = footprint.sign_vote
                votes[channel, int(vote > 0)] += abs(vote) * footprint.n_recent
    for channel in range(len(usual)):
        down = up = 0.0
        for other in nearest[channel]:
            if other >= 0:
                down, up = down + votes[other, 0], up + votes[other, 1]
        sign = 1 if up > down else -1
        needed_lead = 0.5 * (up + down) + EVENTS.overturn_votes if usual[channel] else 0.0
        is_new = sign != usual[channel] and abs(up - down) > needed_lead
        for slot in range(EVENTS.n_slots):
            changed[channel, slot] = is_new
            if is_new:
                known.table[channel, slot].lobe_sign = 0
        if is_new:
            usual[channel], any_changed = sign, True
    return any_changed
