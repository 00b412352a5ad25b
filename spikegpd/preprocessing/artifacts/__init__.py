"""Finding what is not signal: dead stretches, jumps and pulses, and events on all wires at once."""

from spikegpd.preprocessing.artifacts._common_mode import (
    WireCounts,
    fades_with_distance,
    find_common_events,
)
from spikegpd.preprocessing.artifacts._common_mode_loops import common_event_rows
from spikegpd.preprocessing.artifacts._parameters import ARTIFACTS
from spikegpd.preprocessing.artifacts._repair_loops import is_brief_dropout, repair
from spikegpd.preprocessing.artifacts._shape_loops import is_artifact
