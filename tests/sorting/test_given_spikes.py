"""`sort(spikes=)`."""

import numpy as np
import pandas as pd
import pytest
from helpers import RATE, accuracies, assert_same, detect, near, sort, tetrode
from numpy.testing import assert_allclose, assert_array_equal

from spikegpd import SpikeGPDError, SpikeGPDWarning, export

TRUTH = tetrode()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {
            "band": (300, 4000),
            "mad_factor": 5,
            "groups": [[0, 1, 2, 3]],
            "blank": [(2, 3)],
            "onsets": [4],
        },
    ],
    ids=str,
)
def test_detecting_and_then_sorting_is_sorting(settings):
    spikes, expected = detect(TRUTH.traces, **settings), sort(TRUTH.traces, **settings)
    assert_same(sort(TRUTH.traces, spikes=spikes), expected, skip=["settings"])
    assert_array_equal(sort(TRUTH.traces, spikes=spikes, **settings).unit, expected.unit)


def test_a_selection_is_sorted_alone():
    truth = tetrode(30)
    units = sort(
        truth.traces, spikes=detect(truth.traces).select(start=10.3, stop=25), onsets=[5, 12]
    )
    assert units.n_units == 4 and units.time.min() >= 10.3 and units.time.max() < 25
    assert_allclose(units.quality.rate, units.quality.n_spikes / 14.7)
    assert units.events.onset.tolist() == [12]


FORMS = {
    "a pair": lambda s: (s.sample_index[::-1] + 2, s.channel[::-1]),
    "two columns": lambda s: np.c_[s.sample_index, s.channel].astype(float),
    "our table": lambda s: s.to_dataframe(),
    "SpikeInterface's peaks": export.to_spikeinterface_peaks,
}


@pytest.mark.parametrize("form", FORMS)
def test_samples_and_channels_give_the_true_units(form):
    units = sort(TRUTH.traces, spikes=FORMS[form](detect(TRUTH.traces)))
    assert units.n_units == 4 and accuracies(units, TRUTH).min() > 0.95
    assert np.isnan(units.thresholds.expected_false).all()


def test_given_spikes_that_fit_no_unit_are_kept_without_one():
    spikes = detect(TRUTH.traces)
    noise = np.arange(2000, 170_000, 4001)
    noise = noise[~near(noise, TRUTH, 60)]
    given = np.r_[spikes.sample_index, noise], np.r_[spikes.channel, 0 * noise]
    with pytest.warns(SpikeGPDWarning, match="Left out .* given spikes in masked"):
        units = sort(TRUTH.traces, spikes=given, blank=[(0, 1)])
    assert near(noise[noise > RATE + 99], units.sample_index[units.unit < 0], 5).all()


@pytest.mark.parametrize(
    ("spikes", "words"),
    [
        (([10, 180_000], [0, 0]), "1 spike would lie outside .* sample 180000"),
        (([-1], [0]), "outside"),
        (([0.5, 1.25], [0, 0]), "If they are seconds"),
        (([10, 20], [0, 4]), "channel 4"),
        (([10, 20], ["0", "x"]), "no channel 'x'"),
        (([10, 20], [0, 0], [0, 1]), "segment 1"),
        (([10, 20, 30], [0, 0]), "differ in length"),
        (([], []), "empty"),
        (np.arange(100), "pair of samples and channels"),
        ([10, 20], "pair of samples and channels"),
        (pd.DataFrame({"time": [1.0]}), "columns sample_index and channel"),
        ("missing.h5", "no file"),
    ],
)
def test_bad_spikes_are_refused(spikes, words):
    with pytest.raises(SpikeGPDError, match=words):
        sort(TRUTH.traces, spikes=spikes)


def test_a_result_of_another_recording_or_other_settings_is_refused():
    spikes = detect(TRUTH.traces)
    for traces, settings, words in [
        (tetrode(seed=1).traces, {}, "other samples"),
        (TRUTH.traces[:, :3], {}, "channels and length"),
        (TRUTH.traces, {"rate": 2 * RATE}, "30000 Hz"),
        (TRUTH.traces, {"gain": 2}, "another gain"),
        (TRUTH.traces, {"mad_factor": 4}, "mad-factor.* can no longer change"),
        (TRUTH.traces, {"groups": [[0, 1], [2, 3]]}, "other groups"),
    ]:
        with pytest.raises(SpikeGPDError, match=words):
            sort(traces, spikes=spikes, **settings)
