"""A probe and a board with separate clocks, which both save one sync wave.

True time is the probe's, in seconds from its first sample.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from made_files.truth import written

PROBE, BOARD = "Neuropix-PXI-100.ProbeA-AP", "NI-DAQmx-103.PXIe-6341"
PROBE_RATE, PULSE_S = 30_000, 0.1


@dataclass
class Rig:
    seconds: float
    onsets: np.ndarray
    #: Rows of the rise and the fall of each cycle of the wave that each device saw
    probe_wave: np.ndarray
    board_wave: np.ndarray
    board_rate: int = 10_000
    #: The true time of the board's first sample, and the seconds it gains each second
    offset: float = 0.085
    drift: float = 33e-6
    #: The amplitude of a slow change in its drift
    wander: float = 0.0
    #: The true time at which it loses samples without counting them, and how many seconds
    step: tuple[float, float] = (np.inf, 0.0)
    first_samples: tuple[int, int] = field(default=(210_069_564, 70_265_001))

    def on_board(self, seconds: np.ndarray) -> np.ndarray:
        """The board's seconds from its first sample."""
        wandered = self.wander * 3600 / (2 * np.pi) * (1 - np.cos(2 * np.pi * seconds / 3600))
        lost = self.step[1] * (seconds > self.step[0])
        return np.asarray((seconds - self.offset) * (1 + self.drift) + wandered - lost)

    @property
    def pulses(self) -> np.ndarray:
        return np.asarray(self.onsets[:, None] + [0, PULSE_S])


def wave(seconds: float, period: float = 1.0, phase: float = 0.3) -> np.ndarray:
    return np.asarray(np.arange(phase - period, seconds, period)[:, None] + [0, period / 2])


def plain_rig(seconds: float = 20.0, **more: object) -> Rig:
    both = wave(seconds)
    return Rig(seconds, np.arange(1.45, seconds - 1, 1.7), both, both, **more)  # type: ignore[arg-type]


def random_rig(rng: np.random.Generator, seconds: float, fault: str = "") -> Rig:
    """`fault` is "lost edges", "stray edges", "long loss", "step", "irregular" or none."""
    cycles = wave(seconds, phase=rng.random())
    if fault == "irregular":
        rises = np.cumsum(rng.uniform(0.1, 1.5, int(2 * seconds) + 9))
        cycles = rises[rises < seconds, None] + np.array([0, 0.05])
    seen = [cycles, cycles]
    for k in range(2):
        if fault == "lost edges":
            seen[k] = cycles[rng.random(len(cycles)) > rng.uniform(0, 0.4)]
        if fault == "long loss":
            start = rng.uniform(-0.1, 1) * seconds
            seen[k] = cycles[(cycles[:, 0] < start) | (cycles[:, 0] > start + 0.3 * seconds)]
        if fault == "stray edges":
            after = cycles[rng.random(len(cycles)) < rng.uniform(0, 0.5), 1]
            stray = (after + rng.uniform(0.02, 0.48, len(after)))[:, None] + [0, 0.001]
            seen[k] = np.sort(np.r_[cycles, stray], axis=0)
    onsets = np.cumsum(rng.uniform(0.5, 3 + seconds / 50, int(2 * seconds))) + 0.5
    return Rig(
        seconds,
        onsets[onsets < seconds - 1],
        *seen,
        board_rate=int(rng.choice([5000, 10_000, 25_000, 30_000])),
        offset=rng.uniform(-0.2, 0.2),
        drift=rng.uniform(-150e-6, 150e-6),
        wander=rng.uniform(-0.5e-6, 0.5e-6),
        step=(rng.uniform(0, seconds), rng.uniform(0.002, 0.1) * (fault == "step")),
    )


def _level(intervals: np.ndarray, length: int, rate: float) -> np.ndarray:
    return np.asarray(intervals.ravel().searchsorted(np.arange(length) / rate, "right") % 2)


def spikeglx_pair(folder: Path, rig: Rig, take: str = "r_g0_t0", **board_meta: object) -> Path:
    """The stimuli are on XD0:2. The wave is on XD0:0, and on XA1 too."""
    length = round(rig.seconds * PROBE_RATE)
    noise = np.random.default_rng(0).normal(0, 8, length)
    probe: dict[str, object] = {"typeThis": "imec", "imSampRate": PROBE_RATE, "imAiRangeMax": 0.6}
    probe |= {"~imroTbl": "(0,1)(0 0 0 500 250 1)", "~snsChanMap": "(1,0,1)(AP0;0:0)(SY0;1:1)"}
    probe |= {"firstSample": rig.first_samples[0]}
    board = {"typeThis": "nidq", "niSampRate": rig.board_rate, "niAiRangeMax": 5}
    board |= {"~snsChanMap": "(0,0,2,1)(XA1;1:0)(XD0;2:1)", "syncNiChanType": 0, "syncNiChan": 0}
    board |= {
        "firstSample": round(rig.first_samples[0] / PROBE_RATE * rig.board_rate * (1 + rig.drift))
    }
    sync, stimuli = (
        _level(rig.on_board(own), round(rig.seconds * rig.board_rate), rig.board_rate)
        for own in (rig.board_wave, rig.pulses)
    )
    for name, meta, samples in (
        ("imec0.ap", probe, np.c_[noise, 64 * _level(rig.probe_wave, length, PROBE_RATE)]),
        ("nidq", board | board_meta, np.c_[20_000 * sync, sync + 4 * stimuli]),
    ):
        written(folder / f"{take}.{name}.bin", samples.astype("<i2").tobytes())
        rows = (meta | {"nSavedChans": 2}).items()
        written(folder / f"{take}.{name}.meta", "".join(f"{k}={v}\n" for k, v in rows))
    return folder


def open_ephys_pair(folder: Path, rig: Rig, stamped_from: float = np.inf) -> Path:
    """The stimuli are on the board's TTL2. Timestamps are -1 before `stamped_from` seconds.

    The samples are a sparse file of zeros. Without timestamps, only the first are numbered.
    """
    structure: dict[str, list[object]] = {"continuous": [], "events": []}
    fine = np.arange(-1, rig.seconds + 1, 0.01)
    for name, rate, first, lines, own_seconds in (
        (PROBE, PROBE_RATE, rig.first_samples[0], [rig.probe_wave], lambda seconds: seconds),
        (BOARD, rig.board_rate, rig.first_samples[1], [rig.board_wave, rig.pulses], rig.on_board),
    ):
        length = round(rig.seconds * rate)
        samples = written(folder / "continuous" / name / "continuous.dat", b"")
        with samples.open("r+b") as file:
            file.truncate(2 * length)
        edges = np.ceil(own_seconds(np.concatenate([own.ravel() for own in lines])) * rate)
        states = np.concatenate([np.tile([k, -k], len(own)) for k, own in enumerate(lines, 1)])
        order = [k for k in edges.argsort() if 0 <= edges[k] < length]
        (events := folder / "events" / name / "TTL").mkdir(parents=True)
        np.save(events / "states.npy", states[order].astype("<i2"))
        numbered = np.arange(length if stamped_from < np.inf else 100)
        for place, numbers in ((samples.parent, numbered), (events, edges[order])):
            true = np.interp(numbers / rate, own_seconds(fine), fine)
            np.save(place / "sample_numbers.npy", first + numbers.astype("<i8"))
            np.save(place / "timestamps.npy", np.where(true < stamped_from, -1, 500 + true))
        entry = {"sample_rate": rate, "stream_name": name.partition(".")[2]}
        channels = [{"channel_name": "AI0" if name == BOARD else "AP1", "bit_volts": 0.195}]
        structure["continuous"].append(entry | {"folder_name": f"{name}/", "channels": channels})
        structure["events"].append(entry | {"folder_name": f"{name}/TTL/"})
    written(folder / "structure.oebin", json.dumps(structure))
    return folder
