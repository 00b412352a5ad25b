"""Running a whole batch."""

import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, cast

from spikegpd._files import whole
from spikegpd._types import PathLike
from spikegpd.batch._executors import locally, on_cluster
from spikegpd.batch._job import RESULT, Job, Outcome, failure
from spikegpd.batch._ledger import Ledger, claimed
from spikegpd.batch._paths import RESERVED
from spikegpd.batch._plan import Batch, read_batch
from spikegpd.detection._header import checked_header
from spikegpd.detection._plan import make_plan
from spikegpd.errors import SpikeGPDError, logger
from spikegpd.readers import open_recording
from spikegpd.report._page import write_index
from spikegpd.results._table import as_text, write_rows
from spikegpd.settings import DetectionSettings, ReaderSettings, SortingSettings, parse, split

SUMMARY, INDEX, LOG = RESERVED
COLUMNS = (
    "name",
    "status",
    "seconds",
    "n_spikes",
    "n_units",
    "n_single_units",
    "message",
    "warnings",
    "paths",
)


def run_batch(
    path: PathLike,
    *,
    dry_run: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Callable[[float], None] | None = None,
) -> list[Outcome]:
    """Do what is missing or out of date in a YAML batch, and return how each recording fared.

    A mistake in the file raises before any work. A recording that fails has the status "failed",
    and does not stop the others.

    Parameters
    ----------
    dry_run
        Check the file and open each recording, but write nothing.
    overwrite
        Also replace files that this batch did not write. A curated Phy folder is kept even so.
    workers
        Recordings at once on this machine, in place of the file's value.
    scheduler, client
        The address of a dask.distributed scheduler, or a `Client`, to run the jobs on.
    """
    if workers is not None and workers < 1:
        raise SpikeGPDError(f"workers is {workers}. Give 1 or more.")
    batch = read_batch(path)
    if dry_run:
        return [_foreseen(job, overwrite) for job in batch.jobs]
    shares = dict.fromkeys((job.folder for job in batch.jobs), 0.0)

    def advance(job: Job | Outcome, share: float) -> None:
        shares[job.folder] = share
        if progress:
            progress(sum(shares.values()) / len(shares))

    try:
        with claimed(batch.output, wait=False):
            ledger = Ledger(batch.output, batch.identity, overwrite=overwrite)
            ledger.check(SUMMARY)
            ledger.check(INDEX)
            _log(batch, f"Started {path} with {len(batch.jobs)} recordings.")
            if client or scheduler:
                running = on_cluster(batch.jobs, overwrite, client, scheduler)
            else:
                running = locally(batch.jobs, overwrite, workers or batch.workers, advance)
            finished: dict[Path, Outcome] = {}
            with closing(cast(Generator[Outcome, None, None], running)):
                for outcome in running:
                    finished[outcome.folder] = outcome
                    advance(outcome, 1.0)
                    count = f"[{len(finished)}/{len(batch.jobs)}]"
                    line = f"{count} {outcome.name}: {outcome.status}. {outcome.message}"
                    logger.info(line.strip())
                    _log(batch, "\n".join([line, *outcome.warnings, outcome.traceback]).strip())
            outcomes = [finished[job.folder] for job in batch.jobs]
            _summarise(ledger, outcomes)
            with ledger.writing(INDEX, "") as page:
                write_index(outcomes, page)
    except OSError as error:
        raise SpikeGPDError(
            f"Cannot write in {batch.output}: {error}. Free some space, or choose another output."
        ) from error
    return outcomes


def _log(batch: Batch, text: str) -> None:
    with (
        suppress(OSError),
        (batch.output / LOG).open("a", encoding="utf-8", errors="replace") as stream,
    ):
        stream.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}\n")


def _summarise(ledger: Ledger, outcomes: list[Outcome]) -> None:
    def cell(value: object) -> object:
        text = " | ".join(map(str, value)) if isinstance(value, tuple) else value
        return as_text(text) if isinstance(text, str) else text

    with ledger.writing(SUMMARY, "") as path, whole(path, overwrite=True) as scratch:
        write_rows(
            scratch, COLUMNS, ([cell(getattr(o, name)) for name in COLUMNS] for o in outcomes)
        )


def _foreseen(job: Job, overwrite: bool) -> Outcome:
    try:
        reading, detecting, _ = split(
            job.settings, ReaderSettings, DetectionSettings, SortingSettings
        )
        recording = open_recording(job.source, **reading)
        header = checked_header(
            recording, make_plan(recording, parse(DetectionSettings, detecting))
        )
        ledger = Ledger(job.folder, job.batch, overwrite=overwrite)
        due = [name for name, key in job.keys().items() if not ledger.is_current(name, key)]
        for name in due:
            ledger.check(name)
    except (SpikeGPDError, OSError) as error:
        return failure(job, error)
    verb = "Write" if RESULT not in due else "Sort, and write" if job.sort else "Detect, and write"
    return Outcome(
        folder=job.folder,
        paths=job.paths,
        status="planned" if due else "up to date",
        message=f"{verb} {', '.join(due)}." if due else "",
        seconds=float(header.segment_lengths.sum() / header.sampling_rate),
        warnings=header.warnings,
    )
