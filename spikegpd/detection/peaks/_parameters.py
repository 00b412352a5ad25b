"""The numbers that set which peaks are listed."""

from dataclasses import dataclass

from spikegpd._support.jit import constants


@dataclass(frozen=True)
class PeakParameters:
    """The floor is the value from which peaks count. `CalibrationParameters` sets its height."""

    #: The scan lists peaks from this fraction of the floor, as the local noise is not known yet.
    listing_floor_fraction: float = 0.9
    #: With `mad_factor` or given thresholds, the floor is at most this fraction of the threshold.
    max_floor_to_threshold_ratio: float = 0.6
    #: A peak is dropped as a copy if a neighbour in its tile is this many times as high.
    copy_height_ratio: float = 1.05
    #: Two blocks are filtered apart and differ a little. A peak in a block's first sample needs only
    #: exceed this fraction of the sample before, so that one of the two blocks lists it.
    border_tolerance: float = 0.95
    #: A signal is coarse if the least peak that its quantisation allows is this many SDs of noise.
    coarse_step_sd: float = 5.0
    #: A step is scanned again if its noise falls to this fraction of its first block's.
    rescan_noise_ratio: float = 0.7
    #: `mad_factor` takes its median from samples at this rate. Closer ones add little.
    mad_rate_hz: float = 2000.0


PEAKS = constants(PeakParameters())
