"""The design of the zero-phase, third-order Butterworth band-pass."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array, Float32s, Float64s
from spikegpd.errors import SpikeGPDError, logger
from spikegpd.preprocessing._parameters import PREPROCESSING
from spikegpd.settings import MIN_RATE, DetectionSettings, flag

#: The low and the high cut in Hz, or None for no filter
Band = tuple[float, float] | None


class Filter(NamedTuple):
    """Three second-order sections, each with the numerator 1 - z^-2."""

    #: Sections x 2: the weights of the output one and two samples earlier
    feedback: Float32s
    #: Of one pass. 0 stands for no filter.
    gain: float


NO_FILTER = Filter(np.zeros((3, 2), np.float32), 0.0)


def given_or_usual_band(settings: DetectionSettings, rate_hz: float) -> Band:
    if isinstance(settings.band, str):
        if rate_hz < MIN_RATE:
            raise SpikeGPDError(
                f"At {rate_hz:g} Hz the recording is too slow for spikes, which need {MIN_RATE:g} Hz "
                f"or more. Check the rate and the stream, or choose a band with {flag('band')}."
            )
        low, usual_high = PREPROCESSING.default_band_hz
        high = min(usual_high, PREPROCESSING.max_high_cut_fraction * rate_hz)
        if high < usual_high:
            logger.info(f"The high cut is lowered to {high:g} Hz to suit a rate of {rate_hz:g} Hz.")
        return low, high
    if settings.band is not None and settings.band[1] >= rate_hz / 2:
        raise SpikeGPDError(
            f"The high cut of {settings.band[1]:g} Hz is not under half the sampling rate of "
            f"{rate_hz:g} Hz. Lower it with {flag('band')}."
        )
    return settings.band


@lru_cache(64)
def butterworth(band_hz: Band, rate_hz: float) -> Filter:
    """The filter of scipy.signal.butter, whose import would add a second to every command."""
    if band_hz is None:
        return NO_FILTER
    low, high = np.tan(np.pi * np.array(band_hz) / rate_hz)
    # The low-pass prototype's poles, moved to the band, and then through the bilinear transform
    half = 0.5 * (high - low) * np.array([np.exp(2j * np.pi / 3), -1])
    root = np.sqrt(half**2 - low * high)
    pairs = np.array([half[0] + root[0], half[0] - root[0]])
    analog = np.array([*zip(pairs, pairs.conj(), strict=True), half[1] + [root[1], -root[1]]])
    poles = (1 + analog) / (1 - analog)
    gain = (high - low) ** 3 / np.prod(1 - analog).real
    feedback = np.stack([poles.sum(axis=1).real, -poles.prod(axis=1).real], axis=1)
    return Filter(feedback.astype(np.float32), float(gain))


def power_gain(band_hz: Band, rate_hz: float, frequencies_hz: Array) -> Float64s:
    """The fraction of the power at these frequencies that passes, forward and backward."""
    if band_hz is None:
        return np.ones(len(frequencies_hz))
    low, high = np.tan(np.pi * np.array(band_hz) / rate_hz)
    warped = np.tan(np.pi * frequencies_hz / rate_hz)
    return np.asarray((1 + ((warped**2 - low * high) / (warped * (high - low))) ** 6) ** -2.0)
