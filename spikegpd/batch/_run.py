"""Running a whole batch."""

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from spikegpd._support.files import atomic_write
from spikegpd._support.imports import naming_broken_packages
from spikegpd._support.progress import Progress, reporting
from spikegpd._support.types import PathLike
from spikegpd.batch._executors import in_turn, locally, on_cluster
from spikegpd.batch._job import FILES, RESULT, Job, Outcome, failure
from spikegpd.batch._ledger import Ledger, claimed
from spikegpd.batch._paths import RESERVED
from spikegpd.batch._plan import Batch, read_batch
from spikegpd.batch._tables import JOINED, join
from spikegpd.batch._work import due_files, reusable
from spikegpd.errors import SpikeGPDError, logger
from spikegpd.report import write_index
from spikegpd.results import DamagedResultError, as_text, write_rows

SUMMARY, INDEX, LOG, *_ = RESERVED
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


@naming_broken_packages()
def run_batch(
    path: PathLike,
    *,
    dry_run: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | bool | None = None,
) -> list[Outcome]:
    """Do what is missing or out of date in a YAML batch, and return how each recording fared.

    A mistake in the file raises before any work. A recording that fails has the status "failed",
    and does not stop the others.

    Parameters
    ----------
    path : path
        The batch's YAML file.
    dry_run : bool
        Check the file and open each recording, but write nothing.
    overwrite : bool
        Also replace files that this batch did not write. That includes a curated result, and
        never a curated Phy folder.
    workers : int, optional
        Recordings at once on this machine, in place of the file's value.
    scheduler : str, optional
        The address of a dask.distributed scheduler to run the jobs on.
    client : distributed.Client, optional
        In place of `scheduler`.
    progress : bool or callable, optional
        True shows a bar. A function is called with the share that is done, from 0 to 1.

    Returns
    -------
    list of Outcome
        One for each recording, in the file's order.

    Examples
    --------
    >>> import pathlib, spikegpd
    >>> spikegpd.simulator.simulate(5).traces.tofile("day.raw")
    >>> keys = ["output: results", "recordings: day.raw", "report: false"]
    >>> keys += ["sampling_rate: 15000", "n_channels: 4", "dtype: int16"]
    >>> _ = pathlib.Path("example.yaml").write_text("\\n".join(keys))
    >>> [outcome.status for outcome in spikegpd.run_batch("example.yaml")]
    ['done']
    """
    if workers is not None and workers < 1:
        raise SpikeGPDError(f"workers is {workers}. Give 1 or more.")
    batch = read_batch(path)
    if dry_run:
        planned: dict[Path | None, Outcome] = {}
        for job in batch.jobs:
            planned[job.folder] = _foreseen(job, overwrite, planned.get(job.after))
        return list(planned.values())
    shares = dict.fromkeys((job.folder for job in batch.jobs), 0.0)

    def advance(job: Job | Outcome, share: float) -> None:
        shares[job.folder] = share
        report(sum(shares.values()) / len(shares))

    def run(jobs: list[Job]) -> Iterator[Outcome]:
        if client or scheduler:
            return on_cluster(jobs, overwrite, client, scheduler)
        return locally(jobs, overwrite, workers or batch.workers, advance)

    try:
        with claimed(batch.output, wait=False), reporting(progress, "Running") as report:
            ledger = Ledger(batch.output, batch.identity, overwrite=overwrite)
            ledger.check(SUMMARY)
            ledger.check(INDEX)
            for kind in JOINED:
                if any(kind in job.outputs for job in batch.jobs):
                    ledger.check(FILES[kind])
            _log(batch, f"Started {path} with {len(batch.jobs)} recordings.")
            finished: dict[Path, Outcome] = {}
            with closing(in_turn(batch.jobs, run)) as running:
                for outcome in running:
                    finished[outcome.folder] = outcome
                    advance(outcome, 1.0)
                    count = f"[{len(finished)}/{len(batch.jobs)}]"
                    line = f"{count} {outcome.name}: {outcome.status}. {outcome.message}"
                    logger.info(line.strip())
                    _log(batch, "\n".join([line, *outcome.warnings, outcome.traceback]).strip())
            outcomes = [finished[job.folder] for job in batch.jobs]
            _summarise(ledger, outcomes)
            for kind in JOINED:
                join(ledger, FILES[kind], [job for job in batch.jobs if kind in job.outputs])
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

    with ledger.writing(SUMMARY, "") as path, atomic_write(path, overwrite=True) as scratch:
        write_rows(
            scratch, COLUMNS, ([cell(getattr(o, name)) for name in COLUMNS] for o in outcomes)
        )


def _foreseen(job: Job, overwrite: bool, earlier: Outcome | None) -> Outcome:
    """A job's outcome in a dry run. `earlier` is that of the job that supplies its units."""
    try:
        header = job.header()
        ledger = Ledger(job.folder, job.batch, overwrite=overwrite)
        new_units = earlier is not None and RESULT in earlier.message
        try:
            search = reusable(job, ledger) is None or new_units
            due = due_files(job, ledger, search=search)
        except DamagedResultError:
            search, due = True, job.digests()
    except (SpikeGPDError, OSError) as error:
        return failure(job, error)
    verb = "Write" if not search else "Sort, and write" if job.sort else "Detect, and write"
    return Outcome(
        folder=job.folder,
        paths=job.paths,
        status="planned" if due else "up to date",
        message=f"{verb} {', '.join(due)}." if due else "",
        seconds=float(header.segment_lengths.sum() / header.sampling_rate),
        warnings=header.warnings,
    )
