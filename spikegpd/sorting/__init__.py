"""From the detector's spikes to units: clustering, matching and quality, offline and live."""

from spikegpd.sorting._sort import sort
from spikegpd.sorting.curation import compare, curate, likely_merges, sorted_result, suggest_merges
from spikegpd.sorting.live import SortedStream, StreamingSorter
from spikegpd.sorting.model import load_units
from spikegpd.sorting.quality import QUALITY, Grounds, grounds_of, judged_again, reassessed

__all__ = ["StreamingSorter", "compare", "curate", "sort", "suggest_merges"]
