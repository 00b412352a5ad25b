"""`suggest_merges`: listing the pairs of units that may be one neuron."""

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spikegpd._support.imports import naming_broken_packages
from spikegpd._support.types import Array, PathLike
from spikegpd.results import Sorting, Spikes, clock_times
from spikegpd.sorting.curation._draft import sorted_result
from spikegpd.sorting.quality import Waveforms, merge_evidence

if TYPE_CHECKING:
    import pandas as pd

#: The number of spike trains that are cached. Similar units have nearby numbers, so a few serve
#: most pairs.
KEPT_TRAINS = 32


class LikelyMerge(NamedTuple):
    unit: int
    other: int
    similarity: float
    close_pairs: int
    by_chance: float
    reason: str


def suggest_merges(result: Spikes | PathLike) -> "pd.DataFrame":
    """Pairs of units that may be one neuron, with the evidence. Nothing is merged.

    Parameters
    ----------
    result : Sorting or path
        What `sort` or `curate` returned, or its file.

    Returns
    -------
    pandas.DataFrame
        A row for each pair, the most alike first. `unit` and `other` are their numbers, and
        `similarity` the cosine between their templates. `close_pairs` counts their spikes that
        come 1 to 2.5 ms apart, of which two neurons would have about `by_chance`. `reason` says
        what speaks for a merge.
    """
    with naming_broken_packages():
        import pandas as pd

    pairs = likely_merges(sorted_result(result, "suggest_merges")._consistent())
    return pd.DataFrame(pairs, columns=LikelyMerge._fields).astype(LikelyMerge.__annotations__)


def likely_merges(
    result: Sorting, earlier: tuple[Array, list[LikelyMerge]] | None = None
) -> list[LikelyMerge]:
    """The pairs of units that may be one neuron, the most alike first.

    `earlier` has each spike's unit before a curation, and the pairs found then. Those between
    unchanged units are reused.
    """
    changed, pairs = set(range(result.n_units)), []
    if earlier:
        moved = np.flatnonzero(earlier[0] != result.unit)
        changed = set(np.union1d(earlier[0][moved], result.unit[moved]).tolist())
        pairs = [pair for pair in earlier[1] if changed.isdisjoint(pair[:2])]
    units = Waveforms(result, result.quality.n_spikes)

    @lru_cache(KEPT_TRAINS)
    def times(unit: int) -> Array:
        return clock_times(result, np.flatnonzero(result.unit == unit))

    pairs += [
        LikelyMerge(a, b, *merge_evidence(units.means[a], units.means[b], times(a), times(b)))
        for a in range(result.n_units)
        for b in units.alike(a)
        if a < b and not changed.isdisjoint((a, b))
    ]
    return sorted((p for p in pairs if p.reason), key=lambda p: (-p.similarity, p.unit, p.other))
