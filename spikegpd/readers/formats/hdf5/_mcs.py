"""Multi Channel Systems HDF5: one analog stream, through all the recordings that share it."""

from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np

from spikegpd.errors import SpikeGPDError, some, warn
from spikegpd.readers._checks import refuse_others
from spikegpd.readers._lines import Line, moved, with_others
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._choice import choose_stream
from spikegpd.readers.formats._h5 import child, is_array, natural, number, text
from spikegpd.readers.formats.hdf5._mcs_lines import other_lines
from spikegpd.readers.formats.hdf5._mcs_streams import FIELDS, channel_table, rows_of, spans_of
from spikegpd.readers.formats.hdf5._recording import DatasetRange, H5Recording
from spikegpd.settings import ReaderSettings, flag


class McsRecording(H5Recording):
    #: The file, the stream, and for each segment its recording and the seconds added to its times
    origin: tuple[Path, str, list[tuple[str, float]]]

    def _lines(self, segment: int) -> dict[str, Line]:
        path, stream, takes = self.origin
        take, shift = takes[segment]
        start = float(self.segment_starts[segment]) - shift
        others = [
            (of, name, moved(line, start)) for of, name, line in other_lines(path, take, stream)
        ]
        return with_others(super()._lines(segment), others)


def read(path: Path, file: h5py.File, settings: ReaderSettings) -> Recording | None:
    """Open an analog stream, or return None if this is not a Multi Channel Systems file.

    The default is the electrode stream with the highest rate, unfiltered in preference to filtered.
    """
    root = child(file, "Data") if "Data" in list(file) else None
    if not isinstance(root, h5py.Group) or (settings.dataset and not settings.stream):
        return None
    streams: dict[str, dict[str, h5py.Group]] = {}
    for take in sorted((key for key in root if str(key).startswith("Recording_")), key=natural):
        analog = child(root, f"{take}/AnalogStream")
        for name in sorted(analog, key=natural) if isinstance(analog, h5py.Group) else ():
            if is_array(data := child(analog, f"{name}/ChannelData")) and data.ndim == 2:
                streams.setdefault(name, {})[take] = child(analog, name)
    if not streams:
        if "McsHdf5ProtocolType" not in file.attrs:
            return None
        raise SpikeGPDError(
            f"{path} is a Multi Channel Systems file with no continuous analog stream. "
            "Export it again with its raw electrode data."
        )
    refuse_others(settings, ("format", "stream"), f"{path}, a Multi Channel Systems file")
    merits, words = {}, {}
    for name, takes in streams.items():
        stream = next(iter(takes.values()))
        info = channel_table(stream)
        kind, label = (text(stream.attrs.get(key)) for key in ("DataSubType", "Label"))
        merits[name] = (kind != "Electrode", info["Tick"][0], "filter" in label.lower(), -len(info))
        words[name] = f"{kind or 'analog'}, {len(info)} channels at {1e6 / info['Tick'][0]:g} Hz"
    ranked = {name: words[name] for name in sorted(merits, key=merits.__getitem__)}
    name = choose_stream(ranked, settings.stream, str(path))
    recording = _stream(path, name, streams[name])
    ticks = number(root.attrs.get("DateInTicks"))  # 100 ns since the year 1
    if ticks and 0 < ticks < 3e18:
        began = datetime.min + timedelta(seconds=ticks // 1e7)
        recording.metadata["session_start_time"] = began.isoformat()
    return recording


def _stream(path: Path, name: str, takes: dict[str, h5py.Group]) -> Recording:
    what = f"{name} in {path}"
    info = channel_table(next(iter(takes.values())))
    pieces, names, starts, origins, notes, unlike = [], [], [], [], [], []
    for take, stream in takes.items():
        own, data = channel_table(stream), child(stream, "ChannelData")
        if not all(np.array_equal(own[key], info[key]) for key in FIELDS):
            unlike.append(take)
            continue
        rows = rows_of(own)
        if not 0 <= min(rows) <= max(rows) < len(data):
            raise SpikeGPDError(f"{what} lists channels that its data lack. Export it again.")
        spans, cut = spans_of(stream, data.shape[1], float(info["Tick"][0]))
        if cut:
            notes.append(f"{take} of {what} is truncated; its whole frames are read.")
        if len(spans) > 1:
            notes.append(f"{take} of {what} has gaps, which give {len(spans)} segments.")
        began = number(stream.parent.parent.attrs.get("TimeStamp")) or 0.0
        # Timestamps earlier than the recording's own TimeStamp are taken as relative to it.
        shift = began if spans and spans[0][0] < began else 0.0
        for i, (time, start, stop) in enumerate(spans):
            pieces.append(DatasetRange(data, start, stop, rows))
            names.append(take if len(spans) == 1 else f"{take}/{i}")
            starts.append((time + shift) / 1e6)
            origins.append((take, shift / 1e6))
    if not pieces:
        raise SpikeGPDError(f"{what} holds no samples. Choose another {flag('stream')}.")
    if unlike:
        notes.append(f"Left out {some(unlike)} of {what}, whose channels, rate or gains differ.")
    units = [text(unit) for unit in info["Unit"]]
    exponents = info["Exponent"] + np.array([6.0 * (unit == "V") for unit in units])
    gains = info["ConversionFactor"] * 10.0**exponents
    recording = McsRecording(
        pieces,
        True,
        f"Multi Channel Systems HDF5, {name}",
        sampling_rate=1e6 / float(info["Tick"][0]),
        channel_names=[text(label) for label in info["Label"]],
        channel_units=["uV" if unit == "V" else unit for unit in units],
        gains=gains,
        offsets=0.0 - info["ADZero"] * gains,
        segment_names=names,
        segment_starts=starts,
    )
    recording.origin = path, name, origins
    for note in notes:
        warn(note, recording.warnings)
    return recording
