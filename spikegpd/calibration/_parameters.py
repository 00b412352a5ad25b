"""The numbers that set the histograms, the fit and the thresholds."""

from dataclasses import dataclass

from spikegpd._support.jit import constants


@dataclass(frozen=True)
class CalibrationParameters:
    """A height is a peak's amplitude in SDs of the local noise."""

    # The window
    #: The first fit waits for this much signal.
    warm_up_s: float = 6.0
    low_latency_warm_up_s: float = 2.0
    #: Less signal than this sets no threshold.
    min_signal_s: float = 0.25

    # The histogram
    #: All peaks count from this height on, and no fitted threshold lies lower.
    floor_sd: float = 3.0
    #: Lower peaks, down to this height, are so common that one piece of signal in that many is enough.
    lowest_sd: float = 2.0
    pieces_per_low_sample: int = 8
    bin_sd: float = 0.125
    #: A peak must span this many quantisation steps.
    min_quantisation_steps: float = 1.25

    # The fit. Each tuple is for mu, sigma, u1 and the gap u2 - u1, in SDs of noise.
    #: The fit stops at this height. Beyond it lie the neurons' own heights, which follow no one law.
    highest_fitted_sd: float = 5.0
    #: Spikes are more evenly spread than the law's tail can be. Bins beyond this height get that
    #: weight, or the misfit would narrow the Gaussian core and understate the noise.
    tail_height_sd: float = 4.25
    tail_weight: float = 0.25
    #: The peaks of band-passed Gaussian noise have about this mu and sigma. A weak prior around them
    #: steadies a fit on a few seconds, and keeps the core from taking in faint spikes.
    prior_mean: tuple[float, ...] = (1.1, 0.85, 4.0, 0.0)
    prior_sd: tuple[float, ...] = (0.15, 0.25, 1e3, 2.0)
    lower_bound: tuple[float, ...] = (-0.5, 0.3, 2.5, 0.0)
    upper_bound: tuple[float, ...] = (1.8, 1.6, 4.75, 3.0)
    longest_step: tuple[float, ...] = (0.5, 0.15, 0.5, 1.0)
    max_iterations: int = 30
    #: The search ends when a step would gain less log-likelihood than this.
    min_log_likelihood_gain: float = 0.02
    #: Fewer peaks than this give no fit.
    min_peaks: int = 6
    #: The weight of each neighbour's peaks in a channel's fit, which steadies it when spikes are few
    neighbour_weight: float = 0.25

    # The threshold
    #: That of a side that has never had a fit
    unfitted_threshold_sd: float = 5.6
    #: False and missed spikes are best traded where a peak is as likely a spike as noise, so where
    #: the law is twice its core. But the law's tail rises before the spikes do, so this is higher.
    best_law_to_core_ratio: float = 2.5
    #: Against a tail that chance gave: noise may explain at most this fraction of the events beyond
    #: the threshold, after that many are taken off their count.
    max_false_fraction: float = 0.1
    n_chance_events: float = 2.0
    #: Spikes that make a tail also fill this range just beyond the fit, which noise does not reach.
    #: Each event there allows for that many false ones. Taller spikes allow for none.
    faint_range_sd: float = 2.0
    false_per_faint_event: float = 0.5
    #: Nothing is gained by fewer false spikes than this fraction of the Poisson SD of the clear ones,
    negligible_false_fraction: float = 0.04
    #: or, where there are no spikes, than this many in a window.
    negligible_false_count: float = 0.005
    #: For the fit's own error, the best trade is raised by this over the root of the number of peaks.
    margin_sd: float = 2.0
    #: A threshold is found within its bin by this many bisections.
    n_bisections: int = 4


CALIBRATION = constants(CalibrationParameters())
