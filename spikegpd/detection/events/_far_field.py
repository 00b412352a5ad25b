"""What a spike shows beyond the radius, as a giant axon or a long dendrite does.

A footprint that is still high on its outermost neighbours gets a second mean waveform, on the
channels further out. After the search, that is subtracted from the events that were found there.
Nothing is dropped unexamined, so a wide spike hides no other.
"""

from typing import NamedTuple

import numpy as np

from spikegpd._support.simd import LANES, aligned_empty
from spikegpd._support.types import Bools, Float32s, Int64s, UInt8s
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.detection.peaks import NeighbourTiles
from spikegpd.preprocessing import Layout, n_tiles_of

#: Distances are worked out for this many channels at a time, to bound the memory.
CHANNELS_AT_ONCE = 512
NOT_FAR = 255


class FarTiles(NamedTuple):
    """Each channel's surroundings beyond the radius. Sets of lanes have a bit for each lane."""

    #: Channels x k: the nearest tiles that hold such channels of its group, and their lanes
    tiles: Int64s
    lanes: Int64s
    #: By channel: how many of its k tiles hold any
    n_tiles: Int64s
    #: Channels x channels: the place of the second's tile among those, or NOT_FAR
    place: UInt8s
    #: As `NeighbourTiles.lanes`, for the outermost neighbours alone
    rim: Int64s

    @classmethod
    def of(cls, layout: Layout, near: NeighbourTiles) -> "FarTiles | None":
        """None without positions, or if no group reaches beyond the radius."""
        n = len(layout.groups)
        if layout.positions is None or min(map(len, layout.neighbours)) == n:
            return None
        parts = np.array_split(np.arange(n), -(-n // CHANNELS_AT_ONCE))
        columns = zip(*(_around(layout, near, channels) for channels in parts), strict=True)
        far = cls(*map(np.concatenate, columns))
        return far if far.lanes.any() else None


def _around(layout: Layout, near: NeighbourTiles, channels: Int64s) -> FarTiles:
    radii = np.full((len(channels), LANES * n_tiles_of(len(layout.groups))), np.inf)
    radii[:, : len(layout.groups)] = layout.radii_from(channels)
    is_near = radii <= 1
    is_far = ~is_near & (radii <= EVENTS.max_far_radii)
    outermost = radii.max(axis=1, where=is_near, initial=0, keepdims=True)
    is_rim = is_near & (radii >= EVENTS.rim_distance_fraction * outermost)
    nearest_of_tile = np.where(is_far, radii, np.inf).reshape(len(channels), -1, LANES).min(axis=2)
    tiles = np.argsort(nearest_of_tile, axis=1, kind="stable")[:, : EVENTS.max_far_tiles]
    lanes = _lanes_on(tiles, is_far)
    place = np.full(nearest_of_tile.shape, NOT_FAR, np.uint8)
    np.put_along_axis(place, tiles, np.arange(tiles.shape[1], dtype=np.uint8), axis=1)
    place = np.where(is_far, place.repeat(LANES, axis=1), np.uint8(NOT_FAR))
    rim = _lanes_on(near.tiles[channels], is_rim)
    return FarTiles(tiles.copy(), lanes, (lanes != 0).sum(axis=1), place, rim)


def _lanes_on(tiles: Int64s, marked: Bools) -> Int64s:
    """The bits of the `marked` channels on some tiles. Both have a row for each channel."""
    bits = np.packbits(marked, axis=1, bitorder="little")
    return np.take_along_axis(bits, tiles, axis=1).astype(np.int64) * (tiles >= 0)


class FarFields(NamedTuple):
    """The waveforms beyond the radius. A FOOTPRINT says which of them is its own."""

    around: FarTiles
    #: Waveforms x the channel's `FarTiles` x rows x lanes, as `Footprints.waveforms`
    waveforms: Float32s

    @classmethod
    def empty(cls, around: FarTiles, n_rows: int, room: int = 0) -> "FarFields":
        return cls(around, aligned_empty((room, around.tiles.shape[1], n_rows, LANES)))

    def with_room(self, n_waveforms: int) -> "FarFields":
        if n_waveforms <= len(self.waveforms):
            return self
        larger = self.empty(self.around, self.waveforms.shape[2], 2 * n_waveforms)
        larger.waveforms[: len(self.waveforms)] = self.waveforms
        return larger
