"""The parameters of the test for a response, and of its description."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ResponseParameters:
    #: The Benjamini-Hochberg false discovery rate over the rows of a table
    false_discovery_rate: float = 0.05
    #: Fewer trials cannot tell a response from a slow change of rate, and get no p-value.
    min_trials: int = 4
    #: Each trial multiplies the p-value of a strong response, such as from 5 to 35 Hz, by this
    #: factor or less.
    strong_p_per_trial: float = 0.25
    #: A trial counts fully towards `trials_needed` if this many seconds of both the window and the
    #: baseline were observed, and in proportion if fewer were.
    full_trial_s: float = 0.1
    #: If the rate changes by more than this factor without being significant, the trials held too
    #: few spikes, and `enough_trials` is False.
    strong_factor: float = 4.0

    #: The width of the window's bins. It is adjusted to give from `min_bins` to `max_bins` bins.
    bin_width_s: float = 0.005
    min_bins: int = 50
    max_bins: int = 2000
    #: The test uses at most this many window lengths of the baseline, nearest to the window.
    max_baseline_windows: int = 10
    #: The effect sizes of the alternative hypotheses, in standard deviations of a stretch's count
    effect_sizes_sd: tuple[float, ...] = (-6, -3, 3, 6)
    #: The largest change that one spike may make to a log likelihood ratio
    max_tilt: float = 10.0
    #: The number of Monte Carlo draws of shifts for a p-value, and the number of Monte Carlo
    #: standard errors added to it
    draws: int = 320
    sampling_margin_sd: float = 2.0
    #: If Markov's inequality already bounds the p-value under this, no shifts are drawn.
    negligible_p: float = 1e-8
    #: For `slope_variance`: the number of pieces into which the window and the baseline are each
    #: cut, and the number of shifts at which a trial's slope is measured
    slope_pieces: int = 8
    slope_shifts: int = 16

    #: The log likelihood ratio against the baseline that a phase needs, for Poisson firing
    phase_log_ratio: float = 9.0
    #: The number of steps in the grid of candidate times for the start of the first phase
    latency_steps: int = 1000

    def bins(self, window_s: float) -> int:
        return min(max(round(window_s / self.bin_width_s), self.min_bins), self.max_bins)


PARAMETERS = ResponseParameters()
