"""Each unit's position, amplitude and width, from its mean waveform."""

import numpy as np

from spikegpd._support.types import Array

#: Waveforms are interpolated this many times finer to measure their width.
UPSAMPLING = 8


def centre(sizes: Array, positions: Array) -> Array:
    """The place of a unit in µm, from its size on some channels and their positions."""
    # Far channels hold only noise, which would pull to the middle.
    weights = np.square(sizes - sizes.min() * (len(sizes) > 4))
    return np.asarray(np.average(positions, axis=0, weights=weights + 1e-30))


def measures(
    waveform: Array, channels: Array, channel: int, peak: int, rate: float, positions: Array | None
) -> tuple[float, float, float, float]:
    """x, y, amplitude and width, from samples x `channels` that peak on `channel` at sample `peak`."""
    if not waveform.any() or channel not in channels:
        return np.nan, np.nan, np.nan, np.nan
    x = y = np.nan
    if positions is not None:
        x, y = centre(np.ptp(waveform, axis=0)[channels >= 0], positions[channels[channels >= 0]])
    own = waveform[:, channels == channel][:, 0].astype(float)
    fine = np.fft.irfft(np.fft.rfft(own), UPSAMPLING * len(own)) * np.sign(own[peak])
    start = UPSAMPLING * (peak - 1)
    top = start + int(fine[start : start + 2 * UPSAMPLING + 1].argmax())
    return x, y, own[peak], fine[top:].argmin() / UPSAMPLING / rate
