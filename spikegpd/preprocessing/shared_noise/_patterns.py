"""Learning the patterns of shared noise from some filtered signal, and telling them from neurons."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array, Bools, Float32s, Float64s
from spikegpd.preprocessing._blocks import BlockSizes
from spikegpd.preprocessing._parameters import GAUSSIAN_MAD
from spikegpd.preprocessing.shared_noise._parameters import SHARED_NOISE
from spikegpd.preprocessing.shared_noise._subtraction_loops import subtract_sources

#: The noise is measured on about this many samples.
NOISE_SAMPLES = 1500
#: A channel's size is made up for its masks as if it showed at least this share of a source.
MIN_UNMASKED_SHARE = 0.1
#: A source's level in the quiet is this quantile of its windows.
QUIET_QUANTILE = 0.15


class Patterns(NamedTuple):
    """The shared noise of one step. Values are in stored units."""

    #: Patterns x channels: each source's RMS while it lasts, with its sign
    sizes: Float32s
    #: By pattern: the fraction of that RMS from which it is subtracted. A wide neuron's is infinite.
    floors: Float32s
    #: By channel: the SD of its own noise, or infinity if it has no signal
    noise: Float32s

    @classmethod
    def from_rows(cls, table: Mapping[str, Array], rows: Array, gains: Float64s) -> "Patterns":
        """From the rows of one stretch in a result's `shared_noise`."""
        sizes, noise = table["size"][rows] / gains, table["noise"][rows[0]] / np.abs(gains)
        return cls(sizes.astype(np.float32), table["floor"][rows], noise.astype(np.float32))

    def with_earlier(self, earlier: "Patterns") -> "Patterns":
        """These patterns, and those of an earlier step that they do not cover, as far as there is room."""
        p, sizes, floors = SHARED_NOISE, self.sizes, self.floors
        room = _most_patterns(np.isfinite(self.noise))
        for size, floor in zip(earlier.sizes, earlier.floors, strict=True):
            if np.isinf(floor) or np.isfinite(floors).sum() >= room:
                continue
            basis, own = np.linalg.qr((sizes / self.noise).T)[0], size / self.noise
            if np.square(own - basis @ (own @ basis)).sum() > p.min_new_share * (own @ own):
                sizes, floors = np.vstack([sizes, size]), np.append(floors, floor)
        return Patterns(sizes, floors, self.noise)

    def subtract_from(self, traces: Float32s, first: int, sizes: BlockSizes) -> Float32s:
        """Change filtered samples x channels, from the sample `first` on, in place.

        Return for each pattern the number of samples from which it was subtracted.
        """
        counts = np.zeros(len(self.floors), np.float32)
        piece = sizes.millisecond
        subtract_sources(traces, first % piece, piece, self.sizes, self.floors, self.noise, counts)
        return counts


def find_patterns(traces: Float32s, noise: Float32s, rows_per_piece: int) -> Patterns | None:
    """The patterns in decimated rows x channels. `noise` is each channel's lowest level in them."""
    p, n_channels = SHARED_NOISE, traces.shape[1]
    n_windows = len(traces) // (p.window_pieces * rows_per_piece)
    is_working = noise > 0
    count = _most_patterns(is_working)
    if n_windows < p.min_windows or not count:
        return None
    noise = np.where(is_working, noise, np.float32(np.inf))
    shape = n_windows, p.window_pieces, rows_per_piece, n_channels
    windows = traces[: np.prod(shape[:3])].reshape(shape)
    is_masked = np.isnan(_thinned(windows))
    np.nan_to_num(windows, copy=False)
    fitted = _lasting_samples(windows, noise)
    some = windows.reshape(-1, n_channels)[:: len(traces) // NOISE_SAMPLES + 1]
    # Steady shared noise is a part of the level that was given. So each wire's own is measured anew.
    axes = _principal_axes(fitted / noise, count)
    noise = _own_noise(some / noise, axes) * noise
    axes = _principal_axes(fitted / noise, count)
    axes[axes.sum(axis=1) < 0] *= -1
    sources = (windows.reshape(-1, n_channels) @ (axes / noise).T).T.reshape(count, *shape[:3])
    thinned, thinned_sources = _thinned(windows) / noise, _thinned(np.moveaxis(sources, 0, 3))
    left, found = thinned - thinned_sources @ axes, []
    for k, axis in enumerate(axes):
        if (own := _as_noise(axis, sources[k])) is None:
            continue
        size, floor, is_loud = own
        source = thinned_sources[is_loud, ..., k]
        alone = left[is_loud] + source[..., None] * axis
        if _wires_follow(alone, source, size) and _is_quiet(left[is_loud], size):
            found.append((size / _unmasked_share(source, is_masked[is_loud]), floor))
    if not found:
        return None
    is_whole = ~is_masked[..., is_working].any(axis=(1, 2, 3))
    if n_channels >= p.min_wide_wires and is_whole.any():
        basis = np.array([size / np.linalg.norm(size) for size, _ in found])
        found += [(size, np.inf) for size in _wide_neurons(thinned[is_whole], basis)]
    sizes, floors = (np.array(column, np.float32) for column in zip(*found, strict=True))
    return Patterns(sizes * np.where(is_working, noise, 0), floors, noise)


def _most_patterns(is_working: Bools) -> int:
    return min(SHARED_NOISE.max_patterns, int(is_working.sum()) // SHARED_NOISE.wires_per_pattern)


def _is_even(energies: Float32s) -> Bools:
    """For windows x pieces, which windows hold no spike that stands out."""
    return np.asarray(energies.max(axis=1) < SHARED_NOISE.max_energy_ratio * energies.min(axis=1))


def _thinned(windows: Float32s) -> Float32s:
    """Fewer of the rows of windows x pieces x rows x channels, but at least four a piece."""
    every = max(windows[..., 0].size // SHARED_NOISE.n_fitted_samples, 1)
    return windows[:, :, :: min(every, windows.shape[2] // 4 or 1)]


def _lasting_samples(windows: Float32s, noise: Float32s) -> Float32s:
    """Samples x channels from the even windows. Wide spikes are left out, and others clipped."""
    thinned = _thinned(windows)
    energies = np.square(thinned).mean(axis=2)  # windows x pieces x channels
    totals = energies @ noise**-2
    is_plain = totals < SHARED_NOISE.clip_ratio * np.median(totals, axis=1, keepdims=True)
    window, piece = np.nonzero(_is_even(totals)[:, None] & is_plain)
    limits = SHARED_NOISE.clip_ratio * np.sqrt(np.median(energies, axis=1))[window, None]
    return np.asarray(thinned[window, piece].clip(-limits, limits).reshape(-1, len(noise)))


def _principal_axes(samples: Float32s, count: int) -> Float32s:
    """Axes x channels, the largest first, by subspace iteration from the slowest cosines."""
    n_channels = samples.shape[1]
    orders = np.arange(min(2 * count, n_channels))
    axes = np.cos(np.pi * np.outer(np.arange(n_channels) + 0.5, orders) / n_channels)
    for _ in range(SHARED_NOISE.n_iterations):
        axes = np.linalg.qr(samples.T @ (samples @ axes.astype(np.float32)))[0]
    along = samples @ axes
    return np.asarray((axes @ np.linalg.eigh(along.T @ along)[1][:, ::-1][:, :count]).T, np.float32)


def _own_noise(samples: Float32s, axes: Float32s) -> Float32s:
    """By channel: the SD of what the wide ones of the `axes` leave. It is at most 1."""
    wide = axes[np.square(axes).max(axis=1) < 2 / SHARED_NOISE.min_steady_wires]
    left = np.median(np.abs(samples - samples @ wide.T @ wide), axis=0) / GAUSSIAN_MAD
    kept_share = (1 - np.square(wide).sum(axis=0)).clip(0.1)
    return np.asarray((left / np.sqrt(kept_share)).clip(1e-3, 1), np.float32)


def _as_noise(axis: Float32s, source: Float32s) -> tuple[Float32s, float, Bools] | None:
    """A pattern's sizes, its floor and its loud windows, if its `source` is large and no neuron's.

    The source is windows x pieces x rows.
    """
    p, energies = SHARED_NOISE, np.square(source).mean(axis=2)

    def n_wires(variance: float) -> int:
        return int(np.count_nonzero(variance * np.square(axis) >= p.min_wire_sd**2))

    levels = np.median(energies, axis=1)
    quiet = float(np.quantile(levels, QUIET_QUANTILE))
    is_steady = n_wires(quiet) >= p.min_steady_wires
    floor = p.min_level_ratio * (1.0 if is_steady else max(quiet, 1.0))
    is_loud = _is_even(energies) & (levels > floor)
    if is_loud.sum() < p.min_windows:
        return None
    variance = float(energies[is_loud].mean())
    is_large = is_steady or variance * np.square(axis).max() >= p.min_top_sd**2
    if not is_large or n_wires(variance) < p.min_burst_wires:
        return None
    allowed = p.max_skewness + p.chance_skewness / np.sqrt(is_loud.sum())
    if n_wires(variance) >= p.min_wide_wires and _has_varied_peaks(source[is_loud]):
        allowed = max(allowed, p.max_wide_skewness)
    if not _skewness(source[is_loud]) <= allowed:
        return None
    return np.sqrt(variance) * axis, float(np.sqrt(floor / variance)), is_loud


def _wires_follow(samples: Float32s, source: Float32s, size: Float32s) -> bool:
    """Whether the wires have the sign of a source as often as its `size` on them implies.

    Many neurons also give a source that lasts, but a wire follows that only during its own spikes.
    """
    p = SHARED_NOISE
    counted = np.abs(size) >= p.min_wire_sd
    signs = np.sign(samples[..., counted].reshape(source.size, -1)) * np.sign(size[counted])
    agreement = np.sign(source.ravel()) @ signs / source.size
    levels = np.sqrt(np.square(source).mean(axis=(1, 2)))
    by_window = np.outer(levels, np.abs(size[counted]) / np.linalg.norm(size))
    implied = 2 / np.pi * np.arctan(by_window).mean(axis=0)  # for a Gaussian source
    return bool(np.median(agreement / implied) >= p.min_agreement_ratio)


def _is_quiet(left: Float32s, size: Float32s) -> bool:
    """Whether the patterns leave little but the wires' own noise, where one of this `size` is loud.

    A burst of many neurons has as many patterns as neurons, so it leaves much more.
    """
    p = SHARED_NOISE
    counted = np.abs(size) >= p.min_wire_sd
    sd = np.median(np.abs(left[..., counted].reshape(-1, counted.sum())), axis=0) / GAUSSIAN_MAD
    allowed = np.maximum(p.max_own_variance, 1 + p.max_left_share * np.square(size[counted]))
    return bool(np.median(np.square(sd) / allowed) <= 1)


def _unmasked_share(source: Float32s, is_masked: Bools) -> Float32s:
    """By channel: the share of a source's energy that it shows. Its pattern is too small by as much."""
    energies = np.square(source).ravel()
    lost = energies @ is_masked.reshape(len(energies), -1) / energies.sum()
    return np.asarray((1 - lost).clip(MIN_UNMASKED_SHARE), np.float32)


def _has_varied_peaks(windows: Float32s) -> bool:
    """Whether the highest peak changes from one window to the next, as one neuron's spikes do not."""
    heights = np.abs(windows).reshape(len(windows), -1).max(axis=1)
    return bool(np.median(np.abs(np.diff(np.log(heights)))) >= SHARED_NOISE.min_peak_change)


def _skewness(windows: Float32s) -> float:
    """How far the values or the slopes of some windows lean to one side, as a neuron's do."""
    values = windows.reshape(len(windows), -1).astype(float)
    skewness = [
        np.mean(np.mean(own**3, axis=1) / np.mean(own**2, axis=1) ** 1.5)
        for own in (values, np.diff(values))
    ]
    return float(np.hypot(*skewness))


def _wide_neurons(windows: Float32s, basis: Float32s) -> list[Float32s]:
    """The patterns of spikes that show on too many wires to be outvoted by the rest.

    Fitted beside those of the noise, whose orthonormal `basis` is given, they stay out of its sources.
    """
    p, samples = SHARED_NOISE, windows.reshape(-1, windows.shape[3])
    sources = samples @ basis.T
    left, neurons = samples - sources @ basis, []
    # What a spike has along the noise's patterns shows best where that noise is low.
    levels = np.median(np.square(sources).sum(axis=1).reshape(len(windows), -1), axis=1)
    weights = np.repeat(1 / (levels + 1), len(samples) // len(windows))
    for axis in _principal_axes(left.clip(-p.clip_ratio, p.clip_ratio), p.max_wide_neurons):
        heights = left @ axis
        least = max(
            p.min_spike_sd * np.median(np.abs(heights)) / GAUSSIAN_MAD, 0.4 * np.abs(heights).max()
        )
        (rows,) = np.nonzero(np.abs(heights) > least)
        if len(rows) < p.min_neuron_samples:
            continue
        own = weights[rows] * heights[rows]
        own /= own @ heights[rows]
        # Under loud noise a few small spikes seem to have its pattern too, by chance.
        along, variance = own @ sources[rows], np.square(own) @ (1 / weights[rows])
        is_real = np.square(along).sum() > p.min_along_errors**2 * variance
        pattern = own @ left[rows] + is_real * along @ basis
        n_wires = np.square(pattern).sum() ** 2 / (pattern**4).sum()
        # One that is nearly the noise's own would make the sources' estimates noisy.
        is_distinct = np.square(basis @ pattern).sum() <= p.max_added_variance * len(axis)
        # Several small neurons together may look wide, but each spike is then only a part of that.
        explained = np.square(heights[rows]).sum() / np.square(left[rows]).sum()
        if (
            n_wires >= p.wide_wire_share * len(axis)
            and is_distinct
            and explained >= p.min_explained_share
        ):
            neurons.append(pattern * least)
    return neurons
