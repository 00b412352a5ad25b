"""The tuned parameters of the signal model, the tissue's motion and the pairing of units."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelParameters:
    """A position is a sample after decimation. Whitened values are in SDs of noise."""

    # The signal
    #: Spike shapes differ above the band that is best for detection, so sorting widens the band to
    #: this frequency.
    high_cut_hz: float = 5500.0
    #: Faster recordings are decimated to no less than this rate.
    working_rate_hz: float = 14_000.0
    #: The decimated rate is at least this multiple of the high cut.
    samples_per_period: float = 2.5
    #: The signal is read and matched in chunks of this length.
    chunk_s: float = 2.0
    #: A spike time from another tool is moved to the largest value within this time.
    given_spike_slack_s: float = 0.0003
    #: A result's amplitudes may differ by this fraction from its recording's, as low latency makes them.
    max_gain_mismatch: float = 0.2

    # The noise
    #: Each channel is whitened by an autoregression on this many channels.
    whitener_channels: int = 6
    #: On fewer wires, subtracting bursts of shared noise would change the shapes of the spikes in them.
    #: They are then left to the whitener.
    min_outvoting_wires: int = 6
    #: A template is that noise if this share of its matches lie in it, with no detected spike that near.
    min_burst_noise_share: float = 0.7
    same_spike_s: float = 0.0005
    #: White noise of this share of the variance is assumed on top of the measured noise,
    #: so that whitening does not amplify what the filter removed.
    noise_floor: float = 0.01
    #: The noise level is measured anew in blocks of this length.
    noise_block_s: float = 0.25
    #: The noise is far from Gaussian if the quantisation step exceeds this many SDs of noise.
    max_quantisation_sd: float = 2.0

    # Templates
    #: A template's span around its centre, before it grows to hold wide spikes
    template_before_s: float = 0.0016
    template_after_s: float = 0.003
    #: Templates span this many channels. They span more, up to that many, if a spike is wide:
    template_channels: int = 24
    max_template_channels: int = 96
    #: if beyond those it has this height and that share of its peak.
    wide_height_sd: float = 4.0
    wide_height_share: float = 0.1
    #: They then hold all channels on which it has this height.
    reached_height_sd: float = 2.0
    #: The fewest spikes that make a template
    min_spikes: int = 8
    #: The spikes needed for each level of fatigue in a history. The template of a known unit counts
    #: as the mean of at least this many.
    ample_spikes: int = 25
    #: A mean waveform is faded out where its power is under this multiple of its own noise.
    min_power_over_noise: float = 1.3
    #: That power is averaged over this many positions.
    smoothing_positions: int = 9
    #: A drifting unit keeps this many temporal components of its waveform, whose weights change.
    own_time_courses: int = 3
    #: The least and the greatest SD of a unit's amplitudes, as shares of their mean
    min_amplitude_sd: float = 0.06
    max_amplitude_sd: float = 0.25
    #: The relative SD of amplitudes where it is unmeasured, as for known units in a new recording
    unknown_amplitude_sd: float = 0.15
    #: Two peaks belong to one spike if they lie within this share of a template's length in time,
    #: and within this many neighbourhood radii in space.
    same_spike_share: float = 0.26
    same_spike_radii: float = 1.5

    # Fatigue
    #: The time constants of recovery that are tried
    recovery_s: tuple[float, ...] = (0.008, 0.03, 0.1, 0.3)
    #: An earlier spike counts as at least this old. This keeps the refractory period out of
    #: matching, so that it remains a test of the result.
    min_spike_age_s: float = 0.004
    #: A history is kept if it adds this many nats to the log-likelihood of an average spike.
    min_history_gain: float = 0.3


MODEL = ModelParameters()


@dataclass(frozen=True)
class MotionParameters:
    """How the tissue may move along a probe."""

    #: A group is a probe if its median contact has `min_rows` distinct depths within
    #: `rows_within_um`.
    min_rows: int = 5
    rows_within_um: float = 100.0

    # The motion
    #: The motion is estimated in time bins of `bin_s`, at depths about `depth_spacing_um` apart.
    bin_s: float = 0.25
    depth_spacing_um: float = 200.0
    #: The prior SD of the step from one time bin to the next. Jumps may be far larger.
    step_sd_um: float = 0.2
    #: Steps at neighbouring depths differ by about this share of their size.
    shear_share: float = 0.3
    #: The SD of the previous estimate of the motion, which is kept where no spike is matched
    unseen_sd_um: float = 2.0
    #: The least SD of the depth that one spike gives for its neuron, however large the spike is
    spike_sd_um: float = 1.0

    # Locating a spike
    #: A spike's amplitude is measured on this many channels, within this time of its peak.
    n_locating_channels: int = 14
    locating_window_s: float = 0.0002
    #: Only the amplitude above this share of the largest channel's counts towards the centre of
    #: mass, as the rest comes mostly from other neurons.
    locating_floor_share: float = 0.5

    # The first estimate
    #: The depth bin of the map of spike density, which is also the resolution of the displacement
    map_step_um: float = 1.0
    #: The map's numbers of quantile bins, for spike size and for position across the probe
    map_ranks: tuple[int, int] = (16, 6)
    #: The SDs of the map's Gaussian smoothing, in bins of size, of lateral position and of depth
    map_smoothing: tuple[float, float, float] = (0.8, 0.5, 2.0)
    #: The first map is made from `n_first_bins` time bins. Each further stretch that is registered
    #: is `map_growth_share` of the time already mapped.
    n_first_bins: int = 8
    map_growth_share: float = 0.3
    #: The whole recording is then registered this many times more, at each depth by itself.
    n_rounds_by_depth: int = 3
    #: A longer jump is not followed.
    max_jump_um: float = 60.0
    #: The penalty in nats for each µm by which the displacement changes
    path_cost_per_um: float = 2.0
    #: This share of the mean density is added to the map, for spikes that fit nothing in it.
    stray_share: float = 0.3

    # Templates
    #: The length scale of the kriging that interpolates a waveform between the contacts
    kriging_um: float = 30.0
    #: The error of kriging is learnt as a smooth function of displacement, on this length scale.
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
    #: This much noise in the two means, as a share of their size, also gives a distance of 1.
    max_noise: float = 0.4
    #: A floor on the distance, as smaller ones are no further evidence of identity
    min_distance: float = 0.1
    #: Collisions raise the noise in a mean by about this factor in energy.
    noise_margin: float = 1.2
    #: A pair is clear if every other candidate is this many times as far.
    min_runner_up_ratio: float = 1.3
    #: Where under half of the single units are found again, a pair must be this close.
    max_lone_distance: float = 0.5
    #: Swapped wires or an inverted trace must gain this much in the sum of -log(distance).
    rewiring_merit: float = 1.5

    #: If the noise changes by more than this factor, a change of gain is tested for.
    min_gain_change: float = 1.1
    #: A change of gain by more than this factor gets a warning.
    warned_gain_change: float = 1.25


IDENTITY = IdentityParameters()
