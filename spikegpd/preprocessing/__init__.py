"""From stored samples to clean traces, for the detector, the sorter and the plots alike.

The order is: subtract the mains and the artifacts of stimuli, mask and bridge other artifacts,
band-pass, and subtract the reference and any shared noise. `Traces` does all that for any range of a
recording. The detector calls the same compiled steps from its own loop, so that it goes through each
block while that is in the processor's cache.
"""

from spikegpd.preprocessing._bandpass import Filter, given_or_usual_band
from spikegpd.preprocessing._blanking import blank_within, blanked, with_gap
from spikegpd.preprocessing._block_loops import decimate, filter_block, load_block
from spikegpd.preprocessing._blocks import (
    TILES_A_LOAD,
    BlockSizes,
    Scratch,
    Source,
    from_bfloat16,
    loadable,
    n_tiles_of,
    scratch_for,
)
from spikegpd.preprocessing._clean_loops import apply_mask, clean
from spikegpd.preprocessing._masks import (
    ARTIFACT,
    FLAT,
    GAP,
    MASK,
    MASK_ROOM,
    NO_BLANK,
    masks_on_all_channels,
)
from spikegpd.preprocessing._neighbours import Layout, layout_of, numbered, warn_of_mixed_units
from spikegpd.preprocessing._noise_loops import block_noise, local_noise
from spikegpd.preprocessing._parameters import GAUSSIAN_MAD, PREPROCESSING
from spikegpd.preprocessing._preprocessor import Prepared, Preprocessor, Shared
from spikegpd.preprocessing._reference import Reference, warn_of_small_groups
from spikegpd.preprocessing._reference_loops import subtract_median_of_others
from spikegpd.preprocessing._traces import Traces
from spikegpd.preprocessing.artifacts import (
    ARTIFACTS,
    WireCounts,
    common_event_rows,
    fades_with_distance,
    find_common_events,
)
from spikegpd.preprocessing.mains import (
    MAINS,
    Cycle,
    FoundMains,
    MainsFit,
    MainsTracker,
    best_comb,
    fit_mains,
    leftover_at,
    with_changes,
    without_mains,
)
from spikegpd.preprocessing.shared_noise import (
    Patterns,
    find_patterns,
    lasting_level,
    may_share_noise,
    subtract_sources,
)
from spikegpd.preprocessing.stimuli import (
    STIMULI,
    ArtifactLearner,
    ArtifactLog,
    Edge,
    Occurrence,
    edges_of,
    occurrence_columns,
    shape_columns,
    window_samples,
    without_artifacts,
)
