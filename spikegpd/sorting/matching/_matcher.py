"""Matching a set of templates, as they are at one time, to a piece of signal."""

from typing import NamedTuple

import numpy as np

from spikegpd._arrays import members
from spikegpd._jit import compiled, variable
from spikegpd._types import Array
from spikegpd.sorting.matching._history_prior import HistoryPrior
from spikegpd.sorting.matching._overlaps import overlaps
from spikegpd.sorting.matching._parameters import MATCHING
from spikegpd.sorting.matching._prior import log_prior
from spikegpd.sorting.matching._pursuit import AMPLITUDE, POSITION, TEMPLATE, Model
from spikegpd.sorting.matching._sweeps import Pursuit
from spikegpd.sorting.model import HALF, MODEL, Frame, Template, add_shifted, cut, weighted_sums

#: Scores are made for so many positions at a time, which the processor's cache holds.
CACHED_POSITIONS = 1024


class Matches(NamedTuple):
    #: Rows of template, position of its start, amplitude and log-odds, in order of position
    spikes: Array
    #: For each spike, such rows for the best that could stand in its place; a template of -1 is none
    rivals: Array


class Matcher:
    def __init__(self, templates: list[Template], frame: Frame, seconds: float = 0.0) -> None:
        self.templates = [template.at(seconds) for template in templates]
        self.waveforms = [np.matmul(*template.factors) for template in self.templates]
        self.energy = np.array([np.square(w).sum() for w in self.waveforms], float).clip(1e-6)
        self._frame = frame
        self._history_prior = HistoryPrior(self.templates, self.energy, frame.per_second, seconds)
        pairs, products = overlaps(self.templates, self.energy)
        rates = np.array([template.rate_at(seconds) for template in templates])
        spread = np.array([template.spread for template in templates])
        self._model = Model(
            energy=self.energy,
            spread=spread,
            smallest=np.clip(1 - 3 * spread, MATCHING.min_amplitude / 2, MATCHING.min_amplitude),
            log_prior=log_prior(rates, spread, self.energy, frame.per_second),
            unit=np.unique([t.unit for t in templates], return_inverse=True)[1],
            starts=pairs[:, 0].searchsorted(np.arange(len(templates) + 1)),
            others=pairs[:, 1].copy(),
            overlaps=products,
            censored=max(round(MATCHING.censored_s * frame.per_second), 2),
            near=frame.length // 3,
        )

    def match(
        self,
        white: Array,
        noise: Array,
        *,
        sweeps: int = 2,
        only: Array | None = None,
        earlier: dict[int, Array] | None = None,
    ) -> Matches:
        """The spikes in channels x positions, of all templates or `only` some.

        Those within an overlap's length of an end are not sought. `earlier` has the positions of
        each unit's spikes before the start; without it they are taken to mirror those after it.
        """
        model = self._model
        if only is not None:
            allowed = np.isin(np.arange(len(self.templates)), only)
            model = model._replace(log_prior=np.where(allowed, model.log_prior, -1e12))
        pursuit = Pursuit(model, self.scores(white, only), self._at_start(noise))
        has_history = only is None and bool(self._history_prior)
        for sweep in range(max(sweeps, 1 + has_history)):
            if sweep == 1 and white.shape[1] > MODEL.noise_block_s * self._frame.per_second:
                residual = self.residual(white, pursuit.spikes())  # busy spikes pass for noise
                pursuit.state.noise[:] = self._at_start(self._frame.noise_along(residual))
            pursuit.sweep()
            if has_history:
                self._history_prior.revise(pursuit, earlier)
        return Matches(*pursuit.rated()[:2])

    def _at_start(self, noise: Array) -> Array:
        return np.roll(noise, -self._frame.before)

    def scores(self, white: Array, only: Array | None = None) -> Array:
        """Templates x positions: each one's product with the signal from that position on."""
        scores = np.zeros((len(self.templates), white.shape[1]), np.float32)
        white = np.ascontiguousarray(white, np.float32)
        for k in range(len(scores)) if only is None else only:
            correlate(white, self.templates[k].channels, *self.templates[k].factors, scores[k])
        return scores

    def freed(self, residual: Array, spikes: Array) -> tuple[Array, Array]:
        """Snippets of one unit's spikes without any others, and without themselves as well."""
        which = spikes[:, TEMPLATE].astype(int)
        left = cut(
            residual, self.templates[which[0]].channels, spikes[:, POSITION], self._frame.length
        )
        amplitudes = spikes[:, AMPLITUDE, None, None].astype(np.float32)
        return left + amplitudes * np.array([self.waveforms[k] for k in which]), left

    def residual(self, white: Array, spikes: Array) -> Array:
        left = white.copy()
        for k, rows in enumerate(members(spikes[:, TEMPLATE], len(self.templates))):
            if len(rows):
                _subtract(left, self.templates[k].channels, self.waveforms[k], spikes[rows])
        return left


@compiled
def correlate(white: Array, channels: Array, space: Array, time: Array, scores: Array) -> None:
    """Set the scores of one template, but for the last positions, where it does not fit."""
    (rank, length), flat = time.shape, white.reshape(-1)
    n, room = white.shape[1] - length + 1, CACHED_POSITIONS + length
    mixed, lags = np.empty(rank * room, np.float32), np.empty(rank * length, np.int64)
    rows, weights = np.empty(len(channels), np.int64), np.empty((rank, len(channels)), np.float32)
    for k in range(len(channels)):
        rows[k] = channels[k] * white.shape[1]
    for r in range(rank):
        for k in range(len(channels)):
            weights[r, k] = space[k, r]
        for lag in range(length):
            lags[r * length + lag] = r * room + lag
    for start in range(0, n, CACHED_POSITIONS):
        count = min(CACHED_POSITIONS, n - start)
        for r in range(rank):
            weighted_sums(flat, start, rows, weights[r], mixed[r * room :][: count + length - 1])
        weighted_sums(mixed, variable(0), lags, time.reshape(-1), scores[start : start + count])


@compiled
def _subtract(white: Array, channels: Array, waveform: Array, spikes: Array) -> None:
    for spike in spikes:
        start = int(spike[POSITION]) - HALF
        for k in range(len(channels)):
            target = white[channels[k]][start : start + waveform.shape[1] + 2 * HALF]
            add_shifted(waveform[k], start - spike[POSITION], -spike[AMPLITUDE], target)
