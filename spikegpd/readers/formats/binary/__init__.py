"""Contiguous samples, with no header or a short one: flat, NumPy, MDA and WAV files."""

from spikegpd.readers.formats.binary._flat import layout_advice, stated_layout
from spikegpd.readers.formats.binary._flat import open as open_flat
from spikegpd.readers.formats.binary._guess import SAMPLE, guess
from spikegpd.readers.formats.binary._mda import open as open_mda
from spikegpd.readers.formats.binary._npy import open as open_npy
from spikegpd.readers.formats.binary._sound import open as open_sound
from spikegpd.readers.formats.binary._wav import open as open_wav

__all__ = [
    "SAMPLE",
    "guess",
    "layout_advice",
    "open_flat",
    "open_mda",
    "open_npy",
    "open_sound",
    "open_wav",
    "stated_layout",
]
