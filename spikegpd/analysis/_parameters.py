"""The parameters of the test for a response, and of its description."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ResponseParameters:
    #: The share of the responses in a table that may be false
    false_discovery_rate: float = 0.05
    #: Fewer trials cannot tell a response from a slow change of rate, and get no p-value.
    min_trials: int = 4
    #: Each trial shrinks the p-value of a strong response, such as 5 Hz to 35, at least this much.
    strong_p_per_trial: float = 0.25
    #: That holds for a trial with so much observed of both periods. One with less counts in part.
    full_trial_s: float = 0.1
    #: Where the rate changes by over this factor and is not flagged, the trials held too few spikes.
    strong_factor: float = 4.0

    #: The window is cut into bins of this width, but into no fewer and no more than these.
    bin_width_s: float = 0.005
    min_bins: int = 50
    max_bins: int = 2000
    #: Of a longer baseline, the test uses so many windows' lengths, nearest to the window.
    max_baseline_windows: int = 10
    #: The sizes of the responses that the test weighs, in standard deviations of a stretch's count
    effect_sizes_sd: tuple[float, ...] = (-6, -3, 3, 6)
    #: One spike changes a log likelihood ratio by no more than this.
    max_tilt: float = 10.0
    #: The random sets of shifts behind a p-value, and the sampling errors that are added to it
    draws: int = 320
    sampling_margin_sd: float = 2.0
    #: Where the likelihood ratio alone proves a p-value under this, no shifts are drawn.
    negligible_p: float = 1e-8
    #: A trial's slope is measured on so many pieces of each period, and at so many shifts.
    slope_pieces: int = 8
    slope_shifts: int = 16

    #: The log likelihood ratio that a phase needs, if the cell fires as a Poisson process
    phase_log_ratio: float = 9.0
    #: The places at which the start of the first phase is sought
    latency_steps: int = 1000

    def bins(self, window_s: float) -> int:
        return min(max(round(window_s / self.bin_width_s), self.min_bins), self.max_bins)


PARAMETERS = ResponseParameters()
