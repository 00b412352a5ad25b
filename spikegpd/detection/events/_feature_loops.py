"""Measuring an event's main lobe, and finding the footprint that it is most like.

The features lie within the main lobe, where another spike seldom falls. So collisions get no
footprints of their own, and average out of the others.
"""

import math

from spikegpd._support.jit import inlined
from spikegpd._support.types import Float32s, Int64s
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.detection.events._records import N_FEATURES, Footprints
from spikegpd.detection.peaks import PeakIndex, block_at, stored_at


@inlined
def main_lobe(index: PeakIndex, peak: int, max_width: float) -> tuple[float, float]:
    """The position of the middle of a peak's lobe, and its half-width, both at half its height."""
    channel, position = index.peaks[peak].channel, index.peaks[peak].position
    to_fraction = index.to_height[block_at(index, position), channel] / index.peaks[peak].height
    left = right = float(position)
    for direction in (-1, 1):
        row = position // index.stride + (direction > 0)
        edge, fraction = float(position), 1.0
        while abs(edge - position) < 2 * max_width:
            further = to_fraction * stored_at(index, channel, row)
            if further < 0.5:
                edge += (row * index.stride - edge) * (fraction - 0.5) / (fraction - further)
                break
            edge, fraction, row = float(row * index.stride), further, row + direction
        left, right = min(left, edge), max(right, edge)
    return 0.5 * (left + right), min(max(0.5 * (right - left), 0.5), max_width)


@inlined
def _interpolated(index: PeakIndex, channel: int, position: float) -> float:
    row = math.floor(position / index.stride)
    late = position / index.stride - row
    return (1 - late) * stored_at(index, channel, row) + late * stored_at(index, channel, row + 1)


@inlined
def fill_features(
    index: PeakIndex,
    nearest: Int64s,
    centre: float,
    width: float,
    height: float,
    features: Float32s,
) -> None:
    """For an event at the position `centre` on the channel `nearest[0]`, as fractions of its height."""
    to_height, n_lags = index.to_height[block_at(index, centre)], len(EVENTS.feature_lags_widths)
    own = nearest[0]
    for k in range(n_lags):
        position = centre + EVENTS.feature_lags_widths[k] * width
        features[k] = _interpolated(index, own, position) * to_height[own] / height
    for k in range(n_lags, N_FEATURES):
        rank = k - n_lags + 1
        other = nearest[rank] if rank < len(nearest) else -1
        features[k] = 0.0
        if other >= 0:
            features[k] = _interpolated(index, other, centre) * to_height[other] / height


@inlined
def _squared_log_ratio(a: float, b: float) -> float:
    """A quick approximation, for a and b of one sign."""
    return (a - b) ** 2 / (a * b)


@inlined
def nearest_footprint(
    known: Footprints, channel: int, width: float, height: float, features: Float32s, in_use: bool
) -> tuple[int, float]:
    """The slot of the footprint most like an event, or -1, and their squared distance.

    With `in_use`, only footprints that have enough events to be subtracted are considered.
    """
    p, best, least, noise = EVENTS, -1, math.inf, 1 / (height * height)
    feature_variance = len(p.feature_lags_widths) * (p.feature_spread**2 + 2 * noise)
    width_variance = 3 * (p.width_spread**2 + 2 * noise)
    height_variance = 3 * (p.height_spread**2 + noise)
    for slot in range(p.n_slots):
        footprint = known.table[channel, slot]
        usable = footprint.n_averaged >= p.min_events if in_use else footprint.n_recent > 0
        if usable and footprint.height * height > 0:
            squares = 0.0
            for k in range(N_FEATURES):
                squares += (features[k] - known.features[channel, slot, k]) ** 2
            distance = squares / feature_variance
            distance += _squared_log_ratio(width, footprint.width) / width_variance
            distance += _squared_log_ratio(height, footprint.height) / height_variance
            if distance < least:
                best, least = slot, distance
    return best, least
