"""Stimulus pulses, events on all wires, a lost contact, and settings that cannot be right."""

import ast
import re

import numpy as np
import pytest
from helpers import (
    RATE,
    assert_same,
    detect,
    f1,
    near,
    plant,
    spike,
    stream,
    tetrode,
    train,
    white_noise,
)
from scipy import signal

import spikegpd
from spikegpd import SpikeGPDWarning
from spikegpd.simulator import simulate

pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
PULSES = np.arange(15_000, 285_000, 7_500)
EVOKED = PULSES + np.random.default_rng(0).integers(56, 65, len(PULSES))
TETRODES = [list(range(c, c + 4)) for c in (0, 4)]


def stimulated(pulse, cut=5500):
    """A pulse through an amplifier's filter, and a spike 4 ms after each."""
    pulses = np.zeros(300_000)
    for at in PULSES:
        pulses[at : at + len(pulse)] = pulse
    smooth = signal.sosfilt(signal.butter(2, cut, fs=RATE, output="sos"), pulses)
    return plant(white_noise(20) + smooth[:, None], EVOKED, spike(), [9])


@pytest.mark.parametrize("size", [20, 200, 2000, 20_000])
@pytest.mark.parametrize("shape", [[-1] * 3 + [1] * 3, [1] * 8, [-1] * 6 + [0] + [1] * 6, [1, -1]])
def test_the_spike_that_a_pulse_evokes_is_found(size, shape):
    found = detect(stimulated(size * np.array(shape))).sample_index
    assert f1(found[~near(found, PULSES + 5, 20)], EVOKED) > 0.95


@pytest.mark.parametrize("tail_ms", [0.5, 2, 5])
@pytest.mark.parametrize("size", [20, 300])
def test_the_tail_of_a_blanked_pulse_is_no_spike(size, tail_ms):
    tail = size * np.exp(-np.arange(1500) / (15 * tail_ms))
    blank = np.c_[PULSES - 3, PULSES + 15] / RATE
    assert f1(detect(stimulated(np.r_[[-500] * 3, [500] * 3, tail]), blank=blank), EVOKED) > 0.95


def licking(n_channels, wires=None):
    """Four neurons on a wire each, and licks on some wires."""
    traces, trains = white_noise(12, n_channels), [train(12, 8, seed) for seed in range(4)]
    for k, samples in enumerate(trains):
        plant(traces, samples, spike(), 10 * np.eye(n_channels)[k * n_channels // 4])
    licks = np.arange(20_000, 170_000, 4_321)
    sizes = np.random.default_rng(0).uniform(18, 26, n_channels) * (
        np.arange(n_channels) < (wires or n_channels)
    )
    return plant(traces, licks, spike(0.25, 0.8), sizes), np.concatenate(trains), licks


@pytest.mark.parametrize(
    ("n_channels", "wires", "settings"),
    [
        (16, None, {}),
        (32, 16, {}),
        (8, None, {"groups": TETRODES}),
        (32, None, {"positions": np.c_[np.zeros(32), 25 * np.arange(32)]}),
        (16, None, {"low_latency": True}),
    ],
)
def test_events_on_all_wires_are_masked_and_teach_no_group(n_channels, wires, settings):
    traces, samples, licks = licking(n_channels, wires)
    with pytest.warns(SpikeGPDWarning, match="artifact"):
        spikes = detect(traces, **settings)
    masks = spikes.masks
    assert all(((masks.start <= at) & (at < masks.stop)).sum() == n_channels for at in licks)
    assert f1(spikes, samples) > 0.96
    assert spikes.channel_links is None or not len(spikes.channel_links)
    assert_same(stream(traces, [777, 90_001], **settings), spikes, skip=["source", "warnings"])


def test_a_lick_is_no_unit_and_is_not_masked_twice():
    traces, samples, licks = licking(16)
    units = spikegpd.sort(traces, sampling_rate=RATE, blank=[(licks[3] + np.r_[20, 300]) / RATE])
    assert (units.n_units, near(units.sample_index, licks, 20).sum()) == (4, 0)
    assert f1(units, samples) > 0.96
    own = units.masks.channel == 0
    assert (units.masks.start[own][1:] >= units.masks.stop[own][:-1]).all()


def test_what_a_reference_removes_needs_no_mask():
    licks = np.arange(20_000, 170_000, 4_321)
    traces = plant(white_noise(12, 16), licks, spike(0.25, 0.8), np.full(16, 25))
    spikes = detect(traces, reference="median")
    assert len(spikes.masks) == 0
    assert len(spikes) <= 3


def test_shared_spikes_and_network_bursts_are_kept():
    traces = white_noise(12, 24)
    trains = [
        np.concatenate([at + train(0.3, 150, at + c, 0.003) for at in range(9000, 170_000, 20_000)])
        for c in range(24)
    ]
    for samples, sizes in zip(trains, 10 * np.eye(24), strict=True):
        plant(traces, samples, spike(), sizes)
    spikes = detect(traces)
    assert len(spikes.masks) == 0
    assert len(spikes) == pytest.approx(sum(map(len, trains)), rel=0.01)
    flat = plant(white_noise(12, 8), train(12, 8), spike(), [12] * 4 + [0] * 4)
    assert len(detect(flat, groups=TETRODES).masks) == len(detect(flat[:, :4]).masks) == 0


def advised_blank(spikes):
    (text,) = (text for text in spikes.warnings if "contact" in text)
    return ast.literal_eval(re.search(r"blank=(\[.*\])", text)[1])


@pytest.mark.parametrize("loudness", [0.05, 12])
def test_a_lost_contact_is_named_with_the_blank_that_drops_it(loudness):
    traces = tetrode().traces - 2048.0
    traces[60_000:105_000] = 40 * loudness * np.random.default_rng(0).standard_t(6, (45_000, 4))
    np.testing.assert_allclose(advised_blank(detect(traces)), [(4, 7)], atol=0.4)
    with pytest.warns(SpikeGPDWarning, match="suddenly at about 4 s.*contact"):
        stream(traces, [100])
    assert not [
        text
        for text in detect(traces, blank=advised_blank(detect(traces))).warnings
        if "contact" in text
    ]


def test_a_real_tip_recording(data):
    traces = np.loadtxt(data / "field/bee_M05.txt", skiprows=6)
    blank = advised_blank(detect(traces, 30_000))
    np.testing.assert_allclose(blank, [(0, 2.33), (5.41, 6.9)], atol=0.05)
    assert 150 < len(detect(traces, 30_000, blank=blank)) < 500


@pytest.mark.parametrize("n_channels", [1, 4, 8])
@pytest.mark.parametrize("offset", [0, 2048])
def test_int16_read_as_int8_is_named(tmp_path, n_channels, offset):
    (tetrode().traces - offset).tofile(tmp_path / "a.raw")
    with pytest.warns(SpikeGPDWarning, match="int16"):
        spikegpd.open_recording(
            tmp_path / "a.raw", sampling_rate=RATE, n_channels=n_channels, dtype="int8"
        )
    ((tetrode().traces - 2048) // 8).astype(np.int8).tofile(tmp_path / "b.raw")
    assert not spikegpd.open_recording(
        tmp_path / "b.raw", sampling_rate=RATE, n_channels=4, dtype="int8"
    ).warnings


@pytest.mark.parametrize(
    ("true", "stated", "word"), [(15_000, 150_000, "high"), (40_000, 5_000, "low")]
)
def test_a_rate_at_which_no_spike_is_possible_is_named(true, stated, word):
    traces = simulate(10, sampling_rate=true, amplitudes=(12, 15)).traces
    with pytest.warns(SpikeGPDWarning, match=f"rate is likely too {word}"):
        detect(traces, stated)
    assert detect(traces, true).warnings == ()


def test_a_segment_that_is_stacked_twice_is_named():
    one, two = tetrode(3).traces, tetrode(3, seed=1).traces
    with pytest.warns(SpikeGPDWarning, match="2 repeats 0.*stacked twice"):
        detect([one, two, one.copy()], stack="segments")
    assert detect([one, two], stack="segments").warnings == ()


@pytest.mark.parametrize("factor", [0.195, 1 / 0.195])
def test_a_step_of_gain_is_named_and_nothing_is_to_be_dropped(factor):
    traces = tetrode().traces - 2048.0
    traces[90_000:] *= factor
    (text,) = detect(traces).warnings
    assert "Most likely the gain changed" in text
    assert not re.search("blank|contact", text)


def test_louder_noise_under_the_same_spikes_is_no_lost_contact():
    traces = white_noise(12)
    traces[90_000:] *= 5
    texts = detect(plant(traces, train(12, 15), spike(), [60])).warnings
    assert [text for text in texts if "Most likely interference" in text and "blank" not in text]


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        (
            lambda x: (x + 32768).astype("u2").view("i2"),
            "unsigned samples are read as signed.*uint16",
        ),
        (lambda x: x.astype("i2").view("u2"), "likely signed samples are read as unsigned.* int16"),
        (
            lambda x: np.minimum(x + 32768, 32767).astype("i2"),
            "unsigned samples were cast to int16",
        ),
    ],
)
def test_samples_of_the_wrong_sign_are_named(stored, words):
    slow = 600 * np.sin(np.arange(60_000)[:, None] * 2 * np.pi * 7 / RATE)
    traces = stored(np.round(40 * white_noise(4, 2) + slow))
    for spikes in (detect(traces), stream(traces, range(0, 60_000, 1500), band="usual")):
        assert re.search(words, " ".join(spikes.warnings))


def test_an_amplifier_that_saturates_is_no_wrong_cast():
    traces = np.round(40 * white_noise(4, 2)).astype("i2")
    traces[20_000:40_000] = np.where(np.arange(20_000)[:, None] % 3000 < 1500, 32767, -32768)
    texts = " ".join(detect(traces).warnings)
    assert "saturated" in texts
    assert "signed" not in texts
