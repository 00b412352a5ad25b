"""Sources whose samples are still being recorded."""

from pathlib import Path

from spikegpd.readers.live._source import Chunk, LiveSource
from spikegpd.settings import ReaderSettings

__all__ = ["Chunk", "LiveSource", "open_live"]


def open_live(address: str, settings: ReaderSettings) -> LiveSource:
    """Standard input for "-", the Open Ephys plugin for tcp://host:port, or else a growing file."""
    if address.startswith("tcp://"):
        from spikegpd.readers.live._open_ephys import OpenEphys

        return OpenEphys(address, settings)
    from spikegpd.readers.live._frames import GrowingFile, Pipe

    path = Path(address).expanduser()
    if address == "-" or path.is_fifo():
        return Pipe(None if address == "-" else path, settings)
    return GrowingFile(path, settings)
