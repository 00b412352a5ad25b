"""`preprocess` and `waveforms`: what the detector sees, read on demand."""

import gc

import numpy as np
import pytest
from compliance import check_recording
from helpers import RATE, detect, plant, spike, tetrode, train, white_noise
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import spikegpd
from spikegpd import SpikeGPDError, preprocess, waveforms
from spikegpd.preprocessing import Cycle

pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")


def troubled(seconds, n_channels):
    """Spikes, with hum, a dead stretch and an event on all wires."""
    x = plant(
        white_noise(seconds, n_channels),
        train(seconds, 9),
        spike(),
        12 * 0.5 ** np.arange(n_channels),
    )
    x += 2 * np.sin(2 * np.pi * 350.2 * np.arange(len(x)) / RATE)[:, None]
    x[40_000:41_000, 1] = np.nan
    return plant(x, [70_000], spike(), np.full(n_channels, 20)).astype(np.float32)


class Endless(spikegpd.Recording):
    """A week of 4 channels, which counts the samples that are read."""

    def __init__(self):
        super().__init__(sampling_rate=RATE, n_channels=4, segment_lengths=[7 * 86_400 * 15_000])
        self.n_read = 0

    def read_raw(self, start, stop, segment):
        self.n_read += stop - start
        return tetrode().traces[np.arange(start, stop) % 180_000]


def test_clean_traces_are_scipys_band_pass_in_the_channels_unit():
    x, sos = tetrode().traces, signal.butter(3, (300, 5000), "bandpass", fs=RATE, output="sos")
    clean = preprocess(x, sampling_rate=RATE, gain=-0.2, signal_unit="uV", band=(300, 5000))
    check_recording(clean, [clean.read()], sampling_rate=RATE)
    expected = -0.2 * signal.sosfiltfilt(sos, x, axis=0)
    assert clean.channel_units == ("uV",) * 4
    assert_allclose(clean.read()[500:-500], expected[500:-500], atol=0.02 * expected.std())


@pytest.mark.parametrize(
    "settings", [{}, {"reference": "median", "blank": [(1, 1.5)], "start": 0.5}], ids=str
)
def test_they_are_what_the_detector_sees(settings):
    x = troubled(8, 12)
    spikes = detect(x, waveforms=True, **settings)
    clean = preprocess(x, sampling_rate=RATE, **settings)
    traces, masks = clean.read(), spikes.masks
    assert len(spikes.mains) and len(masks)
    assert_allclose(traces[spikes.sample_index, spikes.channel], spikes.amplitude, rtol=0.005)
    assert not any(
        traces[a:b, c].any() for a, b, c in zip(masks.start, masks.stop, masks.channel, strict=True)
    )
    assert_array_equal(clean.read(41_234, 77_777, channels=[3, 1]), traces[41_234:77_777, [3, 1]])
    cut = waveforms(spikes, x)
    assert_allclose(cut[5], traces[spikes.sample_index[5] - 15 :][:46], atol=1e-5)
    assert_allclose(
        cut[np.arange(len(cut)), :, spikes.channel], spikes.waveforms[:, :, 0], atol=0.05
    )
    assert_allclose(waveforms(spikes, x, channels=[7, 0]), cut[:, :, [7, 0]], atol=1e-5)


def test_hum_is_gone_far_into_a_recording_whatever_was_read_before():
    x = troubled(70, 2)
    spikes, clean = detect(x), preprocess(x, sampling_rate=RATE)
    late = clean.read(900_000)
    assert_array_equal(preprocess(x, sampling_rate=RATE).read()[900_000:], late)
    rows = spikes.sample_index >= 900_000
    assert_allclose(
        late[spikes.sample_index[rows] - 900_000, spikes.channel[rows]],
        spikes.amplitude[rows],
        rtol=0.02,
    )


def test_only_what_is_asked_for_is_read():
    week = Endless()
    clean = preprocess(week)
    assert week.n_read == 0
    assert clean.read(4_000_000_000, 4_000_001_000).std() > 0
    spikes = spikegpd.detect(week, start=500_000, stop=500_010)
    assert waveforms(spikes.select(stop=500_001), week).any()
    assert week.n_read < 100 * RATE


def test_waveforms_come_from_a_results_own_file(raw_file, tmp_path):
    spikes = spikegpd.detect(
        raw_file, sampling_rate=RATE, n_channels=4, dtype="int16", channels=[2, 0], start=3
    )
    cut = waveforms(spikes.save(tmp_path / "a.h5"))
    assert_allclose(cut[np.arange(len(cut)), 15, spikes.channel], spikes.amplitude, rtol=1e-5)
    assert waveforms(spikes.select(stop=3.0001)).shape == (0, 46, 2)


def test_waveforms_refuse_another_recording():
    spikes = detect(tetrode().traces)
    for other, words in [
        (None, "did not come from a file"),
        (tetrode(seed=1).traces, "other samples"),
        (tetrode().traces[:-1], "179,999 samples .* made from 180,000"),
    ]:
        with pytest.raises(SpikeGPDError, match=words):
            waveforms(spikes, other)


def test_reading_on_does_not_gather_the_cycles_of_the_mains():
    def n_cycles():
        return sum(type(thing) is Cycle for thing in gc.get_objects())

    hum = 3 * np.sin(2 * np.pi * 350 * np.arange(100 * RATE) / RATE)
    noise = np.random.default_rng(0).normal(size=len(hum))
    clean, counts = preprocess((noise + hum)[:, None], sampling_rate=RATE), []
    gc.collect()
    before = n_cycles()
    for start in range(0, len(hum), page := round(20 * RATE)):
        clean.read(start, start + page)
        counts.append(n_cycles() - before)
    assert 0 < counts[-1] <= counts[1]
