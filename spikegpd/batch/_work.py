"""One recording's work. It is the same on this machine and on a cluster."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import spikegpd
from spikegpd._support.files import atomic_write, sha256
from spikegpd.analysis import response_table, with_stimuli, write_table
from spikegpd.batch._job import FILES, RESULT, Job, Outcome, failure
from spikegpd.batch._ledger import Ledger, claimed
from spikegpd.errors import SpikeGPDError
from spikegpd.export import FILE_FORMATS
from spikegpd.report import write_report
from spikegpd.results import (
    EVENT_FIELDS,
    DamagedResultError,
    Sorting,
    Spikes,
    is_about_events,
    is_curated_result,
    is_result,
    with_trigger_notes,
)
from spikegpd.settings import ResponseSettings, parse

if TYPE_CHECKING:
    import pandas as pd

#: The libraries that write the outputs are not all safe to run in two threads.
_ONE_WRITER = threading.Lock()
#: A damaged result is kept under this name, as it may hold a person's corrections.
DAMAGED = f"{RESULT}.damaged"


def run_job(job: Job, overwrite: bool, progress: Callable[[float], None] | None = None) -> Outcome:
    try:
        with claimed(job.folder, wait=True):
            return _work(job, Ledger(job.folder, job.batch, overwrite=overwrite), progress)
    except Exception as error:
        return failure(job, error)


def has_spikes(job: Job, ledger: Ledger) -> bool:
    """Whether the saved result has this job's spikes, whatever its events and curation."""
    key, wanted = ledger.key(RESULT), job.digests()[RESULT]
    return ledger.is_current(RESULT, key) and key.partition(":")[0] == wanted.partition(":")[0]


def current_keys(job: Job, ledger: Ledger) -> dict[str, str]:
    """The job's keys, by file name, allowing for manual curation.

    If someone has saved a curated result over the batch's own, that file's digest is added to the
    keys of the other outputs, so that they are made again from it.
    """
    keys, path = job.digests(), job.folder / RESULT
    if (
        ledger.key(RESULT) == keys[RESULT]
        and is_curated_result(path)
        and not ledger.is_ours(RESULT)
    ):
        edit = sha256(path)
        return {name: key if name == RESULT else f"{key}:{edit}" for name, key in keys.items()}
    return keys


def due_files(job: Job, ledger: Ledger, *, search: bool) -> dict[str, str]:
    """The files that must be written, with their keys. Raises if that would destroy someone's work.

    `search` says that the spikes are to be found again, which makes every file due.
    """
    keys = job.digests() if search else current_keys(job, ledger)
    due = {name: key for name, key in keys.items() if search or not ledger.is_current(name, key)}
    if RESULT in due:
        _protect_curation(job, ledger, search=search)
    for name in due:
        ledger.check(name)
    return due


def _protect_curation(job: Job, ledger: Ledger, *, search: bool) -> None:
    path, phy = job.folder / RESULT, job.folder / FILES["phy"]
    if search and path.exists() and job.curation != phy and phy.is_dir():
        # Corrections in Phy can be read only with the result from which they were exported.
        ledger.check(phy.name)
    # A Phy folder or a curated result is checked against the spikes, and rejected if they differ.
    # Plain unit numbers cannot be checked, and may mean other units after sorting again.
    is_checked = isinstance(job.curation, Path) and (
        job.curation.is_dir() or is_result(job.curation)
    )
    is_lost = not job.curation or (search and not is_checked)
    if is_lost and ledger.key(RESULT) and is_curated_result(path) and not ledger.overwrite:
        cause = (
            "sorting again may give its units other numbers than the curation means"
            if job.curation
            else "the batch now gives it no curation"
        )
        raise SpikeGPDError(
            f"{path} has been curated, and {cause}, so it is kept. Move it, or add --overwrite."
        )


def _work(job: Job, ledger: Ledger, progress: Callable[[float], None] | None) -> Outcome:
    said: list[str] = []
    try:
        result = reusable(job, ledger)
    except DamagedResultError:
        result, kept = None, (job.folder / RESULT).replace(job.folder / DAMAGED)
        said.append(
            f"{job.folder / RESULT} was damaged, and was made again. The old file is {kept.name}."
        )
    due = due_files(job, ledger, search=result is None)
    if result is None and "responses" in job.outputs:
        with_stimuli(job.header(), "responses")  # fail before a long search if there are no events
    if result is None:
        find = spikegpd.sort if job.sort else spikegpd.detect
        result = find(job.source, progress=progress, **job.settings)
    elif RESULT in due:
        result = _with_events_of(result, job.header())
    if isinstance(result, Sorting) and RESULT in due:
        result = _curated(job, result)
    tables = {}
    if "responses" in job.outputs:
        tables["responses"], doubts = response_table(result, parse(ResponseSettings, job.periods))
        said += doubts
    if isinstance(result, Sorting):
        tables["units"] = _units_table(result)
    if due:
        unwanted = [
            n for n in FILES.values() if n not in job.digests() and job.folder / n != job.curation
        ]
        with ledger.replacing(due, unwanted if RESULT in due else []) as staging, _ONE_WRITER:
            _write(job, result, tables, [staging / name for name in due])
    errors = [f"Sorting failed on the group of {g}." for g in getattr(result, "failed_groups", ())]
    sorting = result if isinstance(result, Sorting) else None
    return Outcome(
        folder=job.folder,
        paths=job.paths,
        status="failed" if errors else "done" if due else "up to date",
        message=" ".join(errors),
        seconds=float(result.segment_lengths.sum() / result.sampling_rate),
        n_spikes=len(result),
        n_units=None if sorting is None else len(sorting.unit_ids),
        n_single_units=None if sorting is None else int(sorting.quality.single.sum()),
        warnings=(*result.warnings, *said),
    )


def _curated(job: Job, result: Sorting) -> Sorting:
    if not isinstance(job.curation, Path):
        return (
            spikegpd.curate(result.automatic, **job.curation) if job.curation else result.automatic
        )
    if (
        result.curation and job.curation.is_dir()
    ):  # the Phy folder may have been exported from the curated result
        with suppress(SpikeGPDError):
            return spikegpd.curate(result, job.curation)
    return spikegpd.curate(result.automatic, job.curation)


def _units_table(result: Sorting) -> "pd.DataFrame":
    table = result.quality.to_dataframe()
    table["channel_name"] = [result.channel_names[c] for c in table.channel]
    table["amplitude_unit"] = [result.channel_units[c] for c in table.channel]
    return table


def _write(job: Job, result: Spikes, tables: dict[str, "pd.DataFrame"], paths: list[Path]) -> None:
    kinds = {name: kind for kind, name in FILES.items()}
    for path in paths:
        if path.name == RESULT:
            result.save(path)
        elif (kind := kinds[path.name]) == "report":
            write_report(result, path, **job.periods)
        elif kind in tables:
            with atomic_write(path) as scratch:
                write_table(tables[kind], scratch)
        else:
            FILE_FORMATS[kind].write(result, path, False, job.nwb)


def _with_events_of(result: Spikes, header: Spikes) -> Spikes:
    said = [text for text in result.warnings if not is_about_events(text)]
    said += filter(is_about_events, header.warnings)
    events = {name: getattr(header, name) for name in EVENT_FIELDS}
    source = with_trigger_notes(result.source, header.source.get("trigger"))
    source["options"] = header.source["options"]
    return replace(result, **events, source=source, warnings=tuple(said))._rejudged(result)


def reusable(job: Job, ledger: Ledger) -> Spikes | None:
    """The saved result if it has this job's spikes and no group failed to sort, or else None."""
    if not ledger.key(RESULT):
        return None
    try:
        result = spikegpd.load(job.folder / RESULT)
    except DamagedResultError:
        raise
    except SpikeGPDError:
        return None
    has_failed = isinstance(result, Sorting) and result.failed_groups
    if has_failed or not has_spikes(job, ledger):
        return None
    is_same = ledger.key(RESULT) == job.digests()[RESULT]
    return result if is_same or job.subtracts_as(result) else None
