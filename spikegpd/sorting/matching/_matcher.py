"""Matching a set of templates, as they are at one time, to a piece of signal."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.sorting.matching._factors import Factors, correlate, subtract
from spikegpd.sorting.matching._history_prior import HistoryPrior
from spikegpd.sorting.matching._overlaps import overlaps
from spikegpd.sorting.matching._parameters import MATCHING
from spikegpd.sorting.matching._prior import log_prior
from spikegpd.sorting.matching._state import AMPLITUDE, TEMPLATE, Model
from spikegpd.sorting.matching._sweeps import Pursuit
from spikegpd.sorting.model import MODEL, Frame, Template


class Matches(NamedTuple):
    #: Rows of template, position of its start, amplitude and log-odds, in order of position
    spikes: Array
    #: Spikes x rivals x the same columns: the best alternatives to each spike, with a template of
    #: -1 for none
    rivals: Array


class Matcher:
    def __init__(self, templates: list[Template], frame: Frame, seconds: float = 0.0) -> None:
        self.templates = templates
        self.seconds = seconds
        self._factors = Factors.of(templates, seconds)
        self.channels = self._factors.channels
        #: Templates x their channels x positions, as they are matched
        self.waveforms = self._factors.space.transpose(0, 2, 1) @ self._factors.time
        self.energy = np.square(self.waveforms).sum(axis=(1, 2)).astype(float).clip(1e-6)
        self._frame = frame
        self._history_prior = HistoryPrior(self.templates, self.energy, frame.per_second, seconds)
        rates = np.array([template.rate_at(seconds) for template in templates])
        spread = np.array([template.spread for template in templates])
        self._model = Model(
            energy=self.energy,
            spread=spread,
            smallest=np.clip(1 - 3 * spread, MATCHING.min_amplitude / 2, MATCHING.min_amplitude),
            log_prior=log_prior(rates, spread, self.energy, frame.per_second),
            unit=np.unique([t.unit for t in templates], return_inverse=True)[1],
            overlaps=overlaps(self._factors, self.energy),
            censored=max(round(MATCHING.censored_s * frame.per_second), 2),
            near=frame.length // 3,
        )

    def match(
        self,
        white: Array,
        noise: Array,
        earlier: dict[int, Array] | None = None,
    ) -> Matches:
        """Match the whitened signal, channels x positions, and return the spikes and rivals.

        Spikes within about a template's length of either end are not sought. `earlier` has the
        positions of each unit's spikes before the start of the signal. Without it, the spikes after
        the start are mirrored to stand in for them.
        """
        return Matches(*self._pursued(white, noise, 2, None, earlier).rated()[:2])

    def spikes(self, white: Array, noise: Array, sweeps: int, only: Array | None = None) -> Array:
        """The matched spikes without their rivals, using all templates or `only` some."""
        return self._pursued(white, noise, sweeps, only, None).weighed()

    def _pursued(
        self,
        white: Array,
        noise: Array,
        sweeps: int,
        only: Array | None,
        earlier: dict[int, Array] | None,
    ) -> Pursuit:
        model = self._model
        if only is not None:
            allowed = np.isin(np.arange(len(self.templates)), only)
            model = model._replace(log_prior=np.where(allowed, model.log_prior, -1e12))
        pursuit = Pursuit(model, self.scores(white, only), self._at_start(noise))
        has_history = only is None and bool(self._history_prior)
        for sweep in range(max(sweeps, 1 + has_history)):
            if sweep == 1 and white.shape[1] > MODEL.noise_block_s * self._frame.per_second:
                # Measure the noise again on the residual, as frequent spikes inflate it
                residual = self.residual(white, pursuit.spikes())
                pursuit.state.noise[:] = self._at_start(self._frame.noise_along(residual))
            is_extra = sweep >= sweeps
            pursuit.sweep(self._history_prior.affected(model.overlaps) if is_extra else None)
            if has_history:
                self._history_prior.revise(pursuit, earlier)
        return pursuit

    def _at_start(self, noise: Array) -> Array:
        return np.roll(noise, -self._frame.before)

    def scores(self, white: Array, only: Array | None = None) -> Array:
        """Templates x positions: each template's product with the signal from that position on."""
        scores = np.zeros((len(self.templates), white.shape[1]), np.float32)
        chosen = np.arange(len(scores)) if only is None else only
        correlate(np.ascontiguousarray(white, np.float32), self._factors, chosen, scores)
        return scores

    def freed(self, left: Array, spikes: Array) -> Array:
        """Each spike's snippet free of other spikes: its fitted template plus `left`.

        `left` has the snippets of the residual, as spikes x channels x positions.
        """
        own = self.waveforms[spikes[:, TEMPLATE].astype(int)]
        own *= spikes[:, AMPLITUDE, None, None].astype(np.float32)
        return np.asarray(np.add(own, left, out=own))

    def residual(self, white: Array, spikes: Array) -> Array:
        left = white.copy()
        subtract(left, self._factors, spikes)
        return left
