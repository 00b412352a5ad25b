"""Interleaved samples from a pipe, or from a file that is still being written."""

import os
import queue
import sys
import threading
import time
from io import FileIO
from pathlib import Path

import numpy as np

from spikegpd.errors import SpikeGPDError, warn
from spikegpd.readers._checks import parse_dtype
from spikegpd.readers.formats import SAMPLE, guess, layout_advice, stated_layout
from spikegpd.readers.live._source import PATIENCE_SECONDS, Chunk, LiveSource
from spikegpd.settings import ReaderSettings, flag

READ_BYTES = 1 << 18
POLL_SECONDS = 0.001
#: How long a recorder may take to create its file
APPEAR_SECONDS = 5.0


class Frames(LiveSource):
    """Turns bytes into frames (one sample of every channel), keeping a partial frame for later."""

    def __init__(self, settings: ReaderSettings) -> None:
        super().__init__(settings, ("dtype", "header_bytes"))
        if not (settings.sampling_rate and settings.n_channels and settings.dtype):
            missing = [
                k for k in ("sampling_rate", "n_channels", "dtype") if not getattr(settings, k)
            ]
            raise SpikeGPDError(
                f"Bare samples do not describe themselves. Give {', '.join(map(flag, missing))}."
            )
        self._dtype = parse_dtype(settings.dtype)
        self.sampling_rate = settings.sampling_rate
        self.channel_names = tuple(map(str, range(settings.n_channels)))
        self._frame = self._dtype.itemsize * settings.n_channels
        self._skip, self._rest, self._position = settings.header_bytes, b"", 0
        self._first: bytearray | None = bytearray()

    def _chunk(self, data: bytes) -> Chunk | None:
        data, self._skip = self._rest + data[self._skip :], max(self._skip - len(data), 0)
        n, channels = len(data) // self._frame, len(self.channel_names)
        self._rest, self._position = data[n * self._frame :], self._position + n
        samples = np.frombuffer(data, self._dtype, n * channels).reshape(n, channels)
        if self._first is not None:
            self._first += data[: n * self._frame]
            if len(self._first) >= SAMPLE * self._dtype.itemsize:
                self._judge_layout(bytes(self._first))
        return Chunk(self._position - n, samples) if n else None

    def _judge_layout(self, sample: bytes) -> None:
        self._first, channels = None, len(self.channel_names)
        if advice := layout_advice(guess(sample, self._dtype, channels), channels):
            warn(
                f"The input is read as {stated_layout(channels, self._dtype)}. {advice}",
                self.warnings,
            )

    def close(self) -> None:
        if self._rest:
            warn(
                f"The input ends {len(self._rest)} bytes into a frame, which is left out. If the "
                "recorder had finished, check the channel count and the dtype.",
                self.warnings,
            )


class Pipe(Frames):
    description = "flat binary from a pipe"

    def __init__(self, path: Path | None, settings: ReaderSettings) -> None:
        super().__init__(settings)
        if path is None and sys.stdin.isatty():
            raise SpikeGPDError("Standard input is a terminal. Pipe samples into the command.")
        self._pieces: queue.Queue[bytes | OSError] = queue.Queue(maxsize=64)
        # A thread does the waiting, as not every system can wait on a pipe with a time limit.
        threading.Thread(target=self._pump, args=(path,), daemon=True).start()

    def _pump(self, path: Path | None) -> None:
        try:
            # Python's own open is binary on Windows too, where os.open would change line ends.
            with (
                FileIO(sys.stdin.fileno(), closefd=False) if path is None else FileIO(path) as pipe
            ):
                while data := pipe.read(READ_BYTES):
                    self._pieces.put(data)
            self._pieces.put(b"")
        except OSError as error:
            self._pieces.put(error)

    def read(self) -> Chunk | None:
        try:
            data = self._pieces.get(timeout=PATIENCE_SECONDS)
        except queue.Empty:
            return None
        if isinstance(data, OSError):
            raise SpikeGPDError(f"Cannot read the pipe: {data}. Check the program that feeds it.")
        self.ended = not data
        return self._chunk(data)


class GrowingFile(Frames):
    description = "flat binary, read as it was written"

    def __init__(self, path: Path, settings: ReaderSettings) -> None:
        super().__init__(settings)
        deadline = time.monotonic() + APPEAR_SECONDS
        while not path.exists() and path.parent.is_dir() and time.monotonic() < deadline:
            time.sleep(PATIENCE_SECONDS)
        if not path.is_file():
            raise SpikeGPDError(f"There is no file {path}. Start the recording, then this command.")
        self.paths = (str(path.absolute()),)
        self._file = path.open("rb", buffering=0)

    def read(self) -> Chunk | None:
        if data := self._file.read(READ_BYTES):
            return self._chunk(data)
        if self.backlog() < 0:
            raise SpikeGPDError(
                f"{self.paths[0]} has shrunk, so it is a new recording. Start again."
            )
        time.sleep(POLL_SECONDS)
        return None

    def backlog(self) -> float:
        waiting = os.fstat(self._file.fileno()).st_size - self._file.tell()
        return waiting / self._frame / self.sampling_rate

    def close(self) -> None:
        if self.backlog() <= 0:
            super().close()
        self._file.close()
