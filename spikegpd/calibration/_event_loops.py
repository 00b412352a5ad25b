"""Counting events, and holding them against thresholds. The detector's EVENT describes the fields.

Side 0 is that of negative heights, and side 1 that of positive ones.
"""

from spikegpd._support.jit import brief
from spikegpd._support.types import Bools, Float64s, Int32s, Records
from spikegpd.calibration._histograms import N_BINS, samples_low_peaks
from spikegpd.calibration._parameters import CALIBRATION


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


@brief
def mark_passing(events: Records, thresholds: Float64s, absolute: bool, passes: Bools) -> None:
    """`thresholds` is channels x sides: heights, or with `absolute` magnitudes in the channel's unit."""
    for i in range(len(events)):
        event = events[i]
        if not absolute:
            passes[i] = abs(event.height) >= thresholds[event.peak_channel, int(event.height > 0)]
            continue
        # Either lobe may pass, both as it was seen and after larger events are subtracted.
        residual = abs(event.height) * event.noise * (1 + 1e-6)
        at_peak = thresholds[event.peak_channel, int(event.peak_amplitude > 0)]
        at_timed_lobe = thresholds[event.channel, int(event.amplitude > 0)]
        peak_passes = min(residual, abs(event.peak_amplitude)) >= at_peak
        passes[i] = peak_passes or min(residual, abs(event.amplitude)) >= at_timed_lobe
