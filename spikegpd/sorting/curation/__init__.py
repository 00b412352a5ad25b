"""A person's corrections to a sorting, and the result that follows from them."""

from spikegpd.sorting.curation._compare import compare
from spikegpd.sorting.curation._curate import curate
from spikegpd.sorting.curation._draft import sorted_result
from spikegpd.sorting.curation._suggest import likely_merges, suggest_merges
