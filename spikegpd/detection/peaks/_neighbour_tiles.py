"""Each channel's neighbours, as the compiled loops look them up: by tile and lane."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Int64s
from spikegpd.preprocessing import Layout, n_tiles_of


class NeighbourTiles(NamedTuple):
    #: Channels x k: the tiles that hold a channel's neighbours, its own first, padded with -1
    tiles: Int64s
    #: Channels x k: a bit for each lane of that tile that is a neighbour or the channel itself
    lanes: Int64s
    #: Channels x k x lanes: the samples by which a spike comes later there, as along a nerve
    delays: Float32s
    #: By channel: the largest magnitude of its delays
    longest_delay: Float32s
    #: As `Layout.nearest`
    nearest: Int64s

    @classmethod
    def of(cls, layout: Layout, rate_hz: float, min_k: int = 1) -> "NeighbourTiles":
        n = len(layout.neighbours)
        own = np.repeat(np.arange(n), [len(channels) for channels in layout.neighbours])
        tile, lane = np.divmod(np.concatenate(layout.neighbours), LANES)
        bits = np.zeros((n, n_tiles_of(n)), np.uint8)
        np.bitwise_or.at(bits, (own, tile), (1 << lane).astype(np.uint8))
        is_own_tile = np.arange(bits.shape[1]) == (np.arange(n) // LANES)[:, None]
        k = max(int((bits != 0).sum(axis=1).max()), min_k)
        tiles = np.argsort((bits == 0).astype(np.int8) - is_own_tile, axis=1, kind="stable")[:, :k]
        lanes = np.take_along_axis(bits, tiles, axis=1).astype(np.int64)
        tiles = np.where(lanes != 0, tiles, -1)
        delays = np.zeros((*tiles.shape, LANES), np.float32)
        if layout.links is not None:
            own, other = layout.links[:, :2].astype(int).T
            column = (tiles[own] == (other // LANES)[:, None]).argmax(axis=1)
            delays[own, column, other % LANES] = layout.links[:, 2] * rate_hz
        return cls(tiles, lanes, delays, np.abs(delays).max(axis=(1, 2)), layout.nearest)
