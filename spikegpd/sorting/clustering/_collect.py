"""One pass over a group's signal, which collects each unit's snippets and the unexplained ones."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.spool import Spool
from spikegpd._support.types import Array
from spikegpd.sorting.clustering._gathering import FITS, MISFITS, SEEDS, Gatherer
from spikegpd.sorting.clustering._parameters import LEARNING
from spikegpd.sorting.clustering._snippets import STRETCH_S, Snippets, in_stretches, stacked
from spikegpd.sorting.model import Chunk, GroupSignal, Template, Tissue, TissueFit, by_unit

#: The snippets of all units share a budget of `SNIPPET_VALUES` values, but each unit may keep at
#: least `MIN_SNIPPETS_PER_UNIT`.
SNIPPET_VALUES = 50e6
MIN_SNIPPETS_PER_UNIT = 300


class Train(NamedTuple):
    """All of a unit's matched spikes in the chunks of one pass."""

    times: Array
    log_odds: Array


class Collected(NamedTuple):
    #: Each unit's snippets, with overlapping spikes subtracted
    matched: dict[int, Snippets]
    unexplained: list[Snippets]
    trains: dict[int, Train]
    #: The tissue's motion, refined from the matched spikes
    tissue: Tissue | None


class _Pool:
    """Keeps at most `limit` of the snippets that it is given, sampled evenly over time.

    `share` is the fraction to which they have already been subsampled.
    """

    def __init__(self, limit: int, share: float) -> None:
        self._limit = limit
        self._given_share = self._share = share
        self._count = 0
        self._parts: list[Snippets] = []

    def add(self, snippets: Snippets) -> None:
        self._parts.append(self._thinned(snippets))
        self._count += len(self._parts[-1])
        while self._count > self._limit:
            self._share *= 0.75
            self._parts = [self._thinned(stacked(self._parts))]
            self._count = len(self._parts[0])

    def take(self) -> Snippets:
        whole = stacked(self._parts)
        self._parts.clear()
        return replace(whole, counts=whole.counts / self._share)

    def _thinned(self, snippets: Snippets) -> Snippets:
        if self._share == self._given_share:
            return snippets
        return snippets[in_stretches(snippets.times, self._share, STRETCH_S)]


def collect_snippets(
    signal: GroupSignal,
    templates: list[Template],
    chunks: list[Chunk],
    report: Callable[[float], None],
    seek: bool,
) -> Collected:
    """Match the templates to the chunks, and collect snippets and spike trains.

    Spikes that no template explains are collected only with `seek`.
    """
    frame, units = signal.frame, by_unit(templates)
    size = frame.length * len(frame.support(0)) * (len(units) or frame.n_homes)
    limit = int(
        np.clip(SNIPPET_VALUES / size, MIN_SNIPPETS_PER_UNIT, LEARNING.max_snippets_per_unit)
    )
    others_limit = limit // 2 if templates and frame.probe_um is not None else limit
    # A common unit's spikes are subsampled before their snippets are cut, by its expected count.
    expected = {
        u: sum(t.rate for t in own) * signal.duration_of(chunks) for u, own in units.items()
    }
    shares = {u: min(LEARNING.snippet_margin * limit / (n + 1), 1) for u, n in expected.items()}
    gatherer = Gatherer(frame, signal.clock, signal.tissue, templates, shares, seek)

    # Badly fitting spikes have their own pool, so that a rare unit that is matched as a common one
    # is not lost in the subsampling.
    pools: dict[tuple[int, int], _Pool] = {}
    tables = Spool()
    parts = signal.steady(chunks)
    fit = signal.tissue and TissueFit(signal.tissue)
    for done, found in enumerate(signal.each(gatherer, parts), 1):
        tables.append(found.trains)
        if fit and found.observations:
            fit.add(found.observations)
        keys, which = np.unique(found.pools, axis=0, return_inverse=True)
        for (kind, u), rows in zip(keys.tolist(), members(which, len(keys)), strict=True):
            if (kind, u) not in pools:
                pools[kind, u] = _Pool(limit, shares[u]) if kind == FITS else _Pool(others_limit, 1)
            channels = frame.support(u) if kind == SEEDS else units[u][0].channels
            origins = np.full(len(rows), -1 if kind == SEEDS else u)
            columns = found.waveforms[rows], found.times[rows], np.ones(len(rows)), origins
            pools[kind, u].add(Snippets(channels, *columns))
        report(done / len(parts))

    matched: dict[int, list[Snippets]] = defaultdict(list)
    for kind, u in sorted(pools):
        if kind in (FITS, MISFITS):
            matched[u].append(pools.pop((kind, u)).take())
    table = tables.joined()
    rows_of = members(table["unit"], max(units, default=-1) + 1)
    return Collected(
        {u: stacked(matched.pop(u)) for u in sorted(matched)},
        [pools[key].take() for key in sorted(pools)],
        {u: Train(table["time"][rows_of[u]], table["log_odds"][rows_of[u]]) for u in units},
        fit.solved() if fit and templates else signal.tissue,
    )
