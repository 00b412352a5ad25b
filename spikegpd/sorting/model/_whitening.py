"""Whitening in space and time, by a vector autoregression on each channel's neighbours."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spikegpd._support.jit import compiled
from spikegpd._support.types import Array
from spikegpd.sorting.model._parameters import MODEL
from spikegpd.sorting.model._weighted_sums import weighted_sums

#: The order of the autoregression. Saved models depend on this number.
LAGS = 10
#: Each chunk adds at most this many samples to the fit.
ROWS_A_CHUNK = 8000
#: Samples are whitened in blocks of this many, which fit the processor's cache.
CACHED_SAMPLES = 2048


@dataclass(frozen=True, eq=False)
class Whitener:
    neighbours: Array  # channels x inputs
    taps: Array  # channels x inputs x (LAGS + 1)
    variance: float  # of the whitened noise; under 1, as the stop bands stay empty
    noise: Array  # each channel's standard deviation before whitening
    _inverses: dict[tuple[bytes, int], Array] = field(default_factory=dict, init=False, repr=False)

    def __call__(self, traces: Array) -> Array:
        """Whiten filtered traces, channels x samples."""
        white = np.empty(traces.shape, np.float32)
        _convolve(np.ascontiguousarray(traces, np.float32), self.neighbours, self.taps, white)
        return white

    def undo(self, channels: Array, waveform: Array) -> Array:
        """The filtered waveform that whitens to `waveform`. Both are `channels` x samples."""
        length = waveform.shape[1]
        key = channels.tobytes(), length
        if key not in self._inverses:
            self._inverses[key] = self._inverse(channels, 2 * length)
        spectrum = np.fft.rfft(waveform, 2 * length).T[:, :, None]
        return np.fft.irfft((self._inverses[key] @ spectrum)[:, :, 0].T)[:, :length]

    def on(self, channels: Array) -> "Whitener":
        """The whitener of a sorted subset of the channels.

        It is exact on the channels whose inputs all lie in the subset.
        """
        neighbours = channels.searchsorted(self.neighbours[channels]).clip(max=len(channels) - 1)
        among = channels[neighbours] == self.neighbours[channels]
        taps = self.taps[channels] * among[:, :, None]
        return Whitener(neighbours, taps, self.variance, self.noise[channels])

    def taps_among(self, channels: Array) -> Array:
        """The filter taps among some channels, as outputs x inputs x lags."""
        among = self.neighbours[channels][:, None, :] == channels[:, None]
        return np.asarray(among @ self.taps[channels].astype(float))

    def _inverse(self, channels: Array, size: int) -> Array:
        """The inverse of the frequency response, as frequencies x channels x channels."""
        response = np.fft.rfft(self.taps_among(channels), size).transpose(2, 0, 1)
        try:
            return np.linalg.inv(response).astype(np.complex64)
        except np.linalg.LinAlgError:
            return np.linalg.pinv(response).astype(np.complex64)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_inverses": {}}


class Covariances(NamedTuple):
    """Sums of products of lagged samples, for each set of inputs. They add up across chunks."""

    sums: Array
    counts: Array


def _neighbour_sets(nearest: Array) -> tuple[Array, Array]:
    """The distinct sets of input channels, and the index of each channel's set."""
    neighbours = np.sort(nearest[:, : MODEL.whitener_channels], axis=1)
    sets, set_of = np.unique(neighbours, axis=0, return_inverse=True)
    return sets, set_of.ravel()


def noise_covariances(traces: Array, quiet: Array, nearest: Array) -> Covariances:
    """The lagged covariances of `traces`, channels x samples, where `quiet` marks no spike."""
    sets = _neighbour_sets(nearest)[0]
    size = sets.shape[1] * (LAGS + 1)
    sums, counts = np.zeros((len(sets), size, size)), np.zeros(len(sets))
    for s, members in enumerate(sets if traces.shape[1] > LAGS else []):
        disturbed = np.r_[0, np.cumsum(~quiet[members].all(axis=0), dtype=np.int32)]
        whole = disturbed[LAGS + 1 :] == disturbed[: -LAGS - 1]
        rows = np.flatnonzero(whole) + LAGS
        if len(rows) < 0.05 * len(whole):  # too few quiet samples, so include the spikes
            rows = np.flatnonzero(traces[members[0], LAGS:]) + LAGS
        rows = rows[:: len(rows) // ROWS_A_CHUNK + 1]
        lagged = _lagged(traces, members, rows)
        sums[s], counts[s] = lagged @ lagged.T, len(rows)
    return Covariances(sums, counts)


def fit_whitener(chunks: Iterable[Covariances], nearest: Array) -> Whitener:
    sets, set_of = _neighbour_sets(nearest)
    k, size = sets.shape[1], sets.shape[1] * (LAGS + 1)
    sums, counts = np.zeros((len(sets), size, size)), np.zeros(len(sets))
    for chunk in chunks:
        sums += chunk.sums
        counts += chunk.counts
    taps, variances = np.zeros((len(nearest), k, LAGS + 1), np.float32), []
    noise = np.ones(len(nearest))
    for s, members in enumerate(sets):
        covariance = sums[s] / max(counts[s], 1)
        spread = np.sqrt(np.diag(covariance))
        spread[spread == 0] = 1
        ridged = covariance / np.outer(spread, spread) + MODEL.noise_floor * np.eye(size)
        # The filters that give the innovations, times the innovations' precision
        inverse = np.linalg.inv(ridged)[:k]
        values, vectors = np.linalg.eigh(inverse[:, :k])
        filters = (vectors / np.sqrt(values)) @ vectors.T @ inverse / spread
        for c in np.flatnonzero(set_of == s):
            row = int(np.flatnonzero(members == c)[0])
            own, noise[c] = filters[row], spread[row]
            taps[c] = own.reshape(LAGS + 1, k).T
            variances.append(own @ covariance @ own)
    return Whitener(sets[set_of], taps, max(float(np.median(variances)), 1e-6), noise)


@compiled
def _lagged(traces: Array, members: Array, rows: Array) -> Array:
    """The lagged values of the channels `members` at the samples `rows`.

    The result is (lags * members) x rows.
    """
    out = np.empty(((LAGS + 1) * len(members), len(rows)))
    for k in range(len(members)):
        for lag in range(LAGS + 1):
            source, target = traces[members[k]], out[lag * len(members) + k]
            for i in range(len(rows)):
                target[i] = source[rows[i] - lag]
    return out


@compiled
def _convolve(traces: Array, neighbours: Array, taps: Array, out: Array) -> None:
    n = traces.shape[1]
    offsets = np.empty((len(out), neighbours.shape[1] * (LAGS + 1)), np.int64)
    for c in range(len(out)):
        for i in range(min(LAGS, n)):  # the signal is 0 before its start
            out[c, i] = 0
        for k in range(neighbours.shape[1]):
            for lag in range(LAGS + 1):
                offsets[c, k * (LAGS + 1) + lag] = neighbours[c, k] * n - lag
                for i in range(lag, min(LAGS, n)):
                    out[c, i] += taps[c, k, lag] * traces[neighbours[c, k], i - lag]
    for start in range(LAGS, n, CACHED_SAMPLES):
        for c in range(len(out)):
            target = out[c][start : start + CACHED_SAMPLES]
            weighted_sums(traces.reshape(-1), start, offsets[c], taps[c].reshape(-1), target)
