"""The data of matching pursuit.

The pursuit works only on the scores: each template's inner product with the residual at every
position. Placing a spike subtracts its template's cross-correlations (overlaps) from the scores. A
spike is a row of template, position, amplitude and gain. The gain is the log-odds that the spike is
there.
"""

from typing import NamedTuple

from spikegpd._support.types import Array, Floats, Ints

TEMPLATE, POSITION, AMPLITUDE, LOG_ODDS = range(4)
#: Overlaps are tabulated at this many fractions of a position.
PHASES = 8
#: The columns of `expected`
USUAL_AMPLITUDE, AMPLITUDE_SD, SPIKE_LOG_PRIOR = range(3)
#: The positions in a tick, which is one time step of `expected` and `refitted`
TICK = 8


class Overlaps(NamedTuple):
    """The templates' cross-correlations, with a row for each ordered pair that interacts."""

    starts: Ints  # where each template's rows start
    #: Each row's second template; sorted within a template's rows, which include itself
    others: Ints
    first_lags: Ints  # of each row
    n_lags: Ints  # of each row, a multiple of the SIMD vector's length
    offsets: Ints  # where each row starts in `values`
    values: Floats  # for each row, phases x lags
    reach: int  # no lag is larger


class Model(NamedTuple):
    energy: Array  # each template's squared norm
    spread: Array  # the standard deviation of its amplitudes
    smallest: Array  # its least amplitude, and the inverse of its greatest
    log_prior: Array  # of a spike at any one position
    unit: Array  # each template's unit, whose templates share a censored period
    overlaps: Overlaps
    censored: int
    near: int  # spikes within this many positions are fitted together


class State(NamedTuple):
    scores: Array
    noise: Array
    taken: Array  # units x positions: non-zero within a placed spike's censored period
    has_history: Array  # whether a template has rows in `expected`
    expected: Array  # templates x ticks x 3: the usual amplitude, its SD and the log-prior
    least: Array  # for each template, a score too low for a match even where the noise is lowest
    #: Templates x ticks. Where a spike has been refitted and nothing near it has changed since,
    #: this is 2 plus the template of the spike that it was refitted with. Elsewhere it is 0.
    refitted: Array
