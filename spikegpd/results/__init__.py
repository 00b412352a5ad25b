"""The spikes, thresholds and units that users get, and their file."""

from spikegpd.results._clock import clock_offsets, clock_times, end_to_end
from spikegpd.results._event_details import free_names
from spikegpd.results._event_file import columns_of
from spikegpd.results._event_table import (
    event_column_names,
    in_excerpt,
    is_about_events,
    read_events,
)
from spikegpd.results._events import EVENT_FIELDS, as_fields, with_trigger_notes
from spikegpd.results._evidence import LARGEST, SHAPE_CHANNELS, SHAPE_COURSES, no_evidence
from spikegpd.results._file import check_suffix, is_curated_result, is_result, storable
from spikegpd.results._join import ThresholdLog, concatenate, stacked
from spikegpd.results._journal import Journal, journal_of, read_journal, read_records, write_record
from spikegpd.results._load import DamagedResultError, load, read
from spikegpd.results._locking import is_locked, stimulus_edges
from spikegpd.results._mains import Mains
from spikegpd.results._mapped import gathered
from spikegpd.results._masks import MASK_REASONS, Masks
from spikegpd.results._measures import centre
from spikegpd.results._motion import LOCATED, Motion
from spikegpd.results._quality import REFRACTORY, Quality
from spikegpd.results._shared_noise import SharedNoise
from spikegpd.results._sorting import CURATION, Automatic, Drift, Sorting, template_span
from spikegpd.results._source import digest, recording_of, reopened, traces_of
from spikegpd.results._spikes import (
    CLEANING_TABLES,
    PER_SPIKE,
    Spikes,
    counted,
    input_paths,
    of_spikes,
    write_table,
)
from spikegpd.results._stimulus_artifacts import ArtifactShapes, StimulusArtifacts
from spikegpd.results._summary import (
    CHANNEL_HEADINGS,
    band_summary,
    caution,
    channel_rows,
    findings,
    mains_summary,
    masked_summary,
    shared_noise_summary,
    single_share,
    stimulus_summary,
    unit_summary,
)
from spikegpd.results._table import as_text, write_columns, write_rows
from spikegpd.results._thresholds import HISTOGRAM_BIN, HISTOGRAM_BINS, THRESHOLD_RULES, Thresholds

__all__ = [
    "MASK_REASONS",
    "THRESHOLD_RULES",
    "ArtifactShapes",
    "Drift",
    "Mains",
    "Masks",
    "Motion",
    "Quality",
    "SharedNoise",
    "Sorting",
    "Spikes",
    "StimulusArtifacts",
    "Thresholds",
    "concatenate",
    "load",
]
