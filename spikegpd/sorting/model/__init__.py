"""The model of a group of channels: its noise, its templates, and their saved form."""

from spikegpd.sorting.model._arrays import Group, from_arrays, to_arrays
from spikegpd.sorting.model._fatigue import LEVELS, fatigue, fit_history
from spikegpd.sorting.model._features import (
    FEATURE_CHANNELS,
    FEATURE_COMPONENTS,
    basis_of,
    feature_basis,
    feature_channels,
    features,
    filtered_snippets,
)
from spikegpd.sorting.model._frame import (
    Chunk,
    Detected,
    Frame,
    WhitenedChunk,
    sorting_band,
    thinning,
)
from spikegpd.sorting.model._framing import Excerpt, measure_frame
from spikegpd.sorting.model._inherited import earlier_layout, inherited, inherited_period
from spikegpd.sorting.model._interpolate import (
    HALF,
    best_shifts,
    cut,
    difference,
    products_with,
    read_shifted,
    shifted,
    value_at,
    vertex,
)
from spikegpd.sorting.model._likeness import (
    Change,
    MeanWaveforms,
    Pairing,
    change,
    least_change,
    paired,
    rewiring,
    trusted_pairs,
)
from spikegpd.sorting.model._lobes import filtered_at, height, layer_heights, mean_of, with_lobes
from spikegpd.sorting.model._locations import Located, located_spikes
from spikegpd.sorting.model._mean import Mean
from spikegpd.sorting.model._parameters import IDENTITY, MODEL, MOTION
from spikegpd.sorting.model._reader import Clock, Reader
from spikegpd.sorting.model._saved import (
    SAME_RATE,
    Known,
    SavedUnits,
    load_units,
    stored_gains,
    unit_waveforms,
)
from spikegpd.sorting.model._shapes import ShapeMeter, shape_courses
from spikegpd.sorting.model._signal import FRAME_CHUNKS, GroupSignal
from spikegpd.sorting.model._template import (
    ALWAYS,
    ByPeak,
    History,
    Lifetime,
    Lobe,
    MotionTerm,
    Template,
    Track,
    by_part,
    by_unit,
    change_at,
    denoised,
    denoised_change,
    principal_rows,
)
from spikegpd.sorting.model._tissue import Place, Tissue, translation
from spikegpd.sorting.model._tissue_fit import MotionObservations, TissueFit
from spikegpd.sorting.model._tissue_start import initial_motion
from spikegpd.sorting.model._weighted_sums import weighted_sums
from spikegpd.sorting.model._whitening import fit_whitener, noise_covariances
