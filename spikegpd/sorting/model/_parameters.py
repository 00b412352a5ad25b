"""The numbers that set how a group's signal and its units are described."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelParameters:
    """A position is a sample after thinning. Whitened values are in SDs of noise."""

    # The signal
    #: Spike shapes differ above the band that detects best, so sorting looks this high.
    high_cut_hz: float = 5500.0
    #: Faster recordings are thinned to no less than this rate.
    working_rate_hz: float = 14_000.0
    #: The thinned rate is at least this multiple of the high cut.
    samples_per_period: float = 2.5
    #: The signal is read and matched in chunks of this length.
    chunk_s: float = 2.0

    # The noise
    #: Each channel is whitened by an autoregression on this many channels.
    whitener_channels: int = 6
    #: White noise of this share of the variance is assumed on top of the measured noise,
    #: so that whitening does not amplify what the filter removed.
    noise_floor: float = 0.01
    #: The noise level is measured anew in blocks of this length.
    noise_block_s: float = 0.25
    #: Noise is far from Gaussian if one integer step of the samples is larger than this.
    max_quantisation_sd: float = 2.0

    # Templates
    #: A template's span around its centre, before it grows to hold wide spikes
    template_before_s: float = 0.0016
    template_after_s: float = 0.003
    template_channels: int = 24
    #: Fewer spikes make no template.
    min_spikes: int = 8
    #: It takes this many to refit a known unit, and for each level of a table of fatigue.
    ample_spikes: int = 25
    #: A mean waveform is faded out where its power is under this multiple of its own noise.
    min_power_over_noise: float = 1.3
    #: That power is averaged over this many positions.
    smoothing_positions: int = 9
    #: A neuron that drifts keeps this many principal time courses, and changes their sizes.
    own_time_courses: int = 3
    #: The least and the greatest SD of a unit's amplitudes, as shares of their mean
    min_amplitude_sd: float = 0.06
    max_amplitude_sd: float = 0.25
    #: That SD where it has not been measured, as for known units in a new recording
    unknown_amplitude_sd: float = 0.15
    #: Two peaks belong to one spike within this share of a template's length, and this distance.
    same_spike_share: float = 0.26
    same_spike_radii: float = 1.5

    # Fatigue
    #: The time constants of recovery that are tried
    recovery_s: tuple[float, ...] = (0.008, 0.03, 0.1, 0.3)
    #: An earlier spike counts as at least this old. This keeps the refractory period out of
    #: matching, so that it remains a test of the result.
    min_spike_age_s: float = 0.004
    #: The table is kept if it adds this much to the log-likelihood of an average spike.
    min_history_gain: float = 0.3


MODEL = ModelParameters()


@dataclass(frozen=True)
class MotionParameters:
    """How the tissue may move along a probe."""

    #: A group is a probe if its usual contact has this many depths within that distance.
    min_rows: int = 5
    rows_within_um: float = 100.0

    # The motion
    #: It has a value for each such bin of time, at depths about this far apart.
    bin_s: float = 0.25
    depth_spacing_um: float = 200.0
    #: Its usual step from one bin to the next. Jumps may be far larger.
    step_sd_um: float = 0.2
    #: Steps at neighbouring depths differ by about this share of their size.
    shear_share: float = 0.3
    #: The error of the first estimate, which stands where no spike is matched
    unseen_sd_um: float = 2.0
    #: However large a spike is, it gives its neuron's depth no better than this.
    spike_sd_um: float = 1.0

    # A spike's place
    #: It is measured on this many channels, within that time of its peak.
    n_locating_channels: int = 14
    locating_window_s: float = 0.0002
    #: Only the part of its size over this share of the largest counts, as the rest is mostly others'.
    locating_floor_share: float = 0.5

    # The first estimate
    #: The map's bins of depth, which are also the steps of the path
    map_step_um: float = 1.0
    #: Its kinds of spike: so many ranks of size, and of the place across the probe
    map_ranks: tuple[int, int] = (16, 6)
    #: The SDs by which it is smoothed, in those ranks and in steps
    map_smoothing: tuple[float, float, float] = (0.8, 0.5, 2.0)
    #: This many bins of time make the first map. Each further stretch is that share of those before.
    n_first_bins: int = 8
    map_growth_share: float = 0.3
    #: The whole recording is then registered this many times more, at each depth by itself.
    n_rounds_by_depth: int = 3
    #: A longer jump is not followed.
    max_jump_um: float = 60.0
    #: In nats, for each µm of the path
    path_cost_per_um: float = 2.0
    #: The map's density is at least this share of its mean, for spikes that fit nothing in it.
    stray_share: float = 0.3

    # Templates
    #: The length over which a spike's size on the contacts is interpolated
    kriging_um: float = 30.0
    #: What that interpolation misses is learnt. It changes over about this displacement.
    misfit_length_um: float = 12.0
    #: A template is tabulated at displacements this far apart.
    grid_um: float = 1.0
    #: A chunk is cut where the tissue has moved this far within it.
    max_change_in_chunk_um: float = 2.5


MOTION = MotionParameters()


@dataclass(frozen=True)
class IdentityParameters:
    """How far a neuron's mean waveform may change between recordings. Angles are given as sines."""

    #: Each of these changes alone gives a distance of 1. Between the halves of a locust tetrode's
    #: recording a clear neuron changes by about a fifth of them.
    max_shape_change: float = 0.2
    max_pattern_change: float = 0.27
    max_size_ratio: float = 1.46
    #: So does this much noise in the two means, as a share of their size.
    max_noise: float = 0.4
    #: Smaller distances say no more than this one.
    min_distance: float = 0.1
    #: Collisions raise the noise in a mean by about this factor in energy.
    noise_margin: float = 1.2
    #: A pair is clear if every other candidate is this many times as far.
    min_runner_up_ratio: float = 1.3
    #: Where under half of the single units are found again, a pair must be this close.
    max_lone_distance: float = 0.5
    #: Swapped wires or an inverted trace must gain this much in the sum of -log(distance).
    rewiring_merit: float = 1.5

    #: A change of the noise by more than this factor may be one of the gain.
    min_gain_change: float = 1.1
    #: A change of gain by more than this factor gets a warning.
    warned_gain_change: float = 1.25


IDENTITY = IdentityParameters()
