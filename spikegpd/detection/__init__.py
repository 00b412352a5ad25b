"""Peaks, one for each spike: one streaming engine, and a thin offline driver over it."""

from spikegpd.detection._detect import detect
from spikegpd.detection._header import checked_header
from spikegpd.detection._offline import detect_planned
from spikegpd.detection._plan import Plan, make_plan
from spikegpd.detection._replay import Replay, replay
from spikegpd.detection._stream import Stream
from spikegpd.detection._streaming import Pushed, StreamingDetector, load_loops
from spikegpd.detection._timing import USUAL_LOBE
from spikegpd.detection._waveforms import snippets

__all__ = ["StreamingDetector", "detect"]
