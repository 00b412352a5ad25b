"""Explaining a whitened signal as a sum of templates."""

from spikegpd.sorting.matching._matcher import Matcher, Matches, correlate
from spikegpd.sorting.matching._prior import log_prior
from spikegpd.sorting.matching._pursuit import AMPLITUDE, LOG_ODDS, POSITION, TEMPLATE
from spikegpd.sorting.matching._sequence import choose
