"""Each unit's position, amplitude and width, from its mean waveform."""

import numpy as np

from spikegpd._support.types import Array

#: The factor by which a waveform is upsampled to measure its width
UPSAMPLING = 8


def centre(sizes: Array, positions: Array) -> Array:
    """A unit's x and y in µm: the centre of mass of its squared amplitudes.

    `sizes` has its amplitude on some channels, and `positions` is those channels x 2.
    """
    # With over four channels, subtract the smallest amplitude: distant channels hold only noise,
    # which would pull the estimate to the middle.
    weights = np.square(sizes - sizes.min() * (len(sizes) > 4))
    return np.asarray(np.average(positions, axis=0, weights=weights + 1e-30))


def measures(
    waveform: Array, channels: Array, channel: int, peak: int, rate: float, positions: Array | None
) -> tuple[float, float, float, float]:
    """A unit's x and y in µm, its signed peak amplitude, and its trough-to-peak width in seconds.

    `waveform` is samples x `channels`, and peaks on `channel` at sample `peak`. A measure that
    cannot be computed is NaN.
    """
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
