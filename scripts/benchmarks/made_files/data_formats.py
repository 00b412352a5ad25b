"""Arrays, tables and HDF5 layouts."""

import gzip
import struct
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat, wavfile

from made_files.truth import FLAT, LOST, RATE, RUN, TICKS, Made, X, makes, with_gap, written

ONLY_RATE = {"sampling_rate": RATE}


def rows(table: np.ndarray, between: str = "\t") -> list[str]:
    return [between.join(f"{value:.8g}" for value in row) for row in table.tolist()]


@makes("binary")
def flat(folder: Path) -> Made:
    return Made(written(folder / "a.raw", X.tobytes()), settings=FLAT)


@makes("binary/gzip")
def gzipped(folder: Path) -> Made:
    return Made(written(folder / "a.raw.gz", gzip.compress(X.tobytes(), mtime=0)), settings=FLAT)


@makes("npy")
def npy(folder: Path) -> Made:
    np.save(folder / "a.npy", X)
    return Made(folder / "a.npy", settings=ONLY_RATE)


@makes("wav")
def wav(folder: Path) -> Made:
    wavfile.write(folder / "a.wav", RATE, X)
    return Made(folder / "a.wav")


@makes("sound")
def flac(folder: Path) -> Made:
    import soundfile

    soundfile.write(folder / "a.flac", X, RATE)
    return Made(folder / "a.flac")


@makes("mda")
def mda(folder: Path) -> Made:
    written(folder / "params.json", f'{{"samplerate": {RATE}}}')
    written(folder / "geom.csv", "0,0\n0,20\n20,0\n20,20\n")
    return Made(written(folder / "a.mda", struct.pack("<5i", -4, 2, 2, 4, len(X)) + X.tobytes()))


@makes("mtscomp")
def compressed(folder: Path, stem: str = "a") -> Made:
    import mtscomp

    plain, packed = written(folder / f"{stem}.bin", X.tobytes()), folder / f"{stem}.cbin"
    options = {"chunk_duration": 0.03, "n_threads": 1, "check_after_compress": False, "quiet": True}
    layout = {"sample_rate": RATE, "n_channels": 4, "dtype": np.int16}
    mtscomp.compress(plain, packed, packed.with_suffix(".ch"), **layout, **options)
    plain.unlink()
    return Made(packed)


@makes("mat")
def matlab(folder: Path, compress: bool = False) -> Made:
    content = {"rec": {"signal": X, "sr": float(RATE), "note": "a"}}
    savemat(folder / "a.mat", content, do_compression=compress)
    return Made(folder / "a.mat")


makes("mat/compressed")(lambda folder: matlab(folder, compress=True))


@makes("mat/labchart")
def labchart_matlab(folder: Path) -> Made:
    """Two blocks in 16 bits, of which a fifth channel was off in both."""
    firsts = np.r_[1.0 + RUN * np.arange(8).reshape(2, 4).T, [[-1, -1]]]
    each = np.ones(firsts.shape)
    content = {
        "data": X.reshape(2, RUN, 4).transpose(0, 2, 1).reshape(1, -1) - 7,
        "datastart": firsts,
        "dataend": np.where(firsts > 0, firsts + RUN - 1, -1),
        "samplerate": RATE * each,
        "tickrate": [[RATE], [RATE]],
        "titles": np.array(["Nerve", "Left ", "B    ", "C    ", "Off  "]),
        "unittext": np.array(["V ", "mV"]),
        "unittextmap": 2 * each,
        "scaleunits": 0.5 * each,
        "scaleoffset": 7 * each,
        "blocktimes": [[739_000.5, 739_000.5 + 60 / 86_400]],
        "com": [[-1.0, 2, 500, 1, 2]],
        "comtext": np.array(["air ", "mint"]),
    }
    savemat(folder / "a.mat", content)
    return Made(folder / "a.mat", 0.5, "mV", (0, 60))


@makes("mat/older-labchart")
def older_labchart(folder: Path) -> Made:
    content = {"data_block1": X.T, "ticktimes_block1": 2 + np.arange(len(X)) / RATE}
    savemat(folder / "a.mat", content | {"units_block1": np.array(["V"] * 4)})
    return Made(folder / "a.mat", 1, "V", (2,))


@makes("text")
def text(folder: Path) -> Made:
    lines = ["time (s),a (uV),b (uV),c (uV),d (uV)", *rows(np.c_[TICKS / RATE, X], ",")]
    return with_gap(written(folder / "a.csv", "\n".join(lines) + "\n"), 1, "uV")


@makes("text/labchart")
def labchart_text(folder: Path) -> Made:
    content = ""
    for day, block in zip((45_000.5, 45_000.5 + 60 / 86_400), np.split(X, 2), strict=True):
        lines = rows(np.c_[np.arange(RUN) / RATE, block / 2])
        lines[500] += "\t#* mint" * (day > 45_000.5)
        content += (
            f"Interval=\t5e-05 s\nExcelDateTime=\t{day:.16e}\t15/03/2023 12:00:00\n"
            "TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tNerve\tLeft\tB\tC\n"
            "Range=" + "\t2.000 mV" * 4 + "\nUnitName=" + "\t*" * 4 + "\n" + "\n".join(lines) + "\n"
        )
    return Made(written(folder / "a.txt", content.replace("\n", "\r\n")), 0.5, "mV", (0, 60))


@makes("text/axon")
def axon_text(folder: Path) -> Made:
    header = ["ATF\t1.0", "2\t9", '"SweepStartTimesMS=0.000,1000.000"']
    header.append('"Signals="' + "".join(f'\t"IN {c % 4}"' for c in range(8)))
    header.append('"Time (s)"' + "".join(f'\t"Trace #{c // 4 + 1} (mV)"' for c in range(8)))
    lines = header + rows(np.c_[np.arange(RUN) / RATE, X[:RUN], X[RUN:]])
    return Made(written(folder / "a.atf", "\r\n".join(lines) + "\r\n"), 1, "mV", (0, 1))


@makes("hdf5")
def hdf5(folder: Path) -> Made:
    with h5py.File(folder / "a.h5", "w") as file:
        file["data"], file.attrs["fs"] = X, RATE
    return Made(folder / "a.h5")


@makes("hdf5/open-ephys-nwb")
def open_ephys_nwb(folder: Path) -> Made:
    with h5py.File(folder / "a.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.5.0"
        series = file.create_group("acquisition/Rhythm Data")
        series["data"], series["electrodes"], series["sync"] = X, np.arange(4), TICKS
        series["data"].attrs.update(conversion=0.195e-6, unit="volts")
        series["channel_conversion"], series["timestamps"] = [0.195e-6] * 4, 3 + TICKS / RATE
    return with_gap(folder / "a.nwb", 0.195, "uV", 3)


@makes("hdf5/mcs")
def multi_channel_systems(folder: Path) -> Made:
    numbers = [(name, "i8") for name in ("Exponent", "ADZero", "Tick", "ConversionFactor")]
    info = [(str(c), "V", -9, 0, 50, 250) for c in range(4)]
    with h5py.File(folder / "a.h5", "w") as file:
        stream = file.create_group("Data/Recording_0/AnalogStream/Stream_0")
        stream["ChannelData"] = X.T
        stream["InfoChannel"] = np.array(info, [("Label", "S4"), ("Unit", "S4"), *numbers])
        stream["ChannelDataTimeStamps"] = [[0, 0, RUN - 1], [50 * (RUN + LOST), RUN, 2 * RUN - 1]]
    return with_gap(folder / "a.h5", 0.25, "uV")


@makes("hdf5/kwik")
def kwik(folder: Path) -> Made:
    with h5py.File(folder / "a.kwd", "w") as file:
        for k, part in enumerate(np.split(X, 2)):
            take = file.create_group(f"recordings/{k}")
            take["data"], take["application_data/channel_bit_volts"] = part, [0.195] * 4
            take.attrs.update(sample_rate=RATE, start_time=k * RATE)
    return Made(folder / "a.kwd", 0.195, "uV", (0, 1))
