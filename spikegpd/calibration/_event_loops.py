"""Counting events, and holding them against thresholds. The detector's EVENT describes the fields.

Side 0 is that of negative heights, and side 1 that of positive ones.
"""

import math
from typing import Any

import numpy as np

from spikegpd._support.jit import brief, inlined
from spikegpd._support.types import Float32s, Float64s, Int32s, Records
from spikegpd.calibration._histograms import N_BINS, samples_low_peaks
from spikegpd.calibration._parameters import CALIBRATION

#: An event that has passed: the sample, the channel and the amplitude of the lobe on which it is timed
SPIKE = np.dtype([("sample", "i8"), ("amplitude", "f8"), ("channel", "i4")], align=True)


@brief
def count_events(events: Records, origin: int, block: int, piece: int, counts: Int32s) -> None:
    """Add events to `counts`, which is channels x sides x bins.

    The blocks start at the sample `origin`. `block` and `piece` are lengths in samples.
    """
    for i in range(len(events)):
        event, height = events[i], abs(events[i].height)
        if height < CALIBRATION.floor_sd:
            is_sampled = samples_low_peaks((event.sample - origin) % block // piece)
            if height < CALIBRATION.lowest_sd or not is_sampled:
                continue
        position = (height - CALIBRATION.lowest_sd) / CALIBRATION.bin_sd
        k = int(position) if position < N_BINS - 1 else N_BINS - 1
        counts[event.peak_channel, int(event.height > 0), k] += 1


@inlined
def _passes(event: Any, thresholds: Float64s, absolute: bool) -> bool:
    if not absolute:
        return bool(abs(event.height) >= thresholds[event.peak_channel, int(event.height > 0)])
    # Either lobe may pass, both as it was seen and after larger events are subtracted.
    residual = abs(event.height) * event.noise * (1 + 1e-6)
    at_peak = thresholds[event.peak_channel, int(event.peak_amplitude > 0)]
    at_timed_lobe = thresholds[event.channel, int(event.amplitude > 0)]
    peak_passes = min(residual, abs(event.peak_amplitude)) >= at_peak
    return bool(peak_passes or min(residual, abs(event.amplitude)) >= at_timed_lobe)


@brief
def list_passing(events: Records, thresholds: Float64s, absolute: bool, spikes: Records) -> int:
    """Fill `spikes` with the events that pass, and return their number.

    `thresholds` is channels x sides: heights, or with `absolute` magnitudes in the channel's unit.
    """
    count = 0
    for i in range(len(events)):
        event, spike = events[i], spikes[count]
        spike.sample, spike.channel, spike.amplitude = event.sample, event.channel, event.amplitude
        count += _passes(event, thresholds, absolute)
    return count


@brief
def note_levels(
    noise: Float64s, block_noise: Float32s, step: Float32s, levels: Float32s, n_blocks: Float64s
) -> None:
    """Fill `levels`, blocks x 2 x channels, with the noise of the blocks that held signal, and `step`.

    Add those blocks to each channel's `n_blocks`.
    """
    for block in range(len(noise)):
        for channel in range(noise.shape[1]):
            level = math.nan if math.isnan(block_noise[block, channel]) else noise[block, channel]
            levels[block, 0, channel], levels[block, 1, channel] = level, step[block, channel]
            n_blocks[channel] += level > 0


@brief
def move_window(
    window: tuple[Int32s, Float64s],
    new: tuple[Int32s, Float64s],
    old: tuple[Int32s, Float64s],
    unadopted_blocks: Float64s,
) -> None:
    """Add a `new` interval to the window, and take an `old` one out, which is left zero.

    Each is the counts, channels x sides x bins, and the blocks by channel.
    """
    for channel in range(len(unadopted_blocks)):
        for side in range(2):
            counts, coming, going = (
                window[0][channel, side],
                new[0][channel, side],
                old[0][channel, side],
            )
            for k in range(N_BINS):
                counts[k] += coming[k] - going[k]
                going[k] = 0
        window[1][channel] += new[1][channel] - old[1][channel]
        unadopted_blocks[channel] += new[1][channel]
        old[1][channel] = 0


@brief
def take_shares(unadopted_blocks: Float64s, window_blocks: Float64s) -> Float64s:
    """By channel: the share of the window that is new since the last call."""
    shares = np.empty(len(window_blocks))
    for channel in range(len(shares)):
        shares[channel] = unadopted_blocks[channel] / max(window_blocks[channel], 1.0)
        unadopted_blocks[channel] = 0
    return shares
