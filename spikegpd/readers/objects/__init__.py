"""Recordings that are already in Python: arrays, and the objects of neo and SpikeInterface."""

from spikegpd.readers.objects._array import open_array
from spikegpd.readers.objects._foreign import is_foreign, is_neo_list, open_foreign

__all__ = ["is_foreign", "is_neo_list", "open_array", "open_foreign"]
from spikegpd.readers.objects._neo import open_neo
