"""From stored samples to peaks: every extremum of the filtered signal that could be a spike.

`Scan` filters a step of signal, measures its noise and lists its peaks. `PeakIndexer` turns their
values into heights and files them by tile and time. Then peaks that are interference are dropped.
"""

from spikegpd.detection.peaks._index import PeakIndexer
from spikegpd.detection.peaks._index_loops import (
    PEAK,
    TIME_BIN_BITS,
    PeakIndex,
    block_at,
    copy_latest_peaks,
    peaks_between,
    stored_at,
)
from spikegpd.detection.peaks._interference import CommonEventFilter, allow_for_mains
from spikegpd.detection.peaks._neighbour_tiles import NeighbourTiles
from spikegpd.detection.peaks._parameters import PEAKS
from spikegpd.detection.peaks._scan import Scan, rival_lanes
from spikegpd.detection.peaks._scan_loops import LISTED_PEAK, Listing, scan
