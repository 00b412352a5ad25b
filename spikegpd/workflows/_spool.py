"""The latest samples of a live run, kept on disk until their spikes are in the journal.

The spool's folder holds the run's setup, and the samples in numbered files, which have the
journal's format of records.
"""

import json
import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import warn
from spikegpd.readers import Chunk, Recording
from spikegpd.results import Spikes, load, of_spikes, read_records, write_record
from spikegpd.settings import DetectionSettings

#: The seconds of signal in each file. Files are only deleted whole.
FILE_SECONDS = 4.0
#: The seconds that are kept from before the settled sample, for a new detector to calibrate on
CONTEXT_SECONDS = 12.0
SETUP = "setup.json"
#: A record's header: the index of its first sample, and the dtype of its values
_HEAD = struct.Struct("<q4s")


def spool_of(journal: Path) -> Path:
    return journal.with_name(journal.name + "-samples")


class Spool:
    def __init__(
        self, folder: Path, stream: Recording, settings: DetectionSettings, units: Spikes | None
    ) -> None:
        self._folder = folder
        self._rate = stream.sampling_rate
        self._file: BinaryIO | None = None
        self._starts: list[int] = []  # the first sample of each file that is kept
        self._failed = False
        clear(folder)
        folder.mkdir(exist_ok=True)
        thresholds = None if settings.thresholds is None else load(settings.thresholds)
        for name, earlier in (("units", units), ("thresholds", thresholds)):
            if earlier is not None:  # copy them, as the originals may be gone at a recovery
                of_spikes(earlier, np.arange(0)).save(folder / f"{name}.h5")
        plain = settings.model_dump(mode="json", exclude={"thresholds", "events", "onsets"})
        setup = {"gains": stream.gains.tolist(), "groups": stream.channel_groups, "settings": plain}
        (folder / SETUP).write_text(
            json.dumps(setup | {"given": sorted(settings.model_fields_set)})
        )

    def append(self, samples: Array, start: int) -> None:
        """Write a chunk of samples. If that fails, as on a full disk, warn and stop spooling."""
        if self._failed:
            return
        try:
            if self._file is None or start - self._starts[-1] >= FILE_SECONDS * self._rate:
                self.close()
                self._file = self._path(start).open("xb")
                self._starts.append(start)
            head = _HEAD.pack(start, samples.dtype.str.encode())
            write_record(self._file, head + samples.tobytes())
        except OSError as error:
            self._failed = True
            self.close()
            clear(self._folder)
            warn(
                f"The latest samples cannot be kept ({error}), so a kill would lose a few seconds."
            )

    def forget(self, settled: int) -> None:
        while len(self._starts) > 1 and self._starts[1] <= settled - CONTEXT_SECONDS * self._rate:
            try:
                self._path(self._starts[0]).unlink(missing_ok=True)
            except (
                PermissionError
            ):  # on Windows, if the file is open elsewhere; the next call tries again
                return
            del self._starts[0]

    def sync(self) -> None:
        """Flush the newest two files to disk against a power cut. Another thread may call this."""
        for start in self._starts[-2:]:
            with suppress(OSError), self._path(start).open("rb+") as stream:
                os.fsync(stream.fileno())

    def close(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()

    def _path(self, start: int) -> Path:
        return self._folder / f"{start:020}.samples"


def read_setup(folder: Path) -> dict[str, Any] | None:
    """The run's gains, groups and settings, or None if they cannot be read.

    The keys "units" and "thresholds" hold the paths of the saved copies, if these were given.
    """
    try:
        setup: dict[str, Any] = json.loads((folder / SETUP).read_bytes())
    except (OSError, ValueError):
        return None
    return setup | {path.stem: path for path in folder.glob("*.h5")}


def read_chunks(folder: Path, n_channels: int) -> Iterator[Chunk]:
    for path in sorted(folder.glob("*.samples")):
        with path.open("rb") as stream:
            for record in read_records(stream):
                start, kind = _HEAD.unpack_from(record)
                samples = np.frombuffer(record, kind.rstrip(b"\0").decode(), offset=_HEAD.size)
                yield Chunk(start, samples.reshape(-1, n_channels))


def clear(folder: Path) -> None:
    """Delete a spool's files, and its folder unless other files remain in it."""
    for pattern in ("*.samples", SETUP, "units.h5", "thresholds.h5"):
        for path in folder.glob(pattern):
            path.unlink()
    with suppress(OSError):
        folder.rmdir()
