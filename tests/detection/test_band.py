"""The band that a recording chooses, and the runs that keep another."""

import numpy as np
import pytest
from helpers import (
    RATE,
    assert_same,
    detect,
    f1,
    locust_trial,
    plant,
    sort,
    spike,
    stream,
    tetrode,
    train,
    white_noise,
)
from scipy import signal

import spikegpd
from spikegpd.results import findings

pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
USUAL = [200, 3000]


def faint(width_ms, size, seconds=12, rate=RATE, seed=0, n_channels=1):
    """One neuron on the last channel, over a field potential."""
    traces, samples = (
        white_noise(seconds, n_channels, seed, rate),
        train(seconds, 15, seed, rate=rate),
    )
    traces += 0.01 * signal.lfilter(
        [1], [1, -0.998], white_noise(seconds, 1, seed + 1, rate), axis=0
    )
    return plant(
        traces, samples, spike(width_ms, rate=rate), size * np.eye(n_channels)[-1]
    ), samples


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("width_ms", "size"), [(0.04, 4.5), (0.3, 2), (0.6, 1.8)])
def test_faint_spikes_get_a_band_as_good_as_the_best_of_four(width_ms, size, seed):
    traces, samples = faint(width_ms, size, rate=30_000, seed=seed)
    bands = "usual", (100, 700), (150, 1500), (800, 8000)
    usual, *others = (f1(detect(traces, 30_000, band=band), samples, 30_000) for band in bands)
    chosen = f1(detect(traces, 30_000), samples, 30_000)
    assert chosen >= max(others) - 0.04
    assert chosen > usual + 0.05


@pytest.mark.parametrize("n_channels", [1, 40])
def test_noise_alone_keeps_the_usual_band(n_channels):
    spikes = detect(white_noise(7, n_channels, seed=n_channels))
    assert spikes.settings["band"] == USUAL
    assert len(spikes) <= 3


@pytest.mark.parametrize("band", [(100, 700), (200, 700), (200, 1100), (400, 1800), (200, 3000)])
def test_the_noise_level_is_its_sd_in_a_narrow_band_too(band):
    traces = white_noise(20, 2)
    sd = signal.sosfiltfilt(
        signal.butter(3, band, "band", fs=RATE, output="sos"), traces, axis=0
    ).std()
    spikes = detect(traces, band=band)
    assert np.median(spikes.thresholds.noise) == pytest.approx(sd, rel=0.1)
    assert len(spikes) <= 2


def test_clear_spikes_and_the_real_trial_keep_the_usual_band(data):
    trial = locust_trial(data)
    for traces in (tetrode().traces, trial, trial[:, :1], trial[200_000:, 2:]):
        assert detect(traces[:120_000]).settings["band"] == USUAL


def test_slow_waves_do_not_take_the_band_from_spikes():
    traces = faint(0.1, 14)[0]
    plant(traces, train(12, 20, seed=5), spike(1.0), [3])
    assert detect(traces).settings["band"] == USUAL


def test_ripples_and_pulses_of_the_mains_are_no_spikes_to_choose_by():
    t = np.arange(round(8 * RATE))[:, None] / RATE
    ripples = 2.5 * np.sin(2 * np.pi * 160 * t) * np.exp(-0.5 * ((t % 0.3 - 0.15) / 0.02) ** 2)
    pulses = 2.5 * np.exp(-0.5 * ((t % 0.02 - 0.01) / 0.0005) ** 2)
    for other in (ripples, pulses):
        assert detect(white_noise(8) + other).settings["band"] == USUAL


def test_the_result_the_summary_and_the_report_say_which_band_and_why(tmp_path):
    spikes = spikegpd.load(detect(faint(0.6, 2.6, n_channels=12)[0]).save(tmp_path / "a.h5"))
    low, high = spikes.settings["band"]
    assert high < 1500
    (line,) = (line for line in findings(spikes) if f"{low:g} to {high:g} Hz" in line)
    assert "stood clear" in line
    assert line in spikegpd.report.write_report(spikes, tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    "settings", [{}, {"low_latency": True}, {"baseline": (0, 3)}, {"window": 2}]
)
def test_a_stream_chooses_as_a_file_does(settings):
    traces = faint(0.6, 2.8, seconds=7 - 3 * ("low_latency" in settings))[0]
    whole = detect(traces, **settings)
    assert whole.settings["band"] != USUAL
    assert_same(
        stream(traces, [1, 777, 29_999, 30_001], **settings), whole, skip=["source", "warnings"]
    )


def test_an_earlier_result_keeps_its_band_and_numbers_the_usual_one():
    slow, clear = faint(0.6, 2.6)[0], faint(0.15, 12)[0]
    chosen, usual = detect(slow), detect(clear)
    assert [result.settings["band_origin"] for result in (chosen, usual)] == ["chosen", "kept"]
    for given in (chosen, chosen.thresholds):
        assert detect(clear, thresholds=given).settings["band"] == chosen.settings["band"] != USUAL
    for given in (usual, usual.thresholds, [-3, 3]):
        assert detect(slow, thresholds=given).settings["band"] == USUAL
    assert detect(slow, band=(300, 5000)).settings["band"] == [300, 5000]
    with pytest.raises(spikegpd.SpikeGPDError, match="same band"):
        detect(slow, thresholds=chosen, band="usual")


def test_slow_spikes_are_sorted_and_found_again_in_their_band():
    traces, samples = faint(0.6, 3.2, seconds=16)
    units = sort(traces)
    assert f1(units.sample_index[units.unit == 0], samples) > 0.95
    again = sort(traces[-45_000:], units=units), sort(traces, spikes=detect(traces))
    for result in again:
        assert result.settings["band"] == units.settings["band"] != USUAL
        assert result.settings["sorting_band"] == units.settings["sorting_band"]
    clean = spikegpd.preprocess(traces, sampling_rate=RATE).read()[:, 0]
    found = detect(traces)
    np.testing.assert_allclose(clean[found.sample_index], found.amplitude, rtol=0.02)


def test_a_wrong_word_for_the_band_names_the_right_ones():
    with pytest.raises(
        spikegpd.SpikeGPDError, match="'300-3000'.*300,3000, or auto, usual or none"
    ):
        detect(np.zeros(100), band="300-3000")
