"""Known units in a stream."""

from spikegpd.sorting.live._stream import SortedStream
from spikegpd.sorting.live._streaming import StreamingSorter
