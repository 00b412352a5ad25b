"""The numbers that set how the artifacts of stimuli are learnt and subtracted."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StimulusParameters:
    """An edge is an onset or an offset. Sizes are in SDs of noise."""

    # The edges
    #: An artifact is sought from this long before an edge to that long after, or up to the next edge.
    before_s: float = 0.001
    after_s: float = 0.04
    #: The level at which it ends is brought back to 0 within this time, too slowly to pass the filter.
    return_s: float = 0.06
    #: Each stimulus with this many events has artifacts of its own, unless there are over that many.
    min_named_events: int = 8
    max_named_stimuli: int = 8

    # When it is learnt
    #: It is first learnt from this many edges, and anew whenever they have doubled, up to that many.
    min_edges: int = 4
    max_edges: int = 16
    #: The first edges wait up to this long for those that follow, while something may repeat.
    max_wait_s: float = 30.0
    #: After a pause of this length it is learnt afresh, and replaced if it has changed by that size.
    renewal_s: float = 10.0
    min_change_sd: float = 2.5

    # What repeats exactly
    #: Edges are compared by their slopes over this time, and by the energy of those within that time.
    slope_s: float = 0.00015
    energy_s: float = 0.0007
    #: Each edge may have a size of its own, and lie this many samples off their mean.
    max_shift_samples: float = 0.55
    #: Those are fitted on this many channels, in that many rounds.
    n_fitted_channels: int = 8
    n_fitting_rounds: int = 3
    #: There is jitter where this share of the edges differ from the median by more than noise does,
    jittered_share: float = 0.25
    max_noise_energy: float = 3.5
    #: and by this fraction of the median.
    max_error_fraction: float = 0.1
    #: There is also jitter where as many are this much early or late, and by that many standard errors.
    min_jitter_s: float = 0.00003
    min_jitter_errors: float = 3.0
    #: Those errors are measured at this many other times in the window.
    n_chance_lags: int = 6
    #: A neuron's mean has at most about this many times the energy of its jitter.
    mean_to_jitter_ratio: float = 8.0
    #: Its spike lies within a span of this length around that jitter.
    spike_s: float = 0.005
    #: An artifact that differs by this energy, and so would leave false spikes, is not subtracted.
    max_error_energy: float = 12.0
    #: Where they differ by under this energy there is no noise, as the amplifier is saturated.
    min_noise_energy: float = 0.02
    #: An edge with this energy of its own holds a spike there, and is left out of the mean.
    spike_energy: float = 6.0

    # What matters
    #: In the pass band it must reach this size, and that many standard errors.
    min_size_sd: float = 3.0
    min_size_errors: float = 7.0
    #: It lasts, and shows on a channel, where it has this many. Shorter pauses than that are bridged.
    min_shown_errors: float = 4.0
    bridged_s: float = 0.004


STIMULI = StimulusParameters()
