"""The lobe on which a footprint's spikes are timed.

It is chosen on the mean waveform, so noise cannot move a neuron from one lobe to another.
"""

import numpy as np

from spikegpd._support.jit import brief, compiled, inlined, inner
from spikegpd._support.types import Array
from spikegpd.detection._envelope import LOBES, SAME_LOBE
from spikegpd.detection._footprint_loops import (
    ESTABLISHED,
    LAG,
    LOBE_CHANNEL,
    LOBE_SIGN,
    SLOTS,
    VOTE,
    Footprints,
)
from spikegpd.detection._stretch import Neighbourhood

#: A spike is timed on a lobe of its channel's usual sign that is at least this share of its largest.
USUAL_LOBE = 0.7
#: Of two lobes that both qualify, the earlier wins down to this share of the larger.
EARLIER_LOBE = 0.75
#: A choice stands until another is better by this factor.
HYSTERESIS = 1.2
#: A footprint with so large a lobe of each sign may have a twin: the same neuron's, centred on the
#: other lobe or of another size. Twins correlate at least this well.
AMBIGUOUS, TWINS = 0.5, 0.96
#: Votes by which the other sign must lead, on top of three to one, to become the usual one
OVERTURN = 5.0


@inner
def _profile(
    known: Footprints, near: Neighbourhood, c: int, slot: int, rows: int, best: Array, where: Array
) -> None:
    """For each side and row around the middle, the largest value on any neighbour, and its channel."""
    waveform, middle = known.waveforms[known.place[c, slot]], known.waveforms.shape[2] // 2
    for row in range(2 * rows + 1):
        best[0, row] = best[1, row] = 0
    for k in range(near.tiles.shape[1]):
        for lane in range(8):
            for row in range(2 * rows + 1 if near.lanes[c, k] >> lane & 1 else 0):
                value = waveform[k, middle - rows + row, lane]
                if abs(value) > best[int(value > 0), row]:
                    best[int(value > 0), row] = abs(value)
                    where[int(value > 0), row] = 8 * near.tiles[c, k] + lane


@inner
def _first_lobe(
    best: Array, n: int, sign: int, least: float, favoured: float, slack: float
) -> tuple[int, int]:
    """The side and row of the earliest lobe that reaches `least`. One near `favoured` needs less."""
    for row in range(n):
        for side in range(2):
            value = best[side, row] * (HYSTERESIS if abs(row - favoured) <= slack else 1.0)
            top = row + 1 == n or best[side, row] >= best[side, row + 1]
            if sign * (2 * side - 1) >= 0 and value >= least and top:
                return side, row
    return 0, -1


@inlined
def _value(
    known: Footprints, near: Neighbourhood, c: int, slot: int, channel: int, row: int
) -> float:
    """A footprint's value on a channel, and 0 if that is far off."""
    for k in range(near.tiles.shape[1]):
        if near.tiles[c, k] == channel >> 3:
            return float(known.waveforms[known.place[c, slot], k, row, channel & 7])
    return 0.0


@inner
def _follow_twin(
    known: Footprints, near: Neighbourhood, stride: int, c: int, slot: int, rows: int
) -> None:
    """Take the timing of the commonest twin, so that a neuron has one whatever its footprint."""
    middle, most = known.waveforms.shape[2] // 2, known.recent[c, slot]
    rows, timing = min(rows, middle // 2), known.timing[c, slot]
    for d in near.nearest[c]:
        for other in range(SLOTS if d >= 0 else 0):
            if known.recent[d, other] <= most or known.averaged[d, other] < ESTABLISHED:
                continue
            shift, top = 0, 0.0  # where the other's main lobe lies in ours
            for row in range(-rows, rows + 1):
                value = known.height[d, other] * _value(known, near, c, slot, d, middle + row)
                if value > top:
                    shift, top = row, value
            product = own = theirs = 0.0
            for channel in (c, d):
                for row in range(middle - rows, middle + rows + 1):
                    one = _value(known, near, c, slot, channel, row)
                    two = _value(known, near, d, other, channel, row - shift)
                    product, own, theirs = product + one * two, own + one * one, theirs + two * two
            if product >= TWINS * np.sqrt(own * theirs) and known.timing[d, other, LOBE_SIGN]:
                most = known.recent[d, other]
                lag = shift * stride + known.timing[d, other, LAG]
                timing[LOBE_CHANNEL] = known.timing[d, other, LOBE_CHANNEL]
                timing[LOBE_SIGN] = known.timing[d, other, LOBE_SIGN]
                is_main = (
                    abs(lag) <= SAME_LOBE * known.width[c, slot]
                    and timing[LOBE_SIGN] * known.height[c, slot] > 0
                )
                timing[LAG] = 0 if is_main else lag


@compiled
def choose_lobes(
    known: Footprints, near: Neighbourhood, stride: int, usual: Array, polarity: int, changed: Array
) -> None:
    """Set the timing of the footprints that have `changed`, and their vote on the usual sign."""
    length = known.waveforms.shape[2]
    best, where = np.empty((2, length), np.float32), np.zeros((2, length), np.int64)
    for c in range(len(changed)):
        for slot in range(SLOTS):
            if not changed[c, slot] or known.averaged[c, slot] < ESTABLISHED:
                continue
            width, timing = known.width[c, slot], known.timing[c, slot]
            rows = min(int((LOBES * width + near.longest[c]) / stride) + 1, length // 2)
            _profile(known, near, c, slot, rows, best, where)
            n, down, up = 2 * rows + 1, 0.0, 0.0
            for row in range(n):
                down, up = max(down, best[0, row]), max(up, best[1, row])
            largest, sign, slack = max(down, up), polarity or usual[c], SAME_LOBE * width / stride
            timing[VOTE] = (up - down) / max(largest, 1e-9)
            of_sign = up if sign > 0 else down
            held = (
                HYSTERESIS
                if timing[LOBE_SIGN] == sign
                else 1 / HYSTERESIS
                if timing[LOBE_SIGN]
                else 1.0
            )
            if not polarity and of_sign * held < USUAL_LOBE * largest:
                sign = 0
            favoured = rows + timing[LAG] / stride if timing[LOBE_SIGN] else -n
            least = EARLIER_LOBE * (of_sign if sign else largest)
            side, row = _first_lobe(best, n, sign, least, favoured, slack)
            is_main = row < 0 or (
                abs(row - rows) <= slack and (2 * side - 1) * known.height[c, slot] > 0
            )
            timing[LAG] = 0 if is_main else (row - rows) * stride
            timing[LOBE_CHANNEL] = where[side, row]
            timing[LOBE_SIGN] = 2 * side - 1
            if min(down, up) >= AMBIGUOUS * largest:
                _follow_twin(known, near, stride, c, slot, rows)


@brief
def update_usual_signs(
    known: Footprints, near: Neighbourhood, usual: Array, changed: Array
) -> bool:
    """A sign stays usual until the other is far more common. Return whether any has changed."""
    votes, moved = np.zeros((len(usual), 2)), False
    for c in range(len(usual)):
        for slot in range(SLOTS):
            if known.averaged[c, slot] >= ESTABLISHED:
                vote = known.timing[c, slot, VOTE]
                votes[c, int(vote > 0)] += abs(vote) * known.recent[c, slot]
    for c in range(len(usual)):
        down = up = 0.0
        for d in near.nearest[c]:
            if d >= 0:
                down, up = down + votes[d, 0], up + votes[d, 1]
        sign = 1 if up > down else -1
        anew = sign != usual[c] and abs(up - down) > (
            0.5 * (up + down) + OVERTURN if usual[c] else 0
        )
        for slot in range(SLOTS):
            changed[c, slot] = anew
            if anew:
                known.timing[c, slot, LOBE_SIGN] = 0
        if anew:
            usual[c], moved = sign, True
    return moved
