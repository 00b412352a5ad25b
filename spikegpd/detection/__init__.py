"""From samples to spike times.

`band/` chooses the filter, `peaks/` lists the filtered signal's extrema, and `events/` keeps one for
each spike. The package `calibration` sets the thresholds that an event must pass. `channel_links/`
learns which channels are neighbours, `stream/` runs these stages in order, and `diagnostics/` warns
of what it sees.
"""

from spikegpd.detection._detect import detect
from spikegpd.detection._empty_result import checked_header
from spikegpd.detection._offline import detect_planned
from spikegpd.detection._parameters import STREAM
from spikegpd.detection._plan import Plan, make_plan
from spikegpd.detection._preprocess import preprocess
from spikegpd.detection._replay import Replay, replay
from spikegpd.detection._streaming_detector import Pushed, StreamingDetector, load_loops
from spikegpd.detection._waveforms import cut_waveforms, snippet_lags, waveforms
from spikegpd.detection.band import BandSource
from spikegpd.detection.events import EVENTS
from spikegpd.detection.stream import HeldSamples, Stream, artifacts_of

__all__ = ["StreamingDetector", "detect", "preprocess", "waveforms"]
