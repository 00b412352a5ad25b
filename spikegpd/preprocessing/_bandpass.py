"""The zero-phase, third-order Butterworth band-pass."""

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import inner
from spikegpd._support.simd import LANES
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, logger
from spikegpd.settings import MIN_RATE, DetectionSettings, flag

DEFAULT_BAND = (200.0, 3000.0)
HIGHEST_CUT = 0.45  # of the sampling rate


def choose_band(settings: DetectionSettings, rate: float) -> tuple[float, float] | None:
    if settings.band == "auto":
        if rate < MIN_RATE:
            raise SpikeGPDError(
                f"At {rate:g} Hz the recording is too slow for spikes, which need {MIN_RATE:g} Hz "
                f"or more. Check the rate and the stream, or choose a band with {flag('band')}."
            )
        high = min(DEFAULT_BAND[1], HIGHEST_CUT * rate)
        if high < DEFAULT_BAND[1]:
            logger.info(f"The high cut is lowered to {high:g} Hz to suit a rate of {rate:g} Hz.")
        return DEFAULT_BAND[0], high
    if settings.band is not None and settings.band[1] >= rate / 2:
        raise SpikeGPDError(
            f"The high cut of {settings.band[1]:g} Hz is not under half the sampling rate of "
            f"{rate:g} Hz. Lower it with {flag('band')}."
        )
    return settings.band


def design(band: tuple[float, float], rate: float) -> Array:
    """The feedback pairs of three sections whose numerator is 1 - z^-2, then the gain.

    This equals scipy.signal.butter, whose import would add a second to every command.
    """
    low, high = np.tan(np.pi * np.array(band) / rate)
    half = 0.5 * (high - low) * np.array([np.exp(2j * np.pi / 3), -1])
    root = np.sqrt(half**2 - low * high)
    pairs = np.array([half[0] + root[0], half[0] - root[0]])
    analog = np.array([*zip(pairs, pairs.conj(), strict=True), half[1] + [root[1], -root[1]]])
    poles = (1 + analog) / (1 - analog)
    gain = (high - low) ** 3 / np.prod(1 - analog).real
    feedback = np.stack([poles.sum(axis=1).real, -poles.prod(axis=1).real], axis=1)
    return np.append(feedback, gain).astype(np.float32)


def power_gain(band: tuple[float, float] | None, rate: float, hertz: Array) -> Array:
    """The share of the power at these frequencies that passes, forward and backward."""
    if band is None:
        return np.ones(len(hertz))
    (low, high), warped = np.tan(np.pi * np.array(band) / rate), np.tan(np.pi * hertz / rate)
    return np.asarray((1 + ((warped**2 - low * high) / (warped * (high - low))) ** 6) ** -2.0)


@inner
def filter_rows(x: Array, n: int, coefficients: Array) -> None:
    """Filter n rows of lanes in place, forward and backward."""
    c, splat = coefficients, simd.splat
    a1, a2 = splat(c[0]), splat(c[1])
    b1, b2 = splat(c[2]), splat(c[3])
    c1, c2 = splat(c[4]), splat(c[5])
    gain = splat(c[6])
    for backward in range(2):
        at, step = (LANES * (n - 1), -LANES) if backward else (0, LANES)
        # As after an endless run of the first value, so that an offset makes no transient
        x1 = x2 = splat(0) if backward else simd.load(x, 0)
        u1 = u2 = v1 = v2 = w1 = w2 = splat(0)
        for _ in range(n):
            x0 = simd.load(x, at)
            u0 = simd.fma(a1, u1, simd.fma(a2, u2, x0 - x2))
            v0 = simd.fma(b1, v1, simd.fma(b2, v2, u0 - u2))
            w0 = simd.fma(c1, w1, simd.fma(c2, w2, v0 - v2))
            x2, u2, v2, w2 = x1, u1, v1, w1
            x1, u1, v1, w1 = x0, u0, v0, w0
            simd.store(x, at, w0 * gain)
            at += step
