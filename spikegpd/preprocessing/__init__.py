"""From stored samples to clean traces, for the detector, the sorter and the plots alike.

`Traces` reads them from a recording. The detector calls the same compiled steps from its own loop,
which so goes through each block while it is in the processor's cache.
"""

from spikegpd.preprocessing._artifacts import ARTIFACT, GAP
from spikegpd.preprocessing._bandpass import choose_band
from spikegpd.preprocessing._blanking import NO_BLANK, blank_within, blanked
from spikegpd.preprocessing._block import (
    GROUP,
    BlockSizes,
    Source,
    filter_block,
    load_block,
    new_scratch,
    thin,
)
from spikegpd.preprocessing._clean_loops import apply_mask, clean
from spikegpd.preprocessing._common_mode import TALL, Criteria, find_common
from spikegpd.preprocessing._mains import SEARCH_SECONDS, MainsFit, MainsTracker
from spikegpd.preprocessing._mains_cycle import Cycle, leftover_at
from spikegpd.preprocessing._mains_search import best_comb
from spikegpd.preprocessing._neighbours import (
    MAX_IMPLIED_GROUP,
    MAX_NEAREST,
    Layout,
    layout_of,
    numbered,
    warn_of_mixed_units,
)
from spikegpd.preprocessing._noise import GAUSSIAN_MAD, SCALE_REACH, block_noise, local_scale
from spikegpd.preprocessing._preprocessor import MASK_ROOM, PIECES, Prepared, Preprocessor
from spikegpd.preprocessing._reference import (
    ENOUGH_FOR_MEDIAN,
    Reference,
    warn_of_small_groups,
)
from spikegpd.preprocessing._traces import Traces
