"""The tuned parameters of clustering and of learning templates."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClusteringParameters:
    """Penalties are in nats, the unit of a natural log-likelihood. Sizes are in SDs of noise."""

    # Features
    #: Each channel of a snippet is projected on this many temporal components.
    n_time_courses: int = 6
    #: The number of features: a spike's size, and principal components of its shape
    n_features: int = 6

    # The scatter of a unit's spikes
    #: The degrees of freedom of Student's t distribution, whose tails hold the collisions
    tail_freedom: float = 5.0
    #: The least and the greatest SD of a spike's shape beyond the noise, as shares of its size
    min_shape_sd: float = 0.03
    max_shape_sd: float = 0.05
    #: A spike with under this share of the median weight in the fit is an outlier.
    outlier_weight: float = 0.5

    # Drift and fatigue
    #: The speeds of the random walk that are tried, as shares of the size per root second
    drift_speeds: tuple[float, ...] = (0.002, 0.005, 0.014, 0.035)
    #: On a probe the tissue's motion is modelled separately, so only slower speeds are tried.
    probe_drift_speeds: tuple[float, ...] = (0.002, 0.005, 0.014)
    #: The penalty for each feature that drifts
    drift_penalty: float = 2.0
    #: The penalty for a drift, in proportion to the share of the unit's time that lies in pauses
    unseen_drift_penalty: float = 20.0
    #: Templates follow a drift that adds this much to the log-likelihood of an average spike.
    min_track_gain: float = 0.1
    #: The prior SDs that are tried for the error of kriging, as shares of the unit's size
    kriging_errors: tuple[float, ...] = (0.03, 0.1, 0.3)
    #: The saturation constants d of the two measures of fatigue, each of which is f / (1 + d * f)
    depletions: tuple[float, ...] = (0.07, 0.5)

    # The criterion
    #: The penalty for a second unit, and for each time that one unit takes over from the other
    unit_penalty: float = 13.0
    #: The weight of the spike trains' log-likelihood, which is less reliable than that of the
    #: waveforms
    timing_weight: float = 0.8
    #: Two neurons that respond to one stimulus predict each other's spikes. So their labels may
    #: cost this share more than random labels before that counts in favour of one unit.
    shared_rate_allowance: float = 0.2
    #: Two t distributions fit even one Gaussian cloud a little better than one does. So labels
    #: that are drawn at random cost this share more.
    halving_share: float = 0.05
    #: Where two units are active in turn, the penalty for each spike in the other unit's epoch
    stray_penalty: float = 5.0
    #: Units do not count as active in turn if such strays exceed this share of the rarer unit's
    #: spikes.
    max_stray_share: float = 0.3
    #: The SD of the criterion between runs on nearly the same signal, divided by the square root of
    #: the number of spikes
    criterion_sd: float = 0.5

    # The search
    #: Two units are refitted and their spikes relabelled up to this many times.
    max_rounds: int = 20
    #: A merge is tried for waveforms that differ by under this share of the larger.
    max_merge_difference: float = 0.7

    # Long spikes
    #: Their templates are one neuron's if their starts differ by under this share of their size.
    max_start_difference: float = 0.12
    #: A spike is a burst's next, and no lobe, if it has this share of the first one's size,
    min_copy_size: float = 0.45
    #: and differs from it by under this share once both are equally large.
    max_copy_difference: float = 0.35

    # A jump of the electrode
    #: The weight, in a link's log-odds, of log(duration of the shorter train / pause between them)
    pause_weight: float = 2.5
    #: The SD of the logarithm of a channel's change in size
    jump_gain_sd: float = 0.4
    #: A change of shape by this share of the energy is evidence neither for a link nor against it.
    jump_shape_share: float = 0.22
    #: The weight, in a link's log-odds, of log(`jump_shape_share` / observed change of shape)
    shape_weight: float = 3.0


@dataclass(frozen=True)
class LearningParameters:
    """Energies are sums of squared whitened values."""

    # Passes of matching and clustering
    #: All passes but the last also look for spikes that no template explains.
    max_passes: int = 4
    #: These passes use up to this many chunks. A longer recording gets one more pass over all of
    #: it.
    sample_chunks: int = 90
    #: The passes end once no unit's spikes change by more than this share.
    settled_share: float = 0.05

    #: A probe is clustered in parts of up to this many sets of snippets. A set is one unit's
    #: spikes, or one channel's unexplained spikes.
    max_part_size: int = 24
    #: Until overlapping spikes have been subtracted, most small clusters on a probe are collisions.
    #: So the first pass leaves out a cluster with under this share of its channel's spikes.
    min_first_share: float = 0.08

    # The snippets that a pass keeps
    #: A common unit's spikes are sampled to give this multiple of the snippets that it may keep, in
    #: case its rate has fallen.
    snippet_margin: float = 1.2
    max_snippets_per_unit: int = 3000
    #: The energy of a faint spike. Noise reaches it about once a minute on each channel.
    faint_energy: float = 42.0

    # Templates
    #: A template's core is where its power is at least this share of its highest.
    core_power_share: float = 0.02
    #: Spikes that change shape with their size get a template for each range of sizes this wide.
    size_range: float = 0.22
    max_size_ranges: int = 4
    #: A unit counts as inactive at the start or the end of a recording while it fires at under this
    #: share of its mean rate.
    dormant_rate_share: float = 0.2
    #: Templates grow until they leave out less than this energy.
    max_left_out_energy: float = 6.0
    #: A match beside one that is this many times as large may be a side lobe of the larger spike.
    lobe_ratio: float = 1.4

    # Long spikes
    #: A spike is long if it swings back to this share of its main lobe, after its rebound.
    min_later_lobe_share: float = 0.25
    #: A unit is only a lobe of a larger one if this share of its spikes lie within that one's:
    min_following_share: float = 0.85
    #: from this long before its centre to that long after, and the first of them within the third.
    max_lead_s: float = 0.001
    max_spike_s: float = 0.012
    max_pause_s: float = 0.0032
    #: Most of them must come at least this much later.
    min_lobe_lag_s: float = 0.0006
    #: The sizes on the channels of a lobe and of its spike have at least this cosine.
    min_lobe_cosine: float = 0.8

    # Noise, and mixtures of distant neurons
    #: A template with a smaller norm, in SDs of noise, is dropped as noise.
    min_template_norm: float = 4.0
    #: A unit reaches into the noise if over `max_marginal_share` of its matches have log-odds under
    #: `marginal_log_odds`.
    max_marginal_share: float = 0.3
    marginal_log_odds: float = 2.5


CLUSTERING = ClusteringParameters()
LEARNING = LearningParameters()
