"""The formats that neo can only load whole."""

from pathlib import Path
from typing import Any

import numpy as np

from spikegpd._support.imports import optional
from spikegpd.errors import SpikeGPDError, relayed, warn
from spikegpd.readers._checks import decoding, needed_rate
from spikegpd.readers._recording import Recording
from spikegpd.readers.objects import open_neo
from spikegpd.settings import ReaderSettings, flag

MAX_BYTES = 2 << 30
#: For each version of an Igor wave, the bytes that its checksum covers
_IGOR_HEADERS = {1: 134, 2: 142, 3: 146, 5: 384}


def is_igor_wave(head: bytes) -> bool:
    for order in "<>":
        words = np.frombuffer(head[: len(head) // 2 * 2], f"{order}u2")
        size = _IGOR_HEADERS.get(int(words[0]) if len(words) else 0, np.inf)
        # A quiet signal may pass the checksum by chance. A real header, which holds a name and
        # sizes, has more varied bytes.
        if size <= len(head) and words[: int(size) // 2].sum() % 65536 == 0:
            return len(set(head[: int(size)])) > 16 and head[: int(size)].count(0) > size / 3
    return False


def open_igor(path: Path, settings: ReaderSettings) -> Recording:
    from neo.io import IgorIO

    optional("igor2", "igor")
    reader = IgorIO("any.pxp" if path.suffix.lower() == ".pxp" else "any.ibw")
    reader.filename = path  # the constructor insists on an Igor extension
    recording = _loaded(path, "Igor", reader, settings)
    if recording.n_channels > 1:
        warn(
            f"The {recording.n_channels} waves or columns of {path} are read as channels. If they "
            f"are sweeps, choose one with {flag('channels')}.",
            recording.warnings,
        )
    return recording


def open_elphy(path: Path, settings: ReaderSettings) -> Recording:
    from neo.io import ElphyIO

    return _loaded(path, "Elphy", ElphyIO(str(path)), settings)


def open_brainware(path: Path, settings: ReaderSettings) -> Recording:
    from neo.io import BrainwareDamIO

    block = _block(path, "BrainWare", BrainwareDamIO(str(path)))
    for signal in (signal for segment in block.segments for signal in segment.analogsignals):
        # neo gives each sweep a rate of 1 Hz, as the file states none.
        signal.sampling_rate = needed_rate(settings, str(path)) * signal.sampling_rate.units
        signal.t_start = 0 / signal.sampling_rate
    return _described(open_neo(block, settings.stream), "BrainWare")


def _loaded(path: Path, title: str, reader: Any, settings: ReaderSettings) -> Recording:
    block = _block(path, title, reader)
    with decoding(path, title):
        return _described(open_neo(block, settings.stream), title)


def _block(path: Path, title: str, reader: Any) -> Any:
    if path.stat().st_size > MAX_BYTES:
        raise SpikeGPDError(
            f"{path} can only be loaded whole, and is over the limit of {MAX_BYTES >> 30} GB. "
            "Export it as HDF5 or flat binary."
        )
    with decoding(path, title), relayed("neo", f"On {path}: "):
        return reader.read_block()


def _described(recording: Recording, title: str) -> Recording:
    recording.description = f"{title}, loaded whole"
    return recording
