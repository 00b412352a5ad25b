"""Responses to stimuli."""

from spikegpd.analysis._responses import (
    BASELINE,
    WINDOW,
    check_stimuli,
    response_table,
    responses,
    write_table,
)
from spikegpd.analysis._trials import Trains, Trials, around, natural_window, stimuli_of, trials_of

__all__ = ["responses"]
