"""The files of acquisition systems."""

import json
import struct
from pathlib import Path

import h5py
import numpy as np

from made_files.data_formats import compressed
from made_files.truth import LOST, RATE, RUN, TICKS, Made, X, makes, with_gap, written


@makes("spikegadgets")
def spikegadgets(folder: Path, x: np.ndarray = X, ticks: np.ndarray = TICKS) -> Made:
    trodes = "".join(
        f'<SpikeNTrode id="{k + 1}" spikeScalingToUv="0.195"><SpikeChannel hwChan="{2 * k}"/>'
        f'<SpikeChannel hwChan="{2 * k + 1}"/></SpikeNTrode>'
        for k in range(2)
    )
    header = (
        f'<Configuration><GlobalConfiguration/><HardwareConfiguration samplingRate="{RATE}" '
        'numChannels="4"><Device name="MCU_IO" numBytes="1"/></HardwareConfiguration>'
        f'<SpikeConfiguration chanPerChip="4">{trodes}</SpikeConfiguration></Configuration>\n'
    )
    packets = np.zeros(len(x), [("sync", "u1"), ("io", "u1"), ("stamp", "<u4"), ("x", "<i2", 4)])
    packets["sync"], packets["stamp"], packets["x"] = 0x55, RATE + ticks, x
    return with_gap(written(folder / "a.rec", header.encode() + packets.tobytes()), 0.195, "uV", 1)


@makes("blackrock")
def blackrock(folder: Path, x: np.ndarray = X, ticks: np.ndarray = TICKS) -> Made:
    """With a PTP stamp on each sample. Its rates are 30 kHz over a whole number."""
    header = b"BRSMPGRP" + struct.pack("<BBI", 3, 0, 314 + 66 * 4) + b"raw".ljust(272, b"\0")
    header += struct.pack("<II8HI", 1, 10**9, 2024, 1, 1, 1, 1, 1, 1, 0, 4)
    for c in range(1, 5):
        header += b"CC" + struct.pack("<H", c) + f"chan{c}".encode().ljust(16, b"\0")
        header += struct.pack("<BB4h", 1, c, -32764, 32764, -8191, 8191) + b"uV".ljust(16, b"\0")
        header += struct.pack("<IIHIIH", 300, 1, 1, 7_500_000, 3, 1)
    packets = np.ones(len(x), [("mark", "u1"), ("ns", "<u8"), ("count", "<u4"), ("x", "<i2", 4)])
    packets["ns"], packets["x"] = np.round(5e9 + ticks * 1e9 / 30_000), x
    path = written(folder / "a.ns6", header + packets.tobytes())
    starts = (5, 5 + (RUN + LOST) / 30_000)
    return Made(path, 0.25, "uV", starts, {"sampling_rate": 30_000}, has_gap=True)


@makes("axona")
def axona(folder: Path) -> Made:
    """Only tetrode 3 is enabled."""
    lines = ["trial_date Monday, 1 Jan 2024", "trial_time 10:00:00", f"rawRate {RATE}"]
    lines += ["ADC_fullscale_mv 1500", *(f"gain_ch_{c} {1000 + 500 * (c // 4)}" for c in range(64))]
    lines += [f"collectMask_{k} {int(k == 3)}" for k in range(1, 17)]
    layout = [
        ("id", "S4"),
        ("number", "<u4"),
        ("head", "V24"),
        ("x", "<i2", (3, 64)),
        ("tail", "V16"),
    ]
    packets = np.zeros(len(X) // 3, layout)
    packets["id"], packets["number"] = b"ADU1", TICKS[::3] // 3
    packets["x"][:, :, :4] = X.reshape(-1, 3, 4)  # the slots of the channels 8 to 11
    written(folder / "a.bin", packets.tobytes())
    return with_gap(written(folder / "a.set", "\r\n".join(lines)), 1.5e6 / 2000 / 2**15, "uV")


@makes("tdt")
def tdt(folder: Path, stem: str = "Copied/Exp-1_Rat-1") -> Made:
    layout = "<i4,<i4,S4,<u2,<u2,<f8,<i8,<i4,<f4"
    marks = [(10, 0x8801, name, 0, 0, 1.7e9 + at, 0, 0, 0) for name, at in ((b"\1", 0), (b"\2", 1))]
    blocks = [
        (266, 0x8101, b"Wav1", k % 4 + 1, 0, 1.7e9 + tick / RATE, k * 1024, 0, RATE)
        for k, tick in enumerate(np.repeat(TICKS[::256], 4).tolist())
    ]
    index = np.array([(0, 0, b"", 0, 0, 0, 0, 0, 0), marks[0], *blocks, marks[1]], layout)
    store = {"StoreName": "Wav1", "HeadName": "Wav1", "Enabled": 1, "CircType": 0, "NumChan": 4}
    store |= {"StrobeMode": 0, "TankEvType": 0x8101, "NumPoints": 256, "DataFormat": 0}
    notes = "".join(
        f"NAME={k};TYPE=T;VALUE={v};\n" for k, v in (store | {"SampleFreq": RATE}).items()
    )
    written(folder / f"{stem}.Tbk", notes + "[STOREHDRITEM][USERNOTEDELIMITER]")
    written(folder / f"{stem}.Tdx", bytes(8))
    written(folder / f"{stem}.tev", (X / 2**20).astype("<f4").reshape(-1, 256, 4).mT.tobytes())
    return with_gap(written(folder / f"{stem}.tsq", index.tobytes()).parent, 2**-20, "V")


makes("tdt/tank")(lambda folder: tdt(folder, "Tank/B-1/Tank_B-1")._replace(path=folder / "Tank"))


@makes("brainvision")
def brainvision(folder: Path) -> Made:
    written(folder / "a.eeg", X.astype("<f4").tobytes())
    later = f"{(RUN + LOST) * 10**6 // RATE:06}"
    written(
        folder / "a.vmrk",
        "[Marker Infos]\nMk1=New Segment,,1,1,0,20240101100000000000\n"
        f"Mk2=New Segment,,{RUN + 1},1,0,20240101100000{later}\n",
    )
    header = (
        "[Common Infos]\nDataFile=a.eeg\nMarkerFile=a.vmrk\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=4\nSamplingInterval=50\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
    )
    header += "".join(f"Ch{c}=e{c},,0.1,uV\n" for c in range(1, 5))
    return with_gap(written(folder / "a.vhdr", header), 0.1, "uV")


@makes("neuronexus")
def neuronexus(folder: Path) -> Made:
    written(folder / "a_data.xdat", X.astype("<f4").tobytes())
    written(folder / "a_timestamp.xdat", (RATE + TICKS).astype("<i8").tobytes())
    status = {"samp_freq": RATE, "shape": X.shape, "timestamp_range": [RATE, 0], "t_range": [1, 2]}
    wires = {"chan_name": list("abcd"), "ntv_chan_name": list("abcd"), "chan_type": ["ai0"] * 4}
    facts = {"status": status | {"start_time": "2024-01-01T10:00:00"}}
    facts |= {"sapiens_base": {"biointerface_map": wires}}
    return with_gap(written(folder / "a.xdat.json", json.dumps(facts)), 1, "uV", 1)


@makes("neuralynx")
def neuralynx(folder: Path) -> Made:
    records = np.zeros(len(X) // 512, "<u8,<u4,<u4,<u4,(512,)<i2")
    records["f0"], records["f3"] = 5e6 + TICKS[::512] * 50, 512
    head = f"######## Neuralynx\r\n-SamplingFrequency {RATE}\r\n-ADBitVolts 0.0000005\r\n"
    head += "-InputInverted True\r\n"
    for c, column in enumerate(X.T):
        records["f4"] = column.reshape(-1, 512)
        written(folder / f"CSC{c}.ncs", head.encode().ljust(16_384, b"\0") + records.tobytes())
    return with_gap(folder, -0.5, "uV")


@makes("openephys-legacy")
def open_ephys_legacy(folder: Path) -> Made:
    records = np.zeros(len(X) // 1024, "<i8,<u2,<u2,(1024,)>i2,(10,)u1")
    records["f0"], records["f4"] = TICKS[::1024], [*range(9), 255]
    for c, column in enumerate(X.T, 1):
        head = f"header.format = 'Open Ephys Data Format';header.channel = 'CH{c}';"
        head += f"header.sampleRate = {RATE};header.bitVolts = 0.5;"
        records["f3"] = column.reshape(-1, 1024)
        written(folder / f"100_CH{c}.continuous", head.encode().ljust(1024) + records.tobytes())
    return with_gap(folder, 0.5, "uV")


@makes("openephys")
def open_ephys(folder: Path) -> Made:
    samples = written(folder / "continuous/Board/continuous.dat", X.tobytes())
    np.save(samples.with_name("sample_numbers.npy"), TICKS.astype("<i8"))
    channels = [{"channel_name": f"CH{c}", "bit_volts": 0.195} for c in range(1, 5)]
    entry = {"folder_name": "Board/", "sample_rate": RATE, "channels": channels}
    written(folder / "structure.oebin", json.dumps({"continuous": [entry]}))
    return with_gap(folder, 0.195, "uV")


@makes("plexon")
def plexon(folder: Path) -> Made:
    head = bytearray(b"PLEX" + struct.pack("<i", 106)).ljust(7504, b"\0")
    struct.pack_into("<12I", head, 136, 2 * RATE, 0, 0, 4, 0, 0, 2024, 1, 1, 10, 0, 0)
    struct.pack_into("<B2xH", head, 203, 16, 4096)
    for c in range(4):
        head += struct.pack("<32s5i", f"WB{c}".encode(), c, RATE, 1, 1, 500).ljust(296, b"\0")
    for tick, block in zip(TICKS[::512], np.split(X, len(X) // 512), strict=True):
        for c, column in enumerate(block.T):
            head += struct.pack("<hHIhhHH", 5, 0, 2 * tick, c, 0, 1, 512) + column.tobytes()
    return with_gap(written(folder / "a.plx", bytes(head)), 4096 / 2**15 / 500, "mV")


def spikeglx_meta(path: Path, n: int, rate: int = RATE, bank: int = 0, **more: object) -> None:
    """Of a Neuropixels 1.0 probe, of which the first n channels are saved."""
    meta = {"typeThis": "imec", "imSampRate": rate, "nSavedChans": n, "imAiRangeMax": 0.6}
    meta |= {"imDatPrb_type": 0, "imDatPrb_pn": "PRB_1_4_0480_1", "firstSample": rate}
    meta |= {"snsApLfSy": f"{n},0,0", "acqApLfSy": "384,384,1", "snsSaveChanSubset": f"0:{n - 1}"}
    meta["~imroTbl"] = "(0,384)" + "".join(f"({c} {bank} 0 500 250 1)" for c in range(384))
    meta["~snsChanMap"] = "(384,384,1)" + "".join(f"(AP{c};{c}:{c})" for c in range(n))
    written(path.with_suffix(".meta"), "".join(f"{k}={v}\n" for k, v in (meta | more).items()))


@makes("spikeglx")
def spikeglx(folder: Path) -> Made:
    spikeglx_meta(path := written(folder / "r_g0_t0.imec0.ap.bin", X.tobytes()), 4)
    return Made(path, 0.6e6 / 512 / 500, "uV", (1,))


@makes("spikeglx/mtscomp")
def compressed_spikeglx(folder: Path) -> Made:
    return spikeglx(folder)._replace(path=compressed(folder, "r_g0_t0.imec0.ap").path)


@makes("neuroscope")
def neuroscope(folder: Path) -> Made:
    facts = {"nBits": 16, "nChannels": 4, "samplingRate": RATE, "voltageRange": 20}
    tags = "".join(f"<{k}>{v}</{k}>" for k, v in (facts | {"amplification": 1000}).items())
    written(
        folder / "a.xml", f"<parameters><acquisitionSystem>{tags}</acquisitionSystem></parameters>"
    )
    return Made(written(folder / "a.dat", X.tobytes()), 20 / 2**16, "mV")


@makes("maxwell")
def maxwell(folder: Path) -> Made:
    layout = [("channel", "i4"), ("electrode", "i4"), ("x", "f8"), ("y", "f8")]
    with h5py.File(folder / "a.raw.h5", "w") as file:
        file["version"] = [b"20190530"]
        file.create_group("data_store")
        take = file.create_group("wells/well000/rec0000")
        take["groups/routed/raw"], take["groups/routed/channels"] = X.T, np.arange(4)
        take["groups/routed/frame_nos"], take["settings/lsb"] = 777 + TICKS, [2e-6]
        take["settings/mapping"] = np.array([(c, c, 17.5 * c, 0) for c in range(4)], layout)
    return with_gap(folder / "a.raw.h5", 2, "uV")
