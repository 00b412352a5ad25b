"""Recordings of any format behind one small interface. Knows nothing of spikes."""

from spikegpd.readers._checks import parse_dtype
from spikegpd.readers._cuts import Cuts, events_within
from spikegpd.readers._excerpt import samples_between
from spikegpd.readers._lines import Event, Line
from spikegpd.readers._names import channel_indices, segment_index
from spikegpd.readers._open import open_recording
from spikegpd.readers._recording import Recording
from spikegpd.readers._select import Selection, by_segment, segment_indices
from spikegpd.readers._trigger import trigger_names
from spikegpd.readers.formats import FORMATS
from spikegpd.readers.live import Chunk, LiveSource, open_live

__all__ = ["Recording", "open_recording"]
