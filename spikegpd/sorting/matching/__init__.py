"""Matching pursuit: fitting a whitened signal as a sum of templates, and labelling its spikes."""

from spikegpd.sorting.matching._coincidence import coincide
from spikegpd.sorting.matching._factors import Factors, correlate
from spikegpd.sorting.matching._gain import differs, followed_gains, gain_warning
from spikegpd.sorting.matching._labelling import ChunkSorter, Labelled, joined, unlabelled
from spikegpd.sorting.matching._matcher import Matcher, Matches
from spikegpd.sorting.matching._parameters import MATCHING
from spikegpd.sorting.matching._prior import log_prior
from spikegpd.sorting.matching._sequence import choose
from spikegpd.sorting.matching._state import AMPLITUDE, LOG_ODDS, POSITION, TEMPLATE
