"""Learning a group's units, with one likelihood and one criterion for splits, merges and links."""

from spikegpd.sorting.clustering._cluster import Cloud, Cluster
from spikegpd.sorting.clustering._criterion import Comparison, compare
from spikegpd.sorting.clustering._features import time_courses
from spikegpd.sorting.clustering._identify import Identified, identified
from spikegpd.sorting.clustering._learn import learn
from spikegpd.sorting.clustering._link import handover
from spikegpd.sorting.clustering._long_spikes import begin_alike
from spikegpd.sorting.clustering._snippets import Snippets, in_stretches
from spikegpd.sorting.clustering._split import split, tried_splits
from spikegpd.sorting.clustering._train_loops import best_epochs
