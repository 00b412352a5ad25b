"""Finding, following and subtracting interference that is locked to the mains."""

from spikegpd.preprocessing.mains._cycle import fit_cycle, without_mains
from spikegpd.preprocessing.mains._cycle_loops import Clock, Cycle, leftover_at
from spikegpd.preprocessing.mains._parameters import MAINS
from spikegpd.preprocessing.mains._search import Frequency
from spikegpd.preprocessing.mains._search_loops import best_comb
from spikegpd.preprocessing.mains._tracker import MainsTracker
