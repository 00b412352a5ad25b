"""Choosing the pass band from the first seconds of a recording.

A spike stands highest over the noise in a band that passes its own spectrum and little else. So the
signal is filtered in several bands, and each spike's heights in them are compared.
"""

from spikegpd.detection.band._choice import BandSource, choose_band
from spikegpd.detection.band._heights import Excerpt
from spikegpd.detection.band._parameters import BANDS
