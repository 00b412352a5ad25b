"""The numbers that set the filter, the noise level, the reference and the neighbours."""

from dataclasses import dataclass

from spikegpd._support.jit import constants

#: The median absolute deviation of a Gaussian, in standard deviations
GAUSSIAN_MAD = 0.6745


@dataclass(frozen=True)
class PreprocessingParameters:
    """The signal is filtered in blocks. A block is made of pieces about as long as a spike."""

    # The filter
    default_band_hz: tuple[float, float] = (200.0, 3000.0)
    #: The default high cut is lowered to this fraction of a slow sampling rate.
    max_high_cut_fraction: float = 0.45
    piece_s: float = 0.002
    pieces_per_block: int = 125
    #: A block is filtered with a margin on each side, in which the filter's transient dies away.
    #: The margin is this many periods of the low cut, or of a narrow band's width.
    margin_periods: float = 2.0
    min_margin_s: float = 0.008
    unfiltered_margin_s: float = 0.01
    #: Decimated traces keep this many samples in a period of the high cut, enough to interpolate.
    samples_per_high_cut_period: int = 4
    #: A shorter run of one value is never taken for a dead stretch.
    min_flat_samples: int = 6

    # The noise level
    #: The lower quartile of the quiet pieces' RMS in SDs of a Gaussian noise, as measured for these
    #: widths of the band. In a narrow one a piece holds few independent values, and so varies more.
    quartile_widths_hz: tuple[float, ...] = (0.0, 550.0, 950.0, 1500.0, 2000.0)
    quartile_rms_sd: tuple[float, ...] = (0.3, 0.53, 0.65, 0.74, 0.8)
    #: A block with fewer usable pieces has no noise level.
    min_noise_pieces: int = 12
    #: A piece with over this many times the quartile's energy holds a spike, and is left out.
    max_quiet_energy_ratio: float = 3.0
    #: How often the quartile is taken, each time among the pieces that the last one calls quiet
    n_noise_passes: int = 3
    #: The local noise level is the median over a block and this many blocks on each side.
    noise_reach_blocks: int = 4
    #: It is at least this fraction of the level from which the scan listed the block's peaks.
    min_listing_level_fraction: float = 0.9

    # The median reference
    #: Smaller groups are left without a reference.
    min_reference_channels: int = 3
    #: In smaller groups the reference shrinks spikes that several channels see, and warns of it.
    safe_reference_channels: int = 8
    #: Lagrange interpolation on this many samples errs by under 1% up to a fifth of the rate.
    n_alignment_taps: int = 8

    # Neighbours
    #: With no map, up to this many working channels are taken for a tetrode at first.
    max_implied_group_channels: int = 4
    #: The width of `Layout.nearest`, the channel itself included
    max_nearest_channels: int = 8


PREPROCESSING = constants(PreprocessingParameters())
