"""Finding, following and subtracting interference that is locked to the mains.

`MainsTracker` gives the frequency in each window: from a comb of spectral lines at first, and then
by following the phase. `fit_mains` averages the window's cycles into one waveform for each channel,
which `without_mains` subtracts.
"""

from spikegpd.preprocessing.mains._comb_loops import best_comb
from spikegpd.preprocessing.mains._cycle import fit_cycle, without_mains
from spikegpd.preprocessing.mains._cycle_loops import Clock, Cycle, leftover_at
from spikegpd.preprocessing.mains._fit import MainsFit, fit_mains, measured_cycle, with_changes
from spikegpd.preprocessing.mains._parameters import MAINS
from spikegpd.preprocessing.mains._phase import Frequency
from spikegpd.preprocessing.mains._tracker import FoundMains, MainsTracker
