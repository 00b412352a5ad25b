"""The journal of a live run: an append-only file of records, from which its result is rebuilt.

A record is its length and CRC-32, then its content. The first holds an empty result file. Each
later one holds a line of JSON, then the new rows of each column. Reading stops at a record that a
crash cut short.
"""

import json
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import fields, replace
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from spikegpd._support.files import Claim
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.results._load import read
from spikegpd.results._spikes import CLEANING_TABLES, PER_SPIKE, Spikes, write_result

MAGIC = b"spikegpd journal 1\n"
_PREFIX = struct.Struct("<QI")
_TABLES = ("thresholds", *CLEANING_TABLES)


def journal_of(output: Path) -> Path:
    return output.with_name(output.name + ".journal")


def _columns(result: Spikes) -> dict[str, Array]:
    columns = {name: getattr(result, name, None) for name in PER_SPIKE}
    for name in _TABLES:
        table = getattr(result, name)
        columns |= {f"{name}/{field.name}": getattr(table, field.name) for field in fields(table)}
    return {name: values for name, values in columns.items() if values is not None}


class Journal:
    def __init__(self, path: Path, header: Spikes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("xb")
        self._links = header.channel_links
        self._settings = header.settings
        self._claim = Claim.on(path)
        self._claim.acquire()
        self._file.write(MAGIC)
        content = BytesIO()
        write_result(header, content)
        write_record(self._file, content.getvalue())

    def append(self, part: Spikes, *, settled: int = 0, last: bool = False) -> None:
        """Append a record of `part`. It completes the spikes before the sample `settled`."""
        columns = _columns(part)
        rows = {name: len(values) for name, values in columns.items() if len(values)}
        facts: dict[str, Any] = {"rows": rows, "warnings": part.warnings, "last": last}
        facts["settled"] = settled
        if part.channel_links is not None and part.channel_links is not self._links:
            self._links = part.channel_links
            facts["groups"] = part.channel_groups.tolist(), part.channel_links.tolist()
        if part.settings != self._settings:  # the band has been chosen
            self._settings = facts["settings"] = part.settings
        line = json.dumps(facts | {"length": int(part.segment_lengths[0])}).encode() + b"\n"
        write_record(self._file, b"".join([line, *(columns[name].tobytes() for name in rows)]))

    def sync(self) -> None:
        """Flush the journal to the disk, so that it survives a power cut too."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
        self._claim.release()


class Journalled(NamedTuple):
    result: Spikes
    #: If the run was cut off, the sample before which the result has all its spikes; else None
    settled: int | None


def write_record(stream: BinaryIO, content: bytes) -> None:
    stream.write(_PREFIX.pack(len(content), zlib.crc32(content)) + content)
    stream.flush()


def read_records(stream: BinaryIO) -> Iterator[bytes]:
    size = os.fstat(stream.fileno()).st_size
    while len(prefix := stream.read(_PREFIX.size)) == _PREFIX.size:
        length, checksum = _PREFIX.unpack(prefix)
        if not 0 < length <= size or zlib.crc32(content := stream.read(length)) != checksum:
            return
        yield content


def read_journal(path: Path) -> Journalled:
    """The result that a journal holds, whether its run ended normally or was cut off."""
    if not (claim := Claim.on(path)).acquire():
        raise SpikeGPDError(f"A live run is still writing {path}. Stop it with Ctrl-C.")
    claim.release()
    with path.open("rb") as stream:
        records = read_records(stream)
        if stream.read(len(MAGIC)) != MAGIC or (first := next(records, None)) is None:
            raise SpikeGPDError(f"{path} holds nothing to recover. Delete it.")
        header = read(BytesIO(first), str(path))
        empty, said = _columns(header), dict.fromkeys(header.warnings)
        content = {name: bytearray() for name in empty}
        facts: dict[str, Any] = {"last": False}
        for record in records:
            at = record.index(b"\n") + 1
            facts = json.loads(record[:at])
            said |= dict.fromkeys(facts["warnings"])
            if "settings" in facts:
                header = replace(header, settings=facts["settings"])
            if "groups" in facts:
                groups, links = facts["groups"]
                header = replace(
                    header,
                    channel_groups=np.array(groups),
                    channel_links=np.reshape(links, (-1, 3)),
                )
            for name, rows in facts["rows"].items():
                size = rows * empty[name].itemsize * int(np.prod(empty[name].shape[1:]))
                content[name] += record[at : at + size]
                at += size
    values: dict[str, Any] = {
        name: np.frombuffer(content[name], like.dtype).reshape(-1, *like.shape[1:])
        if content[name]
        else like
        for name, like in empty.items()
    }
    for name in _TABLES:
        kind = type(getattr(header, name))
        values[name] = kind(*(values.pop(f"{name}/{field.name}") for field in fields(kind)))
    length, settled = facts.get("length", 0), None
    # The run was cut off. End the result at its last threshold or spike: later samples had arrived,
    # but their spikes were not yet final.
    if not facts["last"]:
        after_last = int(values["sample_index"].max(initial=-1)) + 1
        length = max(values["thresholds"].stop.max(initial=0), after_last)
        settled = max(facts.get("settled", 0), after_last)
    values["masks"] = values["masks"]._until(length)._merged()
    lengths = np.array([length], np.int64)
    return Journalled(
        replace(header, **values, segment_lengths=lengths, warnings=tuple(said)), settled
    )
