"""Setting the prior of each unit's next spike from the spikes that it has just fired."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from spikegpd._support.arrays import members
from spikegpd._support.types import Array, Bools
from spikegpd.results import REFRACTORY
from spikegpd.sorting.matching._parameters import MATCHING
from spikegpd.sorting.matching._prior import log_prior
from spikegpd.sorting.matching._sequence import Histories, choose, expect
from spikegpd.sorting.matching._state import LOG_ODDS, POSITION, TEMPLATE, TICK, Overlaps
from spikegpd.sorting.matching._sweeps import Pursuit
from spikegpd.sorting.model import LEVELS, Template, fatigue


class HistoryPrior:
    """The prior of the templates that have a history and are active at `seconds`.

    The object is false if there are no such templates.
    """

    def __init__(
        self, templates: list[Template], energy: Array, per_second: float, seconds: float
    ) -> None:
        families: dict[int, int] = {}
        family, larger = np.full(len(templates), -1), np.ones(len(templates))
        mains: list[int] = []
        tables = []
        for k in sorted(range(len(templates)), key=lambda k: -templates[k].rate):
            history = templates[k].history
            if history is None or templates[k].rate_at(seconds) < templates[k].rate:
                continue
            family[k] = families.setdefault(id(history), len(families))
            if family[k] == len(mains):
                mains.append(k)
                prior = log_prior(history.rate, history.spread, energy[k], per_second)
                table = np.array([history.fatigue, prior, history.size, history.spread])
                tables.append(table.take(range(LEVELS + 1), axis=1, mode="clip"))
            larger[k] = np.sqrt(energy[k] / energy[mains[family[k]]])
        self._units = [templates[k].unit for k in mains]
        memory = np.array([history.memory for k in mains if (history := templates[k].history)])
        self._histories = Histories(
            family, larger, memory, np.array(tables), per_second, REFRACTORY
        )

    def __bool__(self) -> bool:
        return bool(self._units)

    def affected(self, overlaps: Overlaps) -> Bools:
        """Which templates overlap one with a history. On a probe these are few."""
        has_history = self._histories.family >= 0
        return np.asarray(
            np.logical_or.reduceat(has_history[overlaps.others], overlaps.starts[:-1])
        )

    def revise(self, pursuit: Pursuit, earlier: dict[int, Array] | None) -> None:
        """Relabel the spikes by beam search, and set the prior from the resulting trains.

        `earlier` has the positions of each unit's spikes before the start of the signal. Without
        it, the spikes after the start are mirrored to stand in for them.
        """
        histories, state, per_second = self._histories, pursuit.state, self._histories.per_second
        spikes, rivals, scores = pursuit.rated(self.affected(pursuit.model.overlaps))
        before = [
            (pursuit.first - own[::-1] if earlier is None else earlier.get(u, own[:0])) / per_second
            for u, own in zip(self._units, self._trains(spikes), strict=True)
        ]
        start = [
            np.exp(t.clip(max=0) / m).sum() for t, m in zip(before, histories.memory, strict=True)
        ]
        chosen = np.where(rivals[:, 0, TEMPLATE] < 0, -1, 0)
        for rows, families in self._contests(rivals):
            rivalling = histories.of_families(families)
            options = rivals[rows], scores[rows]
            chosen[rows] = choose(
                pursuit.model, rivalling, *options, state.noise, np.take(start, families)
            )
        spikes = pursuit.exchange(spikes, rivals, chosen)

        ticks = (np.arange(state.expected.shape[1]) + 0.5) * TICK / per_second
        # No spike counts in its own history.
        delay = (pursuit.model.censored + TICK) / per_second
        for f, own in enumerate(self._trains(spikes)):
            times = own / per_second
            levels = fatigue(np.concatenate([before[f], times]), ticks, histories.memory[f], delay)
            too_soon = ticks.searchsorted(times[:, None] + [delay, REFRACTORY], "right")
            expect(histories, f, levels, too_soon, state)

    def _trains(self, spikes: Array) -> list[Array]:
        family = self._histories.family[spikes[:, TEMPLATE].astype(int)]
        return [spikes[rows, POSITION] for rows in members(family, len(self._units))]

    def _contests(self, rivals: Array) -> Iterator[tuple[Array, Array]]:
        """The spikes and families of each set of families that compete for the same spikes.

        Each set gets a beam search of its own.
        """
        family = np.append(self._histories.family, -1)[rivals[:, :, TEMPLATE].astype(int)]
        close = rivals[:, :, LOG_ODDS] > rivals[:, :1, LOG_ODDS] - MATCHING.beam_log_odds
        family = np.where(close, family, -1)
        leader, n_families = family.max(axis=1), len(self._units)
        rows, columns = np.nonzero(family >= 0)
        links = np.ones(len(rows)), (leader[rows], family[rows, columns])
        count, contest = connected_components(csr_array(links, (n_families, n_families)), False)
        spikes = members(np.append(contest, -1)[leader], count)
        return zip(spikes, members(contest, count), strict=True)
