"""The tuned parameters of template matching."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MatchingParameters:
    """Log-odds are natural logarithms. Amplitudes are multiples of a template."""

    # The prior
    #: The censored period: two spikes of one unit are never matched closer than this.
    censored_s: float = 0.001
    #: The extra log-odds that a match of a rare unit needs, as its template still holds some of the
    #: noise of its few spikes. The penalty is halved at one spike a second.
    rare_unit_log_odds: float = 2.5
    #: The least amplitude of a match. It is lowered to three SDs under the unit's usual amplitude
    #: if that is less, but at most by half.
    min_amplitude: float = 0.55
    #: The log-odds that a spike ignores its unit's history, and has the plain rate and size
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
    #: The cross-correlation of two templates is cut off at the outer lags, where it is under this
    #: many SDs of noise.
    negligible_overlap_sd: float = 0.1
    #: Overlapping spikes are refitted as a pair from this many first choices.
    n_first_choices: int = 4
    #: A first choice is tried only if its log-odds are at least this share of the best one's.
    first_choice_share: float = 0.4
    #: A pair is refitted in up to `max_refit_turns` rounds, and until a step gains less than
    #: `min_refit_log_odds`.
    max_refit_turns: int = 3
    min_refit_log_odds: float = 0.3
    #: A refit that gains more than this marks the spikes around it to be refitted again.
    min_disturbing_log_odds: float = 3.0
    #: A spike with at least `settled_log_odds` is not refitted if no residual score near it exceeds
    #: `settled_score_sd` SDs of noise.
    settled_log_odds: float = 100.0
    settled_score_sd: float = 3.5
    #: The beam search follows this many sequences, within these log-odds of the best.
    beam_width: int = 12
    beam_log_odds: float = 15.0


MATCHING = MatchingParameters()
