import json
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    RATE,
    RAW,
    assert_same,
    detect,
    f1,
    plant,
    sort,
    spike,
    tetrode,
    train,
    white_noise,
)

import spikegpd
from spikegpd.results import MASK_REASONS
from spikegpd.results._journal import Journal, read_journal
from spikegpd.workflows import _live
from spikegpd.workflows._spool import read_chunks

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
REPLAY = Path(__file__).parents[2] / "scripts/docs/replay.py"


@pytest.fixture
def start(tmp_path):
    started = []

    def launch(*arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE):
        line = [sys.executable, "-m", "spikegpd", "live", *arguments, "-o", "live.h5"]
        started.append(subprocess.Popen(line, cwd=tmp_path, stdin=stdin, stdout=stdout, stderr=-1))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.wait()


def until(process, seconds):
    while json.loads(process.stdout.readline())["time"] < seconds:
        pass


def spooled():
    with suppress(FileNotFoundError):  # as old files are deleted
        chunks = read_chunks(Path("live.h5.journal-samples"), 4)
        return max((chunk.start + len(chunk.samples) for chunk in chunks), default=0)
    return 0


def test_a_replay_through_a_pipe_gives_the_spikes_of_detect(start, raw_file):
    layout = ["sampling_rate=15000", "n_channels=4", "dtype=int16"]
    with subprocess.Popen(
        [sys.executable, REPLAY, raw_file, *layout, "--speed", "50"], stdout=-1
    ) as replay:
        out, err = start(
            "-", *RAW, "--channels", "3,1", "--gain", "0.5", stdin=replay.stdout
        ).communicate(timeout=200)
    expected = detect(tetrode().traces, channels=[3, 1], gain=0.5)
    assert [json.loads(line)["time"] for line in out.splitlines()] == expected.time.tolist()
    assert_same(spikegpd.load(raw_file.with_name("live.h5")), expected, skip=["source"])
    assert b"Hz, thresholds" in err
    assert not raw_file.with_name("live.h5.journal").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_growing_file_and_a_request_to_stop(start, tmp_path, number):
    content = tetrode().traces.tobytes()
    with (tmp_path / "growing.bin").open("wb", buffering=0) as file:
        file.write(content[:1_200_003])
        process = start("growing.bin", *RAW)
        until(process, 5)
        for at in range(1_200_003, len(content), 9999):
            file.write(content[at : at + 9999])
            time.sleep(0.002)
    process.send_signal(number)
    process.communicate(timeout=60)
    assert process.returncode == 0
    assert_same(spikegpd.load(tmp_path / "live.h5"), detect(tetrode().traces), skip=["source"])


def test_a_killed_run_keeps_the_band_that_it_chose(start, command, tmp_path):
    samples = train(20, 15)
    traces = plant(white_noise(20, 4), samples, spike(0.6), [2.5, 0, 0, 0])
    np.round(40 * traces).astype(np.int16).tofile(tmp_path / "slow.raw")
    process = start("slow.raw", *RAW)
    until(process, 13)
    process.kill()
    process.wait()
    assert command("live", "--recover", "-o", "live.h5")[0] == 0
    spikes = spikegpd.load("live.h5")
    assert spikes.settings["band"][1] < 2000
    assert f1(spikes, samples[samples < spikes.segment_lengths[0]]) > 0.9


def test_a_killed_run_is_recovered(start, raw_file, command):
    process = start("trial.raw", *RAW)
    until(process, 7)
    assert "still writing" in command("live", "--recover", "-o", "live.h5")[2]
    process.kill()
    process.wait()
    assert not Path("live.h5").exists()
    assert "--recover" in command("live", "trial.raw", *RAW, "-o", "live.h5")[2]
    assert command("live", "--recover", "-o", "live.h5")[0] == 0
    spikes, expected = spikegpd.load("live.h5"), detect(tetrode().traces)
    printed = expected.sample_index[expected.time < 7.992]
    np.testing.assert_array_equal(spikes.sample_index[: len(printed)], printed)
    assert spikes.source["cut_off"] >= 8
    assert "cut off" in spikes.warnings[0]


@pytest.mark.parametrize(
    ("seconds", "flags"),
    [
        (3, []),
        (27.3, []),
        (13.1, ["--low-latency"]),
        (21, ["--baseline", "0,5"]),
        (5, ["--units", "earlier.h5"]),
        (19, ["--units", "earlier.h5"]),
    ],
)
def test_a_kill_loses_under_a_second(start, command, seconds, flags):
    truth = tetrode(30)
    if "--units" in flags:
        earlier = sort(truth.traces)
        earlier.save("earlier.h5")
    process = start("-", *RAW, *flags, stdout=subprocess.DEVNULL)
    lead = round((seconds - 1.5) * RATE)
    process.stdin.write(truth.traces[:lead].tobytes())
    process.stdin.flush()
    while process.poll() is None and spooled() < lead:
        time.sleep(0.05)
    for chunk in np.split(truth.traces[lead:][:22_500], 30):  # the rest comes in real time
        time.sleep(0.05)
        process.stdin.write(chunk.tobytes())
        process.stdin.flush()
    process.kill()
    process.wait()
    Path("earlier.h5").unlink(missing_ok=True)
    status, _, err = command("live", "--recover", "-o", "live.h5")
    assert status == 0 and "cut off" in err
    spikes = spikegpd.load("live.h5")
    assert seconds - 1 < spikes.source["cut_off"] <= seconds
    assert spikes.observed_time[0] == pytest.approx(spikes.source["cut_off"], abs=0.01)
    assert f1(spikes, truth.sample_index[truth.sample_index < spikes.segment_lengths[0]]) > 0.96
    if "--units" in flags:
        for unit in earlier.unit_ids:
            own = earlier.sample_index[earlier.unit == unit]
            found = spikes.sample_index[spikes.unit == unit]
            assert f1(found, own[own < spikes.segment_lengths[0]]) > 0.93
    assert [path.name for path in Path().iterdir()] == ["live.h5"]


def test_a_journal_cut_anywhere_gives_its_whole_records(tmp_path):
    detector, path = spikegpd.StreamingDetector(15_000, 4, waveforms=True), tmp_path / "j"
    journal, counts = Journal(path, detector.push(np.zeros((0, 4)))), {}
    counts[path.stat().st_size] = 0
    for chunk in np.split(tetrode(30).traces, 6):
        journal.append(part := detector.push(chunk))
        counts[path.stat().st_size] = max(counts.values()) + len(part)
    journal.close()
    content = path.read_bytes()
    for size in np.linspace(min(counts), len(content), 17).astype(int):
        path.write_bytes(content[:size] + bytes(40))
        assert len(read_journal(path).result) == max(n for end, n in counts.items() if end <= size)


def test_falling_behind_is_said(command, raw_file, monkeypatch):
    monkeypatch.setattr(_live, "LAG_SECONDS", 0)
    status, _, err = command("live", raw_file, *RAW, "--idle-timeout", "0.01", "-o", "live.csv")
    assert status == 0
    assert "Falling behind" in err


@pytest.mark.parametrize(
    ("flags", "taken"),
    [([], "0246"), (["--channels", "CH3,0,CH5,ADC1"], "2048"), (["--channels", "2,4,6"], "246")],
)
def test_open_ephys_with_losses(command, flags, taken):
    zmq = pytest.importorskip("zmq")
    context, beats = zmq.Context(), []
    data, pulse = context.socket(zmq.XPUB), context.socket(zmq.REP)
    data.setsockopt(zmq.SNDHWM, 0)
    while True:
        port = data.bind_to_random_port("tcp://127.0.0.1")
        try:
            pulse.bind(f"tcp://127.0.0.1:{port + 1}")
            break
        except zmq.ZMQError:
            continue

    def publish():
        if not (data.poll(200_000) and pulse.poll(200_000)):
            return
        beats.append(pulse.recv_json())
        pulse.send(b"heartbeat received")
        for block, samples in enumerate(tetrode().traces.reshape(-1, 600, 4).astype("f4")):
            data.send_multipart([b"EVENT\0", b"{}"])
            for c in range(5):
                if (block, c) not in ((0, 0), (100, 2)) and not 200 <= block < 205:
                    content = {
                        "channel_num": 2 * c,
                        "channel_name": f"CH{2 * c + 1}" if c < 4 else "ADC1",
                        "num_samples": 600,
                        "sample_num": 600 * block,
                        "sample_rate": 15000.0,
                    }
                    header = json.dumps({"message_num": block % 7, "content": content}).encode()
                    data.send_multipart([b"DATA\0", header, samples[:, min(c, 3)].tobytes()])
        data.send_multipart([b"DATA\0", b"not JSON"])

    publisher = threading.Thread(target=publish, daemon=True)
    publisher.start()
    status, _, err = command(
        "live", f"tcp://127.0.0.1:{port}", "--idle-timeout", "2", "-o", "live.h5", *flags
    )
    publisher.join()
    context.destroy(0)
    assert status == 0, err
    spikes, masks = spikegpd.load("live.h5"), spikegpd.load("live.h5").masks
    assert beats[0]["type"] == "heartbeat"
    assert spikes.channel_names == tuple(taken)
    assert "2 (CH3)" in err and ("Left out 8 (ADC1)" in err) == (not flags)
    assert f1(spikes, tetrode()) > 0.95 or len(taken) < 4
    assert {MASK_REASONS[r] for r in masks.reason} == {"gap"}
    assert set(zip(masks.start, masks.stop, strict=True)) == {
        (0, 600),
        (60_000, 60_600),
        (120_000, 123_000),
    }
    assert any("could not be read" in text for text in spikes.warnings)


def test_a_wrong_layout_is_named(command, raw_file):
    err = command("live", raw_file, *RAW[:3], "3", *RAW[4:], "--idle-timeout", "0.01")[2]
    assert "channel count of 4" in err
