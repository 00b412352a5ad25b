"""One pass over a group's signal, which gathers each unit's snippets and those of no unit."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spikegpd._types import Array
from spikegpd.sorting.clustering._parameters import LEARNING
from spikegpd.sorting.clustering._seeds import seeds
from spikegpd.sorting.clustering._snippets import Snippets, in_stretches, stacked
from spikegpd.sorting.clustering._templates import core_of
from spikegpd.sorting.matching import LOG_ODDS, POSITION, TEMPLATE, Matcher
from spikegpd.sorting.model import Chunk, GroupSignal, Template, WhitenedChunk, by_unit, cut

#: All units' snippets are kept within this many bytes, but each unit keeps at least this number.
SNIPPET_BYTES = 200e6
MIN_SNIPPETS_PER_UNIT = 500
#: Where not all spikes can be kept, whole stretches of this length are, so that intervals stay.
STRETCH_S = 1.0
#: A group of up to this many channels is clustered at once; a larger one by each spike's channel.
SMALL_GROUP = 8


class Train(NamedTuple):
    """All of a unit's spikes in the chunks that were surveyed."""

    times: Array
    log_odds: Array


class Survey(NamedTuple):
    #: Each unit's snippets, freed of the spikes around them
    matched: dict[int, Snippets]
    unexplained: list[Snippets]
    trains: dict[int, Train]


class _Pool:
    """Keeps an even share of the snippets that it is given, within a limit."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._share = 1.0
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
        if self._share == 1:
            return snippets
        return snippets[in_stretches(snippets.times, self._share, STRETCH_S)]


def survey(
    signal: GroupSignal,
    templates: list[Template],
    chunks: list[Chunk],
    *,
    gather: bool = True,
    seek: bool = False,
) -> Survey:
    """Without `gather` only the trains are filled in, and without `seek` nothing unexplained."""
    frame, units = signal.frame, by_unit(templates)
    unit_of = np.array([t.unit for t in templates], int)
    homes = len(frame.channels) if len(frame.channels) > SMALL_GROUP else 1

    def work(piece: WhitenedChunk) -> tuple[dict[tuple[str, int], Snippets], Array]:
        def seconds(centres: Array) -> Array:
            return signal.seconds(piece.chunk.segment, piece.first + centres * frame.step)

        found: dict[tuple[str, int], Snippets] = {}
        spikes, residual = np.zeros((0, 4)), piece.white
        if templates:
            matcher = Matcher(templates, frame, signal.middle(piece.chunk))
            spikes = matcher.match(piece.white, piece.noise, sweeps=1).spikes
            residual = matcher.residual(piece.white, spikes) if gather else residual
        own = spikes[piece.holds(piece.first + (spikes[:, POSITION] + frame.before) * frame.step)]
        unit, times = (
            unit_of[own[:, TEMPLATE].astype(int)],
            seconds(own[:, POSITION] + frame.before),
        )
        for u in np.unique(unit).tolist() if gather else []:
            waveforms, left = matcher.freed(residual, own[unit == u])
            fits = _fits(
                units[u][0].waveform, left, piece.noise[own[unit == u, POSITION].astype(int)]
            )
            snippets = Snippets(
                units[u][0].channels,
                waveforms,
                times[unit == u],
                np.ones(len(fits)),
                unit[unit == u],
            )
            found["fits", u] = snippets[fits]
            found["misfits", u] = snippets[~fits]
        if seek:
            positions, channels = seeds(frame, piece, templates, spikes, residual)
            for home in np.unique(channels % homes).tolist():
                here, support = positions[channels % homes == home], frame.support(home)
                waveforms = cut(residual, support, here - frame.before, frame.length)
                found["seeds", home] = Snippets(
                    support, waveforms, seconds(here), np.ones(len(here)), np.full(len(here), -1)
                )
        return found, np.column_stack([unit, times, own[:, LOG_ODDS]])

    size = 4 * frame.length * len(frame.support(0)) * (len(units) or homes)
    limit = int(
        np.clip(SNIPPET_BYTES / size, MIN_SNIPPETS_PER_UNIT, LEARNING.max_snippets_per_unit)
    )
    # A rare unit that passes for a common one has a pool to itself, and so is not thinned away.
    pools: dict[tuple[str, int], _Pool] = defaultdict(lambda: _Pool(limit))
    tables = [np.zeros((0, 3))]
    for found, table in signal.each(work, chunks):
        tables.append(table)
        for key, snippets in found.items():
            pools[key].add(snippets)
    table = np.concatenate(tables)
    order = np.argsort(table[:, 0], kind="stable")
    edges = table[order, 0].searchsorted(np.add.outer(list(units), [-0.5, 0.5]))
    seen = [u for u in units if ("fits", u) in pools]
    return Survey(
        {u: stacked([pools["fits", u].take(), pools["misfits", u].take()]) for u in seen},
        [pools[key].take() for key in sorted(pools) if key[0] == "seeds"],
        {u: Train(*table[order[a:b], 1:].T) for u, (a, b) in zip(units, edges, strict=True)},
    )


def _fits(waveform: Array, left: Array, noise: Array) -> Array:
    """Which spikes leave little where their unit's waveform is."""
    core = core_of(waveform)
    return np.asarray(
        np.square(left[:, core]).sum(axis=1) / noise < core.sum() + LEARNING.faint_energy
    )
