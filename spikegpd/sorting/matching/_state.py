"""What matching pursuit works on.

All work is on the scores, each template's product with the residual at every position. Placing a
spike takes its overlaps off the scores. A spike is a row of template, position, amplitude and gain,
the logarithm of the odds that it is there.
"""

from typing import NamedTuple

from spikegpd._support.types import Array, Floats, Ints

TEMPLATE, POSITION, AMPLITUDE, LOG_ODDS = range(4)
#: Overlaps are tabulated at this many fractions of a position.
PHASES = 8
#: The columns of `expected`
USUAL_AMPLITUDE, AMPLITUDE_SD, SPIKE_LOG_PRIOR = range(3)
#: Positions that share a row of `expected`
TICK = 8


class Overlaps(NamedTuple):
    """What a spike of one template adds to the scores of another: a row for each such pair."""

    starts: Ints  # where each template's rows start
    others: Ints  # the templates that it overlaps, in order, itself among them
    first_lags: Ints  # of each row
    n_lags: Ints  # in whole vectors
    offsets: Ints  # where each row starts in `values`
    values: Floats  # for each row, phases x lags
    reach: int  # no lag is larger


class Model(NamedTuple):
    energy: Array  # each template's squared norm
    spread: Array  # the standard deviation of its amplitudes
    smallest: Array  # its least amplitude, and the inverse of its greatest
    log_prior: Array  # of a spike at any one position
    unit: Array  # whose refractory period it shares
    overlaps: Overlaps
    censored: int
    near: int  # spikes within this many positions are fitted together


class State(NamedTuple):
    scores: Array
    noise: Array
    taken: Array  # units x positions: within a placed spike's censored period
    has_history: Array  # whether a template has rows in `expected`
    expected: Array  # templates x times x the usual amplitude, its spread and the log-prior
    least: Array  # a score under this has no gain even in the quietest noise
    #: Templates x times: where a spike has been refitted and nothing near it has changed since,
    #: 2 more than the template of its companion. Elsewhere 0.
    refitted: Array
