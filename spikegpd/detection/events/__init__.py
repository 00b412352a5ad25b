"""From peaks to events, one for each spike.

A spike makes several peaks: copies on neighbouring channels, side lobes, and the filter's ringing.
So peaks are taken from the largest down. Each becomes an event, and its waveform is subtracted from
the smaller peaks around it, as in matching pursuit. What is left of those are other events.

The waveform that is subtracted is a footprint: the running mean of earlier events with a like main
lobe. Until there is one, an envelope that bounds any spike stands in. The footprint also says on
which lobe the event is timed.
"""

from spikegpd.detection.events._envelope import FilterSpans
from spikegpd.detection.events._far_field import FarFields, FarTiles
from spikegpd.detection.events._far_field_loops import without_far_copies
from spikegpd.detection.events._finder import NO_EVENTS, EventCursor, EventFinder
from spikegpd.detection.events._footprint_loops import add_to_waveforms
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.detection.events._records import EVENT
from spikegpd.detection.events._search_loops import latest_events
from spikegpd.detection.events._timing_loops import update_usual_signs
