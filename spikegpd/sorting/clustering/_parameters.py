"""The numbers that decide which spikes form a unit, and how its templates are learnt."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClusteringParameters:
    """Penalties are in nats, the unit of a natural log-likelihood. Sizes are in SDs of noise."""

    # Features
    #: Each channel of a snippet is projected on this many time courses.
    n_time_courses: int = 6
    #: A cluster is judged on its spikes' size and on principal components, this many in all.
    n_features: int = 6

    # The scatter of a unit's spikes
    #: The degrees of freedom of Student's t distribution, whose tails hold the collisions
    tail_freedom: float = 5.0
    #: Beyond the noise, a spike's shape varies by between these shares of its size.
    min_shape_sd: float = 0.03
    max_shape_sd: float = 0.05
    #: A spike with under this share of the median weight in the fit is an outlier.
    outlier_weight: float = 0.5

    # Drift and fatigue
    #: The speeds of the random walk that are tried, as shares of the size per root second
    drift_speeds: tuple[float, ...] = (0.002, 0.005, 0.014, 0.035)
    #: On a probe the tissue's motion is known, and leaves a unit a slower change of its own.
    probe_drift_speeds: tuple[float, ...] = (0.002, 0.005, 0.014)
    #: For each feature that drifts
    drift_penalty: float = 2.0
    #: For a drift that lies wholly in a unit's pauses, and in proportion for one that partly does
    unseen_drift_penalty: float = 20.0
    #: Templates follow a drift that adds this much to the log-likelihood of an average spike.
    min_track_gain: float = 0.1
    #: The SDs that are tried for what kriging misses of a moving unit, as shares of its size
    kriging_errors: tuple[float, ...] = (0.03, 0.1, 0.3)
    #: How much each spike depletes the next ones, in the two measures of fatigue that are fitted
    depletions: tuple[float, ...] = (0.07, 0.5)

    # The criterion
    #: For a second unit, and for each time that one unit takes over from the other
    unit_penalty: float = 13.0
    #: The weight of the spike trains' likelihood, which is less sure than that of the waveforms
    timing_weight: float = 0.8
    #: Two neurons that answer one stimulus predict each other's spikes. So their labels may cost
    #: this share more than random ones before that speaks for one unit.
    shared_rate_allowance: float = 0.2
    #: Two t distributions fit even one Gaussian cloud a little better than one does. So labels
    #: that are drawn at random cost this share more.
    halving_share: float = 0.05
    #: Where units take turns: for each spike outside its unit's turn
    stray_penalty: float = 5.0
    #: They do not take turns if the strays are more than this share of the rarer unit's spikes.
    max_stray_share: float = 0.3
    #: The SD of the criterion between runs on nearly the same signal, per root spike
    criterion_sd: float = 0.5

    # The search
    #: Two units are refitted and their spikes relabelled up to this many times.
    max_rounds: int = 20
    #: A merge is tried for waveforms that differ by under this share of the larger.
    max_merge_difference: float = 0.7

    # A jump of the electrode
    #: The weight of the logarithm of the shorter train's length over the pause between the two
    pause_weight: float = 2.5
    #: The SD of the logarithm of a channel's change in size
    jump_gain_sd: float = 0.4
    #: A change of shape by this share of the energy speaks neither for a jump nor against it.
    jump_shape_share: float = 0.22
    #: The weight of the logarithm of how much smaller the change is
    shape_weight: float = 3.0


@dataclass(frozen=True)
class LearningParameters:
    """Energies are sums of squared whitened values."""

    # Passes of matching and clustering
    #: All but the last also look for spikes that no template explains.
    max_passes: int = 4
    #: They use up to this many chunks. A longer recording gets one more pass over all of it.
    sample_chunks: int = 90
    #: They end once no unit's count changes by this share.
    settled_share: float = 0.05

    #: A probe is clustered in parts, each of up to this many units and channels with seeds.
    max_part_size: int = 24
    #: Until a probe's spikes are freed of each other, most small clusters are collisions. So in the
    #: first pass one with under this share of its channel's spikes waits.
    min_first_share: float = 0.08

    # The snippets that a pass keeps
    #: A common unit's are cut for this multiple of what it may keep, in case its rate has fallen.
    snippet_margin: float = 1.2
    max_snippets_per_unit: int = 3000
    #: The energy of a faint spike. Noise reaches it about once a minute on each channel.
    faint_energy: float = 42.0

    # Templates
    #: A template's core is where it has this share of its highest power.
    core_power_share: float = 0.02
    #: Spikes that change shape with their size get a template for each range of sizes this wide.
    size_range: float = 0.22
    max_size_ranges: int = 4
    #: A unit has not begun, or has ended, where it has under this share of its mean rate.
    dormant_rate_share: float = 0.2
    #: Templates grow until they leave out less than this energy.
    max_left_out_energy: float = 6.0
    #: A match beside one that is this many times as large may be a lobe of that one.
    lobe_ratio: float = 1.4

    # Noise, and crowds of far neurons
    #: A smaller template is noise.
    min_template_norm: float = 4.0
    #: A unit reaches into the noise if this share of its matches have under those log-odds.
    max_marginal_share: float = 0.3
    marginal_log_odds: float = 2.5


CLUSTERING = ClusteringParameters()
LEARNING = LearningParameters()
