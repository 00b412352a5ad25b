import struct
import wave

import numpy as np
import pytest
from compliance import check_recording, samples
from scipy.io import wavfile

from spikegpd import SpikeGPDError, SpikeGPDWarning
from spikegpd.readers import open_recording

X = samples() - 1000


def chunk(name, body, size=None):
    size = len(body) if size is None else size
    return name + struct.pack("<I", size) + body + b"\0" * (len(body) % 2)


def wav(path, *, code=1, size=None, magic=b"RIFF", before=b"", extension=b"", after=b""):
    form = chunk(b"fmt ", struct.pack("<HHIIHH", code, 4, 10_000, 80_000, 8, 16) + extension)
    body = b"WAVE" + before + form + chunk(b"data", X.tobytes(), size) + after
    path.write_bytes(chunk(magic, body, size))
    return path


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_pcm_complies(tmp_path, width):
    x = X.astype("<i4") * 256 ** (width - 1) // 8 if width < 4 else X.astype("<i4") << 20
    stored = (x + 128 * (width == 1)).view("u1").reshape(-1, 4)[:, :width]
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((4, width, 44_100, 0, "NONE", ""))
        file.writeframes(stored.tobytes())
    check_recording(open_recording(tmp_path / "a.wav"), [x], sampling_rate=44_100)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_floats_comply(tmp_path, dtype):
    x = (X / 1000).astype(dtype)
    wavfile.write(tmp_path / "a.wav", 48_000, x)
    check_recording(open_recording(tmp_path / "a.wav"), [x], sampling_rate=48_000)


def test_extensible_rf64_and_other_chunks(tmp_path):
    guid = bytes.fromhex("0100000000001000800000aa00389b71")
    sizes = chunk(b"ds64", struct.pack("<QQQI", X.nbytes + 72, X.nbytes, len(X), 0))
    for fields in [
        {"code": 0xFFFE, "extension": struct.pack("<HHI", 22, 16, 0) + guid},
        {"magic": b"RF64", "before": sizes, "size": 0xFFFFFFFF},
        {"before": chunk(b"JUNK", b"odd")},
    ]:
        path = wav(tmp_path / "a.wav", after=chunk(b"LIST", b"INFO" * 9), **fields)
        recording = open_recording(path)
        check_recording(recording, [X], sampling_rate=10_000)
        assert not recording.warnings


@pytest.mark.parametrize("size", [0, 800, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_header_that_was_never_finalised(tmp_path, size):
    with pytest.warns(SpikeGPDWarning, match="never finalised; its 5003 whole frames"):
        recording = open_recording(wav(tmp_path / "a.wav", size=size))
    np.testing.assert_array_equal(recording.read(), X)


def test_damaged_wav(tmp_path):
    path = wav(tmp_path / "a.wav")
    whole = path.read_bytes()
    path.write_bytes(whole[:-3])
    with pytest.warns(SpikeGPDWarning, match="truncated"):
        np.testing.assert_array_equal(open_recording(path).read(), X[:-1])
    for size in range(1, 52):
        path.write_bytes(whole[:size])
        with pytest.raises(SpikeGPDError):
            open_recording(path)
    with pytest.raises(SpikeGPDError, match="compressed as MP3"):
        open_recording(wav(path, code=0x55))


def test_real_wav(data):
    for path in (data / "formats/byb").glob("*.wav"):
        rate, x = wavfile.read(path)
        check_recording(open_recording(path), [x.reshape(len(x), -1)], sampling_rate=rate)


def mda(path, array, form="i"):
    head = struct.pack(f"<3i2{form}", -4, 2, 2 if form == "i" else -2, *array.shape)
    path.write_bytes(head + array.tobytes("F"))
    return path


@pytest.mark.parametrize(("array", "form"), [(X.T, "i"), (X.T, "q"), (X, "i")])
def test_mda_complies(tmp_path, array, form):
    path = mda(tmp_path / "raw.mda", array, form)
    with pytest.raises(SpikeGPDError, match="--sampling-rate"):
        open_recording(path)
    (tmp_path / "params.json").write_text('{"samplerate": 30000}')
    (tmp_path / "geom.csv").write_text("0,0\n0,20\n0,40\n0,60\n")
    recording = open_recording(path)
    check_recording(recording, [X], sampling_rate=3e4)
    assert recording.positions.tolist() == [[0, 0], [0, 20], [0, 40], [0, 60]]


def test_damaged_mda(tmp_path):
    path = mda(tmp_path / "raw.mda", X.T)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.warns(SpikeGPDWarning, match="5002 of its 5003 frames"):
        np.testing.assert_array_equal(open_recording(path, sampling_rate=1e4).read(), X[:-1])
    for size, text in [(-3, "channels are missing"), (15, "no whole MDA header")]:
        path.write_bytes(mda(path, X).read_bytes()[:size])
        with pytest.raises(SpikeGPDError, match=text):
            open_recording(path, sampling_rate=1e4)


def test_real_mda(data):
    path = data / "formats/mda/raw.mda"
    x = np.fromfile(path, "<f4", offset=20).reshape(4, -1).T
    check_recording(open_recording(path, sampling_rate=3e4), [x], sampling_rate=3e4)
