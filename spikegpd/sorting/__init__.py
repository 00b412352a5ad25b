"""From the detector's spikes to units: clusters, templates, matching and quality, offline and live."""

from spikegpd.sorting._quality import reassessed
from spikegpd.sorting._saved import load_units
from spikegpd.sorting._sort import sort
from spikegpd.sorting.curation import curate, sorted_result, suggest_merges
from spikegpd.sorting.live import SortedStream, StreamingSorter

__all__ = ["StreamingSorter", "curate", "sort", "suggest_merges"]
