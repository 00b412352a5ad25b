"""What a spike of one template adds to the scores of another."""

import numpy as np

from spikegpd._jit import vectorised
from spikegpd._types import Array
from spikegpd.sorting._interpolate import HALF, add_shifted
from spikegpd.sorting._template import Template
from spikegpd.sorting.matching._pursuit import PHASES

#: Templates whose product stays under this many standard deviations of noise do not interact.
NEGLIGIBLE = 0.4


def overlaps(templates: list[Template], energy: Array) -> tuple[Array, Array]:
    """The pairs that interact, in order, and for each its products at phases x lags."""
    rank = max(len(t.factors[1]) for t in templates)
    n_channels = max(t.channels.max() for t in templates) + 1
    space = np.zeros((len(templates), n_channels, rank), np.float32)
    time = np.zeros((len(templates), rank, templates[0].waveform.shape[1]), np.float32)
    for k, template in enumerate(templates):
        own = len(template.factors[1])
        space[k, template.channels, :own], time[k, :own] = template.factors
    sizes = np.linalg.norm(space, axis=2)
    least = NEGLIGIBLE * np.sqrt(np.minimum.outer(energy, energy))
    np.fill_diagonal(least, -1)
    pairs = np.argwhere(sizes @ sizes.T > least)  # no lag can give more
    products = _products(space, time, sizes, pairs)
    kept = np.abs(products[:, 0]).max(axis=1) > least[tuple(pairs.T)]
    return pairs[kept], products[kept]


@vectorised
def _products(space: Array, time: Array, sizes: Array, pairs: Array) -> Array:
    rank, length = time.shape[1:]
    out = np.zeros((len(pairs), PHASES + 1, 2 * (length + HALF)), np.float32)
    mixing = np.empty(rank, np.float32)
    mixed = np.empty(length, np.float32)
    for p in range(len(pairs)):
        u, v = pairs[p, 0], pairs[p, 1]
        for s in range(rank):
            mixing[:] = 0
            for c in range(space.shape[1]):
                for r in range(rank if sizes[u, c] * sizes[v, c] > 0 else 0):
                    mixing[r] += space[u, c, r] * space[v, c, s]
            mixed[:] = 0
            for r in range(rank):
                for i in range(length):
                    mixed[i] += mixing[r] * time[u, r, i]
            for j in range(length):
                target, weight = out[p, 0][length + HALF - j :], time[v, s, j]
                for i in range(length):
                    target[i] += weight * mixed[i]
        for phase in range(1, PHASES + 1):
            add_shifted(out[p, 0], -phase / PHASES, 1.0, out[p, phase])
    return out
