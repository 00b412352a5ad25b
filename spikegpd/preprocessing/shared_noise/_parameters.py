"""The numbers that set what counts as shared noise, and how it is subtracted."""

from dataclasses import dataclass

from spikegpd._support.jit import constants


@dataclass(frozen=True)
class SharedNoiseParameters:
    """Sizes are in SDs of each wire's own noise. A source is the time course along one pattern."""

    # What lasts
    #: A window of this many pieces of 2 ms is even, as no spike leaves it,
    window_pieces: int = 6
    #: if its loudest piece has under this many times the energy of its quietest.
    max_energy_ratio: float = 25.0

    # The first signs
    #: A burst has an even window whose quietest piece is this high, on that many wires and that share.
    min_burst_sd: float = 1.8
    min_burst_wires: int = 3
    min_wire_share: float = 0.1
    #: Steady noise is sought in the signs of this many samples. That many wires must agree that well
    #: with the rest. Fewer share the noise of distant neurons, as a tetrode's do.
    n_sign_samples: int = 96
    min_steady_wires: int = 6
    min_sign_agreement: float = 0.45

    # The patterns
    max_patterns: int = 3
    #: There is at most one for this many wires.
    wires_per_pattern: int = 4
    #: With low latency an earlier one is kept if the latest leave this share of its variance.
    min_new_share: float = 0.1
    #: They are principal components, by this many subspace iterations on about that many samples.
    n_iterations: int = 5
    n_fitted_samples: int = 4000
    #: Samples are clipped at this many times the usual RMS of their window, which spikes exceed.
    clip_ratio: float = 3.0
    #: A source must fill this many even windows,
    min_windows: int = 2
    #: and there have this size on the wires that count, and that size on one if it is not steady.
    min_wire_sd: float = 1.0
    min_top_sd: float = 2.5
    #: Those wires must have its sign this often, relative to what their sizes imply.
    min_agreement_ratio: float = 0.9
    #: Beside a wire's own noise, all patterns may leave this share of the source's variance on it.
    max_left_share: float = 0.02
    #: Spikes are skewed, in their values or their slopes. A source may be by this much, plus that
    #: over the square root of its windows, which chance gives.
    max_skewness: float = 0.25
    chance_skewness: float = 0.9
    #: On this many wires it is no crowd of neurons, and may be as skewed as a muscle's potentials,
    #: if its windows' peaks differ by that fraction. Otherwise it may be one axon's burst.
    min_wide_wires: int = 8
    min_peak_change: float = 0.1
    max_wide_skewness: float = 1.0

    # Neurons on many wires
    #: Up to this many are kept out of the sources. Each needs that many samples of large spikes,
    max_wide_neurons: int = 2
    min_neuron_samples: int = 5
    #: shows on this share of the wires, and adds at most that much to each wire's variance.
    wide_wire_share: float = 0.3
    max_added_variance: float = 1.0
    #: What it has along the noise's patterns counts from this many standard errors on. They are
    #: reckoned as if a spike's samples were independent, and so are about half the true ones.
    min_along_errors: float = 6.0
    #: Its pattern must explain this share of those samples.
    min_explained_share: float = 0.7

    # The subtraction, in pieces of 1 ms
    #: A source's level is the median energy of the pieces this near, or the highest of those that near.
    level_reach_ms: int = 8
    level_spread_ms: int = 4
    #: It is subtracted while that is this many times its level in the quiet.
    min_level_ratio: float = 3.0
    #: It is estimated anew this many times, each with less weight on the wires that show a spike.
    n_reweightings: int = 7
    #: In the first ones all wires count alike, but for those with under that ratio to the mean leverage.
    n_gentle_turns: int = 4
    min_leverage_ratio: float = 0.2
    #: A wire shows one where it keeps over this variance.
    max_own_variance: float = 1.5
    #: A source that leaps to this many times its level is a wide spike, which is left for that long.
    min_spike_sd: float = 6.0
    spike_reach_ms: int = 1


SHARED_NOISE = constants(SharedNoiseParameters())
