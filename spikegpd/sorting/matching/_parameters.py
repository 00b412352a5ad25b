"""The numbers that set how templates are matched to the signal."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MatchingParameters:
    """Odds are natural logarithms. Amplitudes are multiples of a template."""

    # The prior
    #: Closer spikes of one unit are never matched.
    censored_s: float = 0.001
    #: The log-odds that a rare unit must gain on top of its prior, as its template still holds
    #: some of its spikes' noise. They fall to half at one spike a second.
    rare_unit_log_odds: float = 2.5
    #: A spike may be this small, or three SDs under its unit's usual amplitude if that is less.
    min_amplitude: float = 0.55
    #: The log-odds that a spike does not follow its unit's table of fatigue
    off_history_log_odds: float = -3.0

    # Labels
    #: A match with these log-odds is kept without the detector's support.
    certain_log_odds: float = 20.0
    #: Log-odds are divided by this to give a spike's probability. Real spikes scatter more
    #: widely than the matcher's Gaussian noise.
    overdispersion: float = 2.5

    # How thorough the search is
    #: Templates whose product stays under this many SDs of noise do not interact.
    min_overlap_sd: float = 0.4
    #: Those that do interact leave out the outer lags, at which it is under this.
    negligible_overlap_sd: float = 0.1
    #: Overlapping spikes are refitted as a pair from this many first choices.
    n_first_choices: int = 4
    #: One is tried if it gains this share of what the best one does.
    first_choice_share: float = 0.4
    #: A pair is refitted in up to this many turns, and until a turn gains under those log-odds.
    max_refit_turns: int = 3
    min_refit_log_odds: float = 0.3
    #: A refit that gains more makes the spikes around it due for another.
    min_disturbing_log_odds: float = 3.0
    #: A spike with these log-odds is not refitted if no score near it is over that many SDs.
    settled_log_odds: float = 100.0
    settled_score_sd: float = 3.5
    #: The beam search follows this many sequences, within these log-odds of the best.
    beam_width: int = 12
    beam_log_odds: float = 15.0


MATCHING = MatchingParameters()
