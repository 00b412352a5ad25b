"""From the signal at several edges to the waveform that repeats in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Bools, Float32s
from spikegpd.preprocessing._parameters import GAUSSIAN_MAD
from spikegpd.preprocessing._preprocessor import Preprocessor
from spikegpd.preprocessing.stimuli._alignment import (
    delayed,
    running_mean,
    size_and_shift,
    slopes_of,
)
from spikegpd.preprocessing.stimuli._edges import window_samples
from spikegpd.preprocessing.stimuli._parameters import STIMULI
from spikegpd.preprocessing.stimuli._subtraction import Shape


class _Aligned(NamedTuple):
    """Edges x samples x channels, moved onto each other."""

    snippets: Float32s
    #: By edge: its size
    scales: Float32s
    #: In SDs of the noise, and by channel those SDs
    slopes: Float32s
    slope_sd: Float32s


class _Spread(NamedTuple):
    """How the slopes at the edges differ from their median."""

    #: Edges x samples x channels: the differences, and their energy around each sample
    errors: Float32s
    energies: Float32s
    #: Samples x channels: the energy that `jittered_share` of the edges exceed, and that which an
    #: artifact's own variation explains
    of_most: Float32s
    allowed: Float32s


class ShapeFitter:
    """A snippet is the stored samples x channels of one edge's window."""

    def __init__(self, preprocessor: Preprocessor, rate_hz: float) -> None:
        self._preprocessor = preprocessor
        self._rate_hz = rate_hz

    def in_band(self, values: Float32s) -> Float32s:
        """Filtered as if they stayed level beyond their ends."""
        margin = self._preprocessor.sizes.margin_before
        padded = np.pad(values, [(margin, margin), (0, 0)], "edge")
        return self._preprocessor.filtered(padded)[margin:-margin]

    def noise(self, snippets: Sequence[Float32s]) -> Float32s:
        """By channel: the SD in the pass band, from what differs between edges."""
        own = _stacked(snippets[: STIMULI.min_edges])
        return _sd_of_one(np.array([self.in_band(values) for values in np.diff(own, axis=0)]))

    def may_repeat(self, snippets: Sequence[Float32s]) -> bool:
        """Whether a few edges all have something large at one time, on one side."""
        heights = np.array([self.in_band(own) for own in _stacked(snippets)]) / self.noise(snippets)
        return bool(np.fmax(heights.min(axis=0), -heights.max(axis=0)).max() > STIMULI.min_size_sd)

    def shape(self, snippets: Sequence[Float32s], number: int) -> Shape | None:
        """What repeats exactly in the snippets, if that matters."""
        p, noise, stacked = STIMULI, self.noise(snippets), _stacked(snippets)
        error = noise / np.sqrt(len(snippets))
        least = np.maximum(p.min_size_sd * noise, p.min_size_errors * error)
        # Most recordings end here. The mean shows all that the exact part can.
        plain = np.abs(self.in_band(stacked.mean(axis=0))).max(axis=0)
        if not (plain > least).any():
            return None
        (channels,) = np.nonzero(plain > p.min_shown_errors * error)
        steps, is_sure, is_exact = self._exact_steps(stacked[:, :, channels])
        sure_steps = (
            steps * running_mean(is_sure.astype(np.float32), self._samples(p.energy_s))[:, None]
        )
        if not (np.abs(self.in_band(sure_steps.cumsum(axis=0))) > least[channels]).any():
            return None
        sizes = np.abs(self.in_band(steps.cumsum(axis=0)))
        is_shown = sizes > p.min_shown_errors * error[channels]
        lasts = self._runs_with(is_shown.any(axis=1), (sizes > least[channels]).any(axis=1))
        if not (kept := is_shown[lasts].any(axis=0)).any():
            return None
        fade = running_mean(lasts.astype(np.float32), self._samples(p.energy_s))
        waveform = (steps[:, kept] * fade[:, None]).cumsum(axis=0)
        waveform = np.pad(
            waveform, [(0, window_samples(self._rate_hz) - len(waveform)), (0, 0)], "edge"
        )
        sizes = np.abs(self.in_band(waveform)).max(axis=0)
        return Shape(number, channels[kept], waveform, sizes, np.flatnonzero(is_exact))

    def _samples(self, seconds: float) -> int:
        return max(round(seconds * self._rate_hz), 1)

    def _runs_with(self, is_shown: Bools, is_large: Bools) -> Bools:
        """The runs of samples that are shown, with short pauses bridged, that hold a large one."""
        lasts = _widened(is_shown, self._samples(STIMULI.bridged_s))
        run = np.cumsum(np.diff(lasts, prepend=False))
        return np.asarray(lasts & np.isin(run, run[is_large]))

    def _exact_steps(self, snippets: Float32s) -> tuple[Float32s, Bools, Bools]:
        """The mean change from sample to sample of edges x samples x channels, without what has jitter.

        Also return at which samples no neuron that answers can have a part in it, and at which none
        has jitter.
        """
        p, width = STIMULI, self._samples(STIMULI.energy_s)
        snippets, scales, slopes, slope_sd = self._aligned(snippets)
        usual = _usual(slopes, scales)
        errors, own, differing, allowed = self._spread(slopes, scales, usual)
        has_jitter = np.asarray((differing > p.max_noise_energy + allowed).any(axis=1))
        near_jitter = _widened(has_jitter, 2 * width) | _widened(
            self._differs_in_time(usual, errors), width
        )

        # Elsewhere a spike is at one edge alone, and that edge is left out.
        has_spike = (
            _widened(own > p.spike_energy + allowed, 2 * width, axis=1) & ~near_jitter[:, None]
        )
        weights = 1.001 - running_mean(has_spike.astype(np.float32), width, axis=1)
        weights *= scales[:, None, None]
        changes = np.diff(snippets, axis=1, prepend=snippets[:, :1])
        steps = (weights * changes).sum(axis=0) / (np.tensordot(scales, weights, 1) + 1e-9)

        # A neuron's spike begins where its jitter does, and may end a little later.
        is_sure = ~near_jitter.cumsum().astype(bool) | ~_widened(
            near_jitter, self._samples(p.spike_s)
        )
        if near_jitter.any() and is_sure.any():
            pattern = np.linalg.svd(usual[is_sure], full_matrices=False)[2][0]
            runs = np.flatnonzero(np.diff(near_jitter, prepend=False, append=False)).reshape(-1, 2)
            for first, stop in runs:
                rows = slice(first, stop)
                steps[rows] = self._beneath(
                    steps[rows], usual[rows], errors[:, rows], pattern, slope_sd
                )
        # What is too large to be subtracted within the noise, or saturates the amplifier, is left to
        # the masks.
        is_huge = (allowed > p.max_error_energy) & (
            differing > p.max_noise_energy + p.max_error_energy
        )
        steps[_widened(is_huge | (differing < p.min_noise_energy), width)] = 0
        return np.asarray(steps, np.float32), is_sure, ~near_jitter

    def _differs_in_time(self, usual: Float32s, errors: Float32s) -> Bools:
        """By sample: whether the waveform around it comes earlier at some edges and later at others.

        A delay leaves `errors` in proportion to the derivative of the `usual` slopes. Fitting that
        shows the jitter of a slow or small spike, whose errors have little more energy than noise.
        """
        p, width = STIMULI, self._samples(2 * STIMULI.energy_s)
        derivative = np.gradient(usual, axis=0)
        power = running_mean(np.square(derivative).sum(axis=1), width) + 1e-9

        def delays(errors: Float32s) -> Float32s:
            return np.abs(running_mean((errors * derivative).sum(axis=2), width, axis=1) / power)

        # The errors at other times show what delays noise alone would give.
        lags = len(usual) * np.arange(1, p.n_chance_lags + 1) // (p.n_chance_lags + 1)
        by_chance = [delays(np.roll(errors, lag, axis=1)) for lag in lags]
        error = np.median(by_chance, axis=(0, 1)) / GAUSSIAN_MAD
        least = np.maximum(p.min_jitter_errors * error, p.min_jitter_s * self._rate_hz)
        return np.asarray(_of_jittered_share(delays(errors)) > least)

    def _beneath(
        self,
        steps: Float32s,
        slopes: Float32s,
        errors: Float32s,
        pattern: Float32s,
        slope_sd: Float32s,
    ) -> Float32s:
        """The artifact's part in some `steps` during which a neuron answers, by generalised least squares.

        The artifact keeps its `pattern` over the channels. The neuron's mean has the pattern of the
        `errors`, edges x samples x channels, that its jitter leaves in the mean `slopes`.
        """
        p, flat = STIMULI, errors.reshape(-1, len(pattern)).astype(float)
        sizes, axes = np.linalg.eigh(flat.T @ flat / len(flat))
        of_neurons = p.mean_to_jitter_ratio * (sizes - p.max_noise_energy / 2).clip(0)
        weights = axes @ (axes.T @ pattern / (of_neurons + 1 / len(errors)))
        weights /= weights @ pattern
        # As far as the two patterns are alike, only what is too large for the neuron is the artifact's.
        doubt = np.square(axes.T @ weights) @ of_neurons
        power = running_mean(np.square(slopes @ weights), self._samples(p.energy_s))
        course = (steps / slope_sd) @ weights * (1 - doubt / (power + 1e-9)).clip(0)
        return np.asarray(np.outer(course, pattern * np.nan_to_num(slope_sd, posinf=0)), np.float32)

    def _aligned(self, snippets: Float32s) -> _Aligned:
        """Each edge is fitted most where the edges agree, as a neuron that answers would mislead."""
        slopes = np.array([slopes_of(own, self._rate_hz) for own in snippets])
        slopes /= (slope_sd := _sd_of_one(np.diff(slopes, axis=0)))
        usual = np.median(slopes, axis=0)
        top = np.argsort(-np.abs(usual).max(axis=0), kind="stable")[: STIMULI.n_fitted_channels]
        largest, usual, trust = (
            slopes[:, :, top],
            usual[:, top],
            np.ones(usual[:, top].shape, np.float32),
        )
        for _ in range(STIMULI.n_fitting_rounds):  # the first median is blurred by the shifts
            fits = [size_and_shift(own, usual, trust) for own in largest]
            scales, shifts = np.array(fits, np.float32).T
            shifts -= np.average(shifts, weights=scales + 1e-9)
            shifts = shifts.clip(-STIMULI.max_shift_samples, STIMULI.max_shift_samples)
            moved = _moved_back(largest, shifts)
            usual = _usual(moved, scales)
            spread = self._spread(moved, scales, usual)
            trust = (
                np.minimum((STIMULI.max_noise_energy + spread.allowed) / (spread.of_most + 1e-9), 1)
                ** 2
            )
        return _Aligned(
            _moved_back(snippets, shifts), scales, _moved_back(slopes, shifts), slope_sd
        )

    def _spread(self, slopes: Float32s, scales: Float32s, usual: Float32s) -> _Spread:
        width = self._samples(STIMULI.energy_s)
        errors = slopes - scales[:, None, None] * usual
        own = running_mean(np.square(errors), width, axis=1)
        return _Spread(
            errors,
            own,
            _of_jittered_share(own),
            STIMULI.max_error_fraction**2 * running_mean(np.square(usual), width),
        )


def _of_jittered_share(values: Float32s) -> Float32s:
    """The value that `jittered_share` of the edges exceed. Edges are the first axis."""
    return np.asarray(np.sort(values, axis=0)[-1 - int(STIMULI.jittered_share * len(values))])


def _stacked(snippets: Sequence[Float32s]) -> Float32s:
    """Edges x samples x channels, as far as the median window goes. Shorter ones are left out."""
    length = sorted(map(len, snippets))[(len(snippets) - 1) // 4]
    return np.array([own[:length] for own in snippets if len(own) >= length])


def _moved_back(snippets: Float32s, shifts: Float32s) -> Float32s:
    return np.array(
        [delayed(own, -float(shift)) for own, shift in zip(snippets, shifts, strict=True)]
    )


def _usual(slopes: Float32s, scales: Float32s) -> Float32s:
    """The median at size 1, of the edges that are not much smaller than most."""
    is_large = scales >= max(0.5 * float(np.median(scales)), 1e-3)
    if not is_large.any():
        return np.zeros(slopes.shape[1:], np.float32)
    return np.asarray(np.median(slopes[is_large] / scales[is_large, None, None], axis=0))


def _sd_of_one(differences: Float32s) -> Float32s:
    """By channel: the SD of two like signals, from their differences. It is infinite without noise."""
    sd = np.median(np.abs(differences), axis=(0, 1)) / np.float32(GAUSSIAN_MAD * np.sqrt(2))
    return np.where(sd > 0, sd, np.float32(np.inf))


def _widened(marked: Bools, width: int, axis: int = 0) -> Bools:
    return running_mean(marked.astype(np.float32), width, axis) > 0
