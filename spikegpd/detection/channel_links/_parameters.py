"""The numbers that set how links between channels are learnt."""

from dataclasses import dataclass

from spikegpd._support.jit import constants


@dataclass(frozen=True)
class LinkParameters:
    """Heights are in SDs of each channel's noise."""

    #: More channels are taken as independent, as the cost grows with the square of their number.
    max_channels: int = 512
    #: The longest delay that is looked for, as along a nerve
    max_delay_s: float = 0.003
    #: A shorter delay is no conduction, and counts as none.
    min_delay_s: float = 0.0003
    #: Heights are clipped here, so that another neuron's spikes weigh little in a mean.
    clip_sd: float = 4.0
    #: A mean is over about this many of the latest peaks.
    memory_peaks: float = 128.0
    #: The peaks that trigger a mean: of all channels together, and at least and at most of each
    total_peaks_per_s: float = 512.0
    min_peaks_per_s: float = 2.0
    max_peaks_per_s: float = 16.0
    #: A mean shows a shared spike from this height on, plus that many standard errors.
    shared_height_sd: float = 0.5
    shared_standard_errors: float = 5.0
    #: It shows that there is none if it stays within this many standard errors, each at most that high.
    chance_standard_errors: float = 4.0
    max_standard_error_sd: float = 0.35
    #: The delay is the middle of the lags at which the mean has this fraction of its top.
    top_fraction: float = 0.7


LINKS = constants(LinkParameters())
