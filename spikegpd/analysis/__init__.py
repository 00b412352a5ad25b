"""Responses to stimuli."""

from spikegpd.analysis._binned import binned
from spikegpd.analysis._conditions import (
    BY_STIMULUS,
    Condition,
    check_columns,
    condition_name,
    conditions_of,
)
from spikegpd.analysis._responses import (
    BASELINE,
    RESPONSE_COLUMNS,
    WINDOW,
    headline,
    response_table,
    responses,
    write_table,
)
from spikegpd.analysis._trials import (
    Trains,
    Trials,
    around,
    natural_window,
    stimuli_of,
    trials_of,
    with_stimuli,
)

__all__ = ["binned", "responses"]
