"""From whitened snippets to clusters, with no number of them given."""

from spikegpd.sorting.clustering._cluster import Cluster, stacked
from spikegpd.sorting.clustering._merge import merge
from spikegpd.sorting.clustering._split import split, split_at_jump
