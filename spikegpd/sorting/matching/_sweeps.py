"""Running matching pursuit on one piece of signal, in sweeps of placing and refitting spikes."""

import numpy as np

from spikegpd._support.types import Array, Bools, Ints
from spikegpd.sorting.matching._pairs import refine
from spikegpd.sorting.matching._pursuit import accept, peaks
from spikegpd.sorting.matching._scores import RIVALS, exchange, rate, weigh
from spikegpd.sorting.matching._state import LOG_ODDS, POSITION, TEMPLATE, TICK, Model, State

#: A sweep places spikes in up to this many rounds, each on the residual of the last.
ROUNDS = 24
#: A peak is skipped, as it cannot be a match, if its score is under `OF_SMALLEST` times that of a
#: spike of the least amplitude, or under `OF_PRIOR` times the score that outweighs the prior.
OF_SMALLEST = 0.4
OF_PRIOR = 0.7
#: The processor's cache holds the overlaps of about this many templates and their neighbours.
CACHED_TEMPLATES = 16


class Pursuit:
    def __init__(self, model: Model, scores: Array, noise: Array) -> None:
        count, length = scores.shape
        least = np.maximum(
            OF_SMALLEST * model.smallest * model.energy,
            OF_PRIOR * np.sqrt(-2 * model.log_prior * model.energy * noise.min()),
        )
        self.model = model
        self.state = State(
            scores,
            noise,
            np.zeros(scores.shape, np.int8),
            np.zeros(count, bool),
            np.zeros((count, length // TICK + 1, 3), np.float32),
            least.astype(np.float32),
            np.zeros((count, length // TICK + 1), np.int32),
        )
        #: Spikes are sought from this position, and as far from the end.
        self.first = model.overlaps.reach + 2
        self._last = length - self.first - 1
        room = 64 + scores.size // model.censored
        self._spikes = np.empty((room, 4))
        self._candidates = np.empty((4 * room, 4))
        self._count = 0

    def sweep(self, among: Bools | None = None) -> None:
        """Place spikes greedily, then refit them in overlapping pairs.

        If `among` is given, only the spikes of the templates that it marks are refitted.
        """
        model, state, limits = self.model, self.state, (self.first, self._last)
        for _ in range(ROUNDS):
            found = self._candidates[: peaks(model, state, *limits, self._candidates)]
            if not len(found):
                break
            found = found.take(np.argsort(-found[:, LOG_ODDS]), axis=0)
            self._count = accept(model, state, found, self._spikes, self._count, *limits)
        order = np.argsort(self._spikes[: self._count, POSITION], kind="stable")
        turns = _turns(self._spikes[order], among)
        self._count = refine(model, state, self._spikes, order, turns, *limits)

    def spikes(self) -> Array:
        """The spikes placed so far, in order of position."""
        spikes = self._spikes[: self._count]
        spikes = spikes[spikes[:, TEMPLATE] >= 0]
        return np.asarray(spikes[np.argsort(spikes[:, POSITION], kind="stable")])

    def weighed(self) -> Array:
        """The spikes, each with its log-odds given all the others."""
        spikes = self.spikes()
        weigh(self.model, self.state, spikes)
        return spikes

    def rated(self, among: Bools | None = None) -> tuple[Array, Array, Array]:
        """The spikes with their log-odds, the rivals of each, and the rivals' scores.

        A spike whose template is not marked in `among` has only itself for a rival.
        """
        spikes = self.spikes()
        rivals, scores = np.zeros((len(spikes), RIVALS, 4)), np.zeros((len(spikes), RIVALS))
        rivals[:, 0], rivals[:, 1:, TEMPLATE] = spikes, -1
        turns = _turns(spikes, among)
        rate(self.model, self.state, spikes, turns, rivals, scores, self.first, self._last)
        return spikes, rivals, scores

    def exchange(self, spikes: Array, rivals: Array, chosen: Array) -> Array:
        """Replace each spike with its chosen rival, or with none, where that changes its unit."""
        new = rivals[np.arange(len(spikes)), chosen]
        new[chosen < 0, TEMPLATE] = -1
        units = np.append(self.model.unit, -1)
        rows = units[new[:, TEMPLATE].astype(int)] != units[spikes[:, TEMPLATE].astype(int)]
        new = new[rows]
        exchange(self.model, self.state, spikes[rows], new)
        spikes[rows] = new
        self._count = len(spikes)
        self._spikes[: self._count] = spikes
        return self.spikes()


def _turns(spikes: Array, among: Bools | None) -> Ints:
    """The rows of the spikes to visit, grouped by blocks of templates to suit the cache.

    Templates with consecutive numbers lie near each other.
    """
    templates = spikes[:, TEMPLATE].astype(int)
    turns = np.argsort(templates // CACHED_TEMPLATES, kind="stable")
    return turns if among is None else turns[among[templates[turns]]]
