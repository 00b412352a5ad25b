import gzip

import numpy as np
import pytest
from helpers import locust_trial, tetrode
from scipy.signal import lfilter

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning

pytestmark = pytest.mark.filterwarnings("error::spikegpd.SpikeGPDWarning")


def noise(n, memory=0.7, shared=0.0, length=3080, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(length, n)) * (1 - shared) ** 0.5
    x += rng.normal(size=(length, 1)) * shared**0.5
    return 30 * lfilter([1], [1, -memory], x, axis=0)


@pytest.fixture
def opened(tmp_path):
    def run(x, n_channels, dtype, **settings):
        (tmp_path / "a.raw").write_bytes(x if isinstance(x, bytes) else x.tobytes())
        layout = {"sampling_rate": 15_000, "n_channels": n_channels, "dtype": dtype}
        return spikegpd.open_recording(tmp_path / "a.raw", **layout, **settings)

    return run


@pytest.mark.parametrize("shared", [0, 0.5])
@pytest.mark.parametrize(("true", "stated"), [(385, 384), (4, 8), (8, 4), (4, 1), (1, 4), (32, 64)])
def test_a_wrong_count(opened, true, stated, shared):
    x = noise(true, shared=shared, length=3072).astype("int16")
    with pytest.warns(SpikeGPDWarning, match=rf"channel count of {true}\b"):
        assert len(opened(x, stated, "int16").warnings) == 1


def test_offsets_alone_show_the_count(opened):
    x = noise(385, memory=0, length=384) + np.random.default_rng(1).normal(0, 50, 385)
    with pytest.warns(SpikeGPDWarning, match="385, as with a sync channel"):
        opened(x.astype("int16"), 384, "int16")


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize(
    ("true", "offset", "stated"),
    [
        ("float32", 0, "int16"),
        ("float32", 2048, "int16"),
        ("float64", 0, "int16"),
        ("int16", 0, "float32"),
        ("int16", 2048, "float32"),
        ("uint16", 32768, "int16"),
        ("int16", 0, "uint16"),
        (">i2", 0, "int16"),
        ("int16", 2048, ">i2"),
        (">f4", 0, "float32"),
    ],
)
def test_a_wrong_type(opened, true, offset, stated, rounded):
    x = noise(4) + offset
    with pytest.warns(SpikeGPDWarning, match=f"suggest the dtype {true}"):
        opened((x.round() if rounded else x).astype(true), 4, stated)


@pytest.mark.parametrize("n", [1, 2, 4, 8, 384])
@pytest.mark.parametrize("memory", [-0.5, 0, 0.95])
@pytest.mark.parametrize("shared", [0, 0.9, 1])
def test_right_layouts_raise_no_doubt(opened, n, memory, shared):
    x = noise(n, memory, shared, length=400 if n > 8 else 3000)
    dead = x * (np.arange(n) % 3 > 0)
    for values, dtype in [
        *((y, "int16") for y in (x, dead, x / 40, x + 16_000, (x // 8) * 256)),
        (x + 32_768, "uint16"),
        (x, ">i2"),
        (x * 1e-6, "float32"),
        (np.where(x > 0, x, np.nan), "float64"),
    ]:
        opened(values.astype(dtype), n, dtype)
    opened(np.tile(x, 2).astype("int16"), 2 * n, "int16")
    opened(x.T.astype("int16"), n, "int16", channels_first=True)


def test_tones_and_full_scale_noise_raise_no_doubt(opened):
    for period in (10, 15, 300):
        tone = 3000 * np.sin(np.arange(3080) * 2 * np.pi / period)[:, None]
        for n in (1, 4):
            opened((tone + noise(n)).astype("int16"), n, "int16")
    for dtype in ("int8", "uint8", "int16", "int32", "int64"):
        opened(np.random.default_rng(0).bytes(64_000), 4, dtype)


def test_a_simulation_by_spikeinterface_raises_no_doubt(opened):
    si = pytest.importorskip("spikeinterface.core")
    for n in (4, 32):
        source, _ = si.generate_ground_truth_recording([1.0], num_channels=n, seed=0)
        opened((source.get_traces() / 0.195).astype("int16"), n, "int16")


def test_a_misfit_names_the_one_layout(opened):
    with pytest.raises(SpikeGPDError, match=r"does not fit 384 .* suggest a channel count of 385,"):
        opened(noise(385, length=301).astype("int16"), 384, "int16")


def test_truncation_is_named(opened):
    with pytest.raises(SpikeGPDError, match="truncated.*last 5 bytes.*3,079 whole frames"):
        opened(noise(4).astype("int16").tobytes()[:-3], 4, "int16")


def test_the_result_keeps_the_doubt(opened):
    packed = gzip.compress(tetrode().traces[:30_000].astype("float32").tobytes(), 1)
    with pytest.warns(SpikeGPDWarning):
        spikes = spikegpd.detect(opened(packed, 4, "int16"))
    assert any("the dtype float32" in text for text in spikes.warnings)


def test_the_locust_recordings(opened, data):
    x = locust_trial(data)
    for start in range(0, 400_000, 20_000):
        opened(x[start : start + 20_000], 4, "int16")
    for path in data.glob("locust/Locust_?.dat.gz"):
        opened(path.read_bytes(), 1, "float64")
    for stated in (1, 2, 8):
        with pytest.warns(SpikeGPDWarning, match="channel count of 4"):
            opened(x, stated, "int16")
    with pytest.raises(SpikeGPDError, match="truncated"):
        opened(x.tobytes()[:-2], 4, "int16")
