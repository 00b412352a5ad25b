"""The numbers that set when the detector warns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DiagnosticParameters:
    """Heights are in SDs of the local noise."""

    # A sudden change of the noise
    #: Noise that changes by this factor within that many blocks has changed its nature.
    contact_noise_ratio: float = 4.0
    contact_blocks: int = 2
    #: Changes within this time are one. An artifact within half of it gives the exact time.
    same_change_s: float = 0.8
    #: Without such an artifact, the change is placed to within this.
    change_uncertainty_s: float = 0.25
    #: The filter rings for this long on the step that a contact makes.
    settling_s: float = 0.02
    #: The same neurons fire on both sides if the events' sizes and rates are within these factors.
    same_size_ratio: float = 1.3
    same_rate_ratio: float = 5.0

    # Samples of the wrong sign
    #: They are sought in this many windows of that length.
    n_cast_windows: int = 8
    cast_window_s: float = 0.5
    #: All but this share of them lie within that fraction of the range from one of its ends.
    max_inner_share: float = 0.05
    range_end_fraction: float = 0.125
    #: Clipped samples come to their limit at least this often in a window.
    min_clipped_stays: int = 5

    # A wrong sampling rate
    #: At half its height, the main lobe of a spike lasts from 0.1 ms in an axon to 1.5 ms in a muscle.
    possible_width_ms: tuple[float, float] = (0.07, 1.8)
    #: The widths of the largest peaks are measured: at most this many, and at least that many.
    max_measured_spikes: int = 12
    min_measured_spikes: int = 6
    #: Each is the top of a piece that is at least this long,
    min_piece_samples: int = 400
    min_piece_s: float = 0.004
    #: and is this many times the piece's mean absolute deviation.
    min_peak_to_deviation_ratio: float = 6.5
    #: They are sought in the first values of a few channels. At most `max_read_values` are read.
    n_searched_values: int = 160_000
    n_searched_channels: int = 4
    max_read_values: int = 4_000_000

    # A recording that was stacked twice
    n_compared_samples: int = 1024
    #: Flat segments are alike by nature, so this fraction of the samples must differ from the last.
    min_changing_fraction: float = 0.25

    # Thresholds
    #: Under Gaussian noise the fit's mu + 3 sigma is about 3.6.
    max_core_end_sd: float = 4.6
    #: A tail starts this few sigma beyond mu only on a side that is crowded with spikes.
    min_tail_start_sigmas: float = 2.4
    #: This many windows, evenly spread, stand for all in a median.
    n_median_windows: int = 500
    #: Given thresholds outside this range are likely in another unit.
    usual_fixed_range_sd: tuple[float, float] = (2.5, 12.0)


DIAGNOSTICS = DiagnosticParameters()
