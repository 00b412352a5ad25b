"""Whitening in space and time, by a vector autoregression on each channel's neighbours."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from spikegpd._jit import vectorised
from spikegpd._types import Array

LAGS = 10
NEIGHBOURS = 6
ROWS_A_CHUNK = 8000
#: White noise of this share is assumed on top, so that what the filter removed is not brought back.
RIDGE = 0.01


@dataclass(frozen=True, eq=False)
class Whitener:
    neighbours: Array  # channels x NEIGHBOURS
    taps: Array  # channels x NEIGHBOURS x (LAGS + 1)
    variance: float  # of the whitened noise; under 1, as the stop bands stay empty
    noise: Array  # each channel's standard deviation before whitening
    _inverses: dict[tuple[bytes, int], Array] = field(default_factory=dict, init=False, repr=False)

    def __call__(self, traces: Array) -> Array:
        """Channels x samples."""
        return _convolve(np.ascontiguousarray(traces, np.float32), self.neighbours, self.taps)

    def undo(self, channels: Array, waveform: Array) -> Array:
        """The filtered waveform that gives a whitened one, channels x samples on these channels."""
        length = waveform.shape[1]
        key = channels.tobytes(), length
        if key not in self._inverses:
            self._inverses[key] = self._inverse(channels, 2 * length)
        spectrum = np.fft.rfft(waveform, 2 * length).T[:, :, None]
        return np.fft.irfft((self._inverses[key] @ spectrum)[:, :, 0].T)[:, :length]

    def _inverse(self, channels: Array, size: int) -> Array:
        """Frequencies x channels x channels."""
        taps = np.zeros((len(channels), len(self.taps), LAGS + 1))
        taps[np.arange(len(channels))[:, None], self.neighbours[channels]] = self.taps[channels]
        response = np.fft.rfft(taps[:, channels], size).transpose(2, 0, 1)
        return np.linalg.pinv(response).astype(np.complex64)


def fit_whitener(chunks: Iterable[tuple[Array, Array]], nearest: Array) -> Whitener:
    """From chunks of channels x samples, each with a like mask of what is free of spikes."""
    neighbours = np.sort(nearest[:, :NEIGHBOURS], axis=1)
    sets, set_of = np.unique(neighbours, axis=0, return_inverse=True)
    k, size = sets.shape[1], sets.shape[1] * (LAGS + 1)
    sums, counts = np.zeros((len(sets), size, size)), np.zeros(len(sets))
    for traces, quiet in chunks:
        for s, members in enumerate(sets if traces.shape[1] > LAGS else []):
            whole = np.convolve(quiet[members].all(axis=0), np.ones(LAGS + 1), "valid") > LAGS
            rows = np.flatnonzero(whole) + LAGS
            if len(rows) < 0.05 * len(whole):  # so busy that the spikes must count as noise
                rows = np.flatnonzero(traces[members[0], LAGS:]) + LAGS
            rows = rows[:: len(rows) // ROWS_A_CHUNK + 1]
            lagged = traces[members][:, rows - np.arange(LAGS + 1)[:, None]]
            lagged = lagged.transpose(1, 0, 2).reshape(size, -1).astype(np.float64)
            sums[s] += lagged @ lagged.T
            counts[s] += len(rows)
    taps, variances = np.zeros((len(nearest), k, LAGS + 1), np.float32), []
    noise = np.ones(len(nearest))
    for s, members in enumerate(sets):
        covariance = sums[s] / max(counts[s], 1)
        spread = np.sqrt(np.diag(covariance))
        spread[spread == 0] = 1
        ridged = covariance / np.outer(spread, spread) + RIDGE * np.eye(size)
        inverse = np.linalg.inv(ridged)[:k]  # the innovations, times their precision
        values, vectors = np.linalg.eigh(inverse[:, :k])
        filters = (vectors / np.sqrt(values)) @ vectors.T @ inverse / spread
        for c in np.flatnonzero(set_of.ravel() == s):
            row = int(np.flatnonzero(members == c)[0])
            own, noise[c] = filters[row], spread[row]
            taps[c] = own.reshape(LAGS + 1, k).T
            variances.append(own @ covariance @ own)
    return Whitener(neighbours, taps, max(float(np.median(variances)), 1e-6), noise)


@vectorised
def _convolve(traces: Array, neighbours: Array, taps: Array) -> Array:
    out, n = np.zeros(traces.shape, np.float32), traces.shape[1]
    for start in range(0, n, 2048):
        for c in range(len(out)):
            for k in range(neighbours.shape[1]):
                for lag in range(min(taps.shape[2], n)):
                    first, stop, weight = max(start, lag), min(start + 2048, n), taps[c, k, lag]
                    target, source = out[c][first:stop], traces[neighbours[c, k]][first - lag :]
                    for i in range(len(target)):
                        target[i] += weight * source[i]
    return out
