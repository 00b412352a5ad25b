"""Whether one train only follows another, as the later spikes of a burst do."""

import numpy as np
from helpers import (
    RATE,
    train,
)

from spikegpd.sorting.quality._same_neuron import _only_follows


def test_a_lobe_at_a_fixed_lag_is_no_second_spike_of_a_burst():
    firsts = train(60, 5, gap=0.05) / RATE
    assert _only_follows(
        firsts + np.random.default_rng(0).uniform(0.003, 0.005, len(firsts)), firsts
    )
    assert not _only_follows(firsts + 0.0039, firsts)


def test_independent_trains_do_not_seem_to_follow_each_other():
    for seed in range(20):
        assert not _only_follows(*(train(200, 8, 2 * seed + k, gap=0.003) / RATE for k in (0, 1)))
