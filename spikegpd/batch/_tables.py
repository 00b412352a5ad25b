"""The tables that join a batch's recordings, and the names of their columns."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from typing import Any

from spikegpd._support.files import atomic_write
from spikegpd.analysis import RESPONSE_COLUMNS, check_columns
from spikegpd.batch._job import Job
from spikegpd.batch._ledger import Ledger
from spikegpd.batch._schema import Entry
from spikegpd.batch._work import current_keys
from spikegpd.errors import SpikeGPDError, some
from spikegpd.results import Quality, as_text, event_column_names, write_rows

#: The outputs of each recording that are joined
JOINED = ("responses", "units")
LEADING = ("recording", "unit", "channel")
UNIT_COLUMNS = (*(column.name for column in fields(Quality)), "channel_name", "amplitude_unit")
_NEGATIVE_NUMBER = re.compile(r"-\d*\.?\d+([eE][-+]?\d+)?")


def column_mistakes(entry: Entry, events: Any) -> Iterator[tuple[str, str, str]]:
    """Yield (key, key within it, message) for each clashing metadata name and for a bad `by`."""
    by = [] if isinstance(entry.responses, bool) else entry.responses.by
    try:
        of_events = event_column_names(events if by or entry.metadata else None)
    except (SpikeGPDError, OSError):  # the recording's job will fail, and report the cause
        of_events, by = [], []
    taken = list(dict.fromkeys([*LEADING, *of_events, *RESPONSE_COLUMNS, *UNIT_COLUMNS]))
    for name in entry.metadata.keys() & taken:
        text = f"{name!r} is a column already. Give this metadata a name other than: "
        yield "metadata", name, f"{text}{some(taken, 80)}."
    try:
        check_columns(by, [*of_events, *entry.metadata], "events or the metadata")
    except SpikeGPDError as error:
        yield "responses", "by", str(error)


def join(ledger: Ledger, name: str, jobs: list[Job]) -> None:
    """Write the batch's table `name`, by concatenating the jobs' tables that are up to date.

    Each row gets its recording's name in front, and the recording's metadata at the end.
    """
    rows: list[dict[str, str]] = []
    columns: dict[str, None] = {}
    for job in jobs:
        with suppress(OSError):  # a job whose input is missing is already listed as failed
            own = Ledger(job.folder, job.batch, overwrite=False)
            if own.is_current(name, current_keys(job, own)[name]):
                facts = {as_text(key): _cell(value or "") for key, value in job.metadata.items()}
                with (job.folder / name).open(newline="", encoding="utf-8") as stream:
                    table = csv.DictReader(stream)
                    rows += [{"recording": as_text(job.folder.name)} | row | facts for row in table]
                    columns |= dict.fromkeys(["recording", *(table.fieldnames or ())])
    if not columns:
        ledger.withdraw(name)
        return
    columns |= dict.fromkeys(as_text(key) for job in jobs for key in job.metadata)
    header = sorted(columns, key=lambda key: key not in LEADING)
    with ledger.writing(name, "") as path, atomic_write(path, overwrite=True) as scratch:
        write_rows(scratch, header, ([row.get(key, "") for key in header] for row in rows))


def _cell(text: str) -> str:
    """A metadata value as a CSV cell, guarded against being run as a formula.

    YAML values all arrive as text. A negative number is left as it is, so that it stays a number.
    """
    return text if _NEGATIVE_NUMBER.fullmatch(text) else as_text(text)
