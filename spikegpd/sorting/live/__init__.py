"""Sorting a live stream with known units."""

from spikegpd.sorting.live._stream import SortedStream
from spikegpd.sorting.live._streaming import StreamingSorter
