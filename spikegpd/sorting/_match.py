"""Matching a set of templates to a piece of signal."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from spikegpd._jit import compiled, vectorised
from spikegpd._types import Array
from spikegpd.sorting._interpolate import HALF, add_shifted, shifted
from spikegpd.sorting._pursuit import AMPLITUDE, PHASES, POSITION, UNIT, Model, pursue

RANK = 4
CENSORED_SECONDS, NEAR_SECONDS = 0.001, 0.0016
#: Templates whose product stays under this many standard deviations of noise do not interact.
NEGLIGIBLE = 0.4
#: Log-odds asked on top, most of rare units, whose templates still hold some of their spikes' noise
CAUTION = 2.5
DEFAULT_SPREAD = 0.15


@dataclass(eq=False)
class Template:
    """A whitened waveform, channels x samples, and how its unit fires."""

    channels: Array
    waveform: Array
    rate: float  # spikes a second
    spread: float = DEFAULT_SPREAD
    #: Times in seconds, and the unit's usual amplitude at each
    amplitude_trend: tuple[Array, Array] = field(default_factory=lambda: (np.zeros(1), np.ones(1)))
    #: It only soaks up the background, which others would else take for their spikes.
    is_noise: bool = False
    #: It is no single neuron or the background mimics it,
    #: so its doubtful spikes count only where the detector found one too.
    is_mixed: bool = False

    @cached_property
    def peak(self) -> int:
        return int(self.channels[np.square(self.waveform).sum(axis=1).argmax()])

    @cached_property
    def energy(self) -> float:
        return float(np.square(self.waveform).sum())


class Matcher:
    """Positions are those of a template's first sample."""

    def __init__(self, templates: list[Template], per_second: float, sweeps: int = 2) -> None:
        self.templates, self._sweeps = templates, sweeps
        self._factors = [_factors(t.waveform) for t in templates]
        self.waveforms = [space @ time for space, time in self._factors]
        self.length = templates[0].waveform.shape[1]
        energy = np.array([np.square(w).sum() for w in self.waveforms], np.float64).clip(1e-6)
        pairs, overlaps = self._overlaps(energy)
        rates = np.array([t.rate for t in templates]).clip(0.02, 0.05 * per_second)
        self._model = Model(
            energy=energy,
            usual=np.ones(len(templates)),
            spread=np.array([t.spread for t in templates]),
            log_prior=np.log(rates / per_second) - CAUTION / np.sqrt(1 + rates),
            starts=pairs[:, 0].searchsorted(np.arange(len(templates) + 1)),
            others=pairs[:, 1].copy(),
            overlaps=overlaps,
            censored=max(round(CENSORED_SECONDS * per_second), 2),
            near=min(max(round(NEAR_SECONDS * per_second), 4), self.length // 2),
        )

    def _overlaps(self, energy: Array) -> tuple[Array, Array]:
        """What a spike of one unit adds to another's scores, at each phase and lag."""
        size = 2 * (self.length + HALF)
        spectra = [np.fft.rfft(w, size) for w in self.waveforms]
        pairs, rows = [], []
        for u, one in enumerate(self.templates):
            for v, other in enumerate(self.templates):
                _, i, j = np.intersect1d(one.channels, other.channels, True, return_indices=True)
                if len(i):
                    row = np.fft.fftshift(
                        np.fft.irfft((spectra[u][i] * spectra[v][j].conj()).sum(0))
                    )
                    if u == v or np.abs(row).max() > NEGLIGIBLE * np.sqrt(
                        min(energy[u], energy[v])
                    ):
                        pairs.append((u, v))
                        rows.append(row)
        table = np.array(rows, np.float32)[:, None]
        phases = [shifted(table, np.full(len(table), -p / PHASES)) for p in range(PHASES + 1)]
        return np.array(pairs), np.concatenate(phases, axis=1)

    def match(self, white: Array, noise: Array, seconds: float, only: Array | None = None) -> Array:
        """The spikes in channels x samples that lie at about `seconds`, of all units or `only` some."""
        scores = self._scores(white, only)
        usual = np.array([np.interp(seconds, *t.amplitude_trend) for t in self.templates])
        model = self._model._replace(usual=usual, spread=self._model.spread * usual)
        if only is not None:
            allowed = np.isin(np.arange(len(scores)), only)
            model = model._replace(log_prior=np.where(allowed, model.log_prior, -1e12))
        return pursue(model, scores, np.roll(noise, -self.length // 3), self._sweeps)

    def _scores(self, white: Array, only: Array | None = None) -> Array:
        scores = np.zeros((len(self.templates), white.shape[1]), np.float32)
        for u in range(len(scores)) if only is None else only:
            _correlate(white, self.templates[u].channels, *self._factors[u], scores[u])
        return scores

    def tails(self, residual: Array, noise: Array) -> Array:
        """Units x 2: how often what is left looks somewhat like each template, and like its negative."""
        z = self._scores(residual) / np.sqrt(self._model.energy[:, None] * noise)
        return np.column_stack([(z > 3).sum(axis=1), (z < -3).sum(axis=1)])

    def residual(self, white: Array, spikes: Array) -> Array:
        left = white.copy()
        for u in np.unique(spikes[:, UNIT]).astype(int):
            own = spikes[spikes[:, UNIT] == u]
            _subtract(left, self.templates[u].channels, self.waveforms[u], own)
        return left


def _factors(waveform: Array) -> tuple[Array, Array]:
    space, sizes, time = np.linalg.svd(waveform, full_matrices=False)
    rank = RANK + int((sizes[RANK : 2 * RANK] > 2).sum())
    return np.ascontiguousarray(space[:, :rank] * sizes[:rank], np.float32), time[:rank].astype(
        np.float32
    )


@vectorised
def _correlate(white: Array, channels: Array, space: Array, time: Array, scores: Array) -> None:
    length, n = time.shape[1], white.shape[1] - time.shape[1] + 1
    mixed = np.empty(1024 + length, np.float32)
    for start in range(0, n, 1024):
        target = scores[start : min(start + 1024, n)]
        for r in range(len(time)):
            mixed[:] = 0
            for k in range(len(channels)):
                source, weight = white[channels[k]][start:], space[k, r]
                for i in range(len(target) + length - 1):
                    mixed[i] += weight * source[i]
            for lag in range(0, length - 3, 4):
                a, b, c, d = time[r, lag], time[r, lag + 1], time[r, lag + 2], time[r, lag + 3]
                source = mixed[lag:]
                for i in range(len(target)):
                    target[i] += (
                        a * source[i] + b * source[i + 1] + c * source[i + 2] + d * source[i + 3]
                    )
            for lag in range(length - length % 4, length):
                source, weight = mixed[lag:], time[r, lag]
                for i in range(len(target)):
                    target[i] += weight * source[i]


@compiled
def _subtract(white: Array, channels: Array, waveform: Array, spikes: Array) -> None:
    for spike in spikes:
        start = int(spike[POSITION]) - HALF
        for k in range(len(channels)):
            target = white[channels[k]][start : start + waveform.shape[1] + 2 * HALF]
            add_shifted(waveform[k], start - spike[POSITION], -spike[AMPLITUDE], target)
