"""From the fits that were put in force to a result's table of thresholds."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import joined_records
from spikegpd._support.types import Float32s, Float64s, Records, UInt8s
from spikegpd.calibration._fits import BORROWED, MAD, NONE
from spikegpd.calibration._policy import Policy
from spikegpd.calibration._threshold_loops import expected_false
from spikegpd.results import HISTOGRAM_BINS, Thresholds

_SIGNS = np.array([-1.0, 1.0])


class Window(NamedTuple):
    """The thresholds of the samples from `start` up to `stop`."""

    start: int
    stop: int
    #: By channel: the median noise level, in the channel's unit
    noise: Float64s
    #: Channels x sides: heights, or with `policy.absolute` magnitudes in the channel's unit
    thresholds: Float64s
    #: By channel: the fraction of the signal behind the fit that lies from `start` to `stop`
    share: Float64s
    #: Channels x sides of SIDE_FIT
    fits: Records
    #: Channels x sides x bins, only in the last window of a run
    histogram: Float32s | None


def as_table(windows: list[Window], policy: Policy, segment: int) -> Thresholds:
    starts, stops, noises, thresholds, shares, each, histograms = zip(*windows, strict=True)
    noise, magnitude = np.array(noises)[:, :, None], np.array(thresholds)
    # The windows are joined along the axis of the channels, so that one call serves them all.
    fits = joined_records(each)
    shape = magnitude.shape
    rule: UInt8s | int = fits["rule"].reshape(shape)
    if policy.absolute:
        rule = MAD if policy.fixed is None else policy.fixed_rule
    heights = magnitude / noise if policy.absolute else magnitude
    value = magnitude if policy.absolute else magnitude * noise
    if policy.absolute and policy.fixed_rule != BORROWED:
        value = np.where(np.isnan(noise), np.nan, value)
    false = (
        expected_false(fits, heights.reshape(-1, 2)).reshape(shape) * np.array(shares)[:, :, None]
    )
    law = fits["law"].astype(np.float32).reshape(*shape, -1)
    law[..., :3] *= noise[..., None]
    kept = [histogram for histogram in histograms if histogram is not None]
    return Thresholds(
        segment=np.full(len(windows), segment, np.int32),
        start=np.array(starts, np.int64),
        stop=np.array(stops, np.int64),
        noise=noise[..., 0].astype(np.float32),
        mode=(0 * noise[..., 0]).astype(np.float32),
        value=(value * _SIGNS).astype(np.float32),
        rule=np.where(np.isfinite(value), rule, NONE).astype(np.uint8),
        parameters=law,
        error=fits["misfit"].astype(np.float32).reshape(shape),
        failed=fits["failed"].reshape(shape).copy(),
        histogram=np.array(kept, np.float32).reshape(-1, *shape[1:], HISTOGRAM_BINS),
        histogram_segment=np.full(len(kept), segment, np.int32),
        expected_false=np.where(policy.side_is_off | np.isnan(noise), 0, false).astype(np.float32),
        of_peaks=np.ones(len(windows), bool),
    )
