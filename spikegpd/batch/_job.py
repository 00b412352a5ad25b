"""One recording's work. It is the same on this machine and on a cluster."""

import hashlib
import json
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import spikegpd
from spikegpd._files import atomic_write, sha256
from spikegpd.analysis import response_table, write_table
from spikegpd.batch._ledger import Ledger, claimed
from spikegpd.detection import checked_header, make_plan
from spikegpd.errors import SpikeGPDError
from spikegpd.export import FILE_FORMATS
from spikegpd.readers import open_recording
from spikegpd.report import write_report
from spikegpd.results import Sorting, Spikes, is_about_events
from spikegpd.settings import (
    DetectionSettings,
    ReaderSettings,
    ResponseSettings,
    SortingSettings,
    parse,
    split,
)

RESULT = "spikes.h5"
FILES = {name: form.name_in_batch for name, form in FILE_FORMATS.items()} | {
    "report": "report.html",
    "responses": "responses.csv",
}
FILE_SETTINGS = ("probe", "thresholds", "units", "events")
#: A change in these alone needs no new search.
EVENT_SETTINGS = ("events", "onsets")
#: The libraries that write the outputs are not all safe to run in two threads.
_ONE_WRITER = threading.Lock()


class Job(NamedTuple):
    folder: Path
    paths: tuple[Path, ...]
    settings: dict[str, Any]
    sort: bool
    outputs: tuple[str, ...]
    nwb: dict[str, Any]
    batch: str = ""
    #: The window and the baseline of responses, where they are not the usual ones
    periods: dict[str, Any] = {}  # noqa: RUF012

    @property
    def source(self) -> Path | list[Path]:
        return self.paths[0] if len(self.paths) == 1 else list(self.paths)

    def keys(self) -> dict[str, str]:
        """For each file to write, a digest of all that it depends on; that of events follows a colon."""
        given = {k: self.settings[k] for k in EVENT_SETTINGS if k in self.settings}
        rest = {k: v for k, v in self.settings.items() if k != "threads" and k not in given}
        extras = [Path(v) for k in FILE_SETTINGS if isinstance(v := rest.get(k), str)]
        stamps = [_stamps(path) for path in (*self.paths, *extras)]
        settings = {k: v for k, v in rest.items() if Path(str(v)) not in extras}
        basis = [spikegpd.__version__, stamps, settings, self.sort]
        if isinstance(given.get("events"), str):
            given["events"] = sha256(Path(given["events"]))
        own = {"nwb": self.nwb, "responses": self.periods, "report": self.periods or None}
        details = {RESULT: None} | {FILES[kind]: own.get(kind) for kind in self.outputs}
        events = f":{_digest(given)}" * bool(given)
        return {name: _digest([basis, detail]) + events for name, detail in details.items()}

    def header(self) -> Spikes:
        """What is known before any spike is sought."""
        reading, detecting, _ = split(
            self.settings, ReaderSettings, DetectionSettings, SortingSettings
        )
        recording = open_recording(self.source, **reading)
        return checked_header(recording, make_plan(recording, parse(DetectionSettings, detecting)))


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How one recording of a batch fared.

    Attributes
    ----------
    folder : Path
        Where its outputs lie.
    paths : tuple[Path, ...]
        Its input files.
    status : Literal['done', 'up to date', 'failed', 'planned']
        How it ended; "planned" comes only from a dry run.
    message : str
        Why it failed, or what a dry run would do.
    seconds : float | None
        The recording's duration.
    n_spikes : int | None
        How many spikes were found.
    n_units : int | None
        How many units, if it was sorted.
    n_single_units : int | None
        How many of them are single units.
    warnings : tuple[str, ...]
        The result's warnings.
    traceback : str
        For the log, where the cause is not one that spikegpd foresaw.
    """

    folder: Path
    paths: tuple[Path, ...]
    status: Literal["done", "up to date", "failed", "planned"]
    message: str = ""
    seconds: float | None = None
    n_spikes: int | None = None
    n_units: int | None = None
    n_single_units: int | None = None
    warnings: tuple[str, ...] = ()
    traceback: str = ""

    @property
    def name(self) -> str:
        """The name of its folder."""
        return self.folder.name


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    """The size and time of an input, of all within it, and of the files that may describe it."""
    beside = [
        path.with_suffix(".meta"),
        path.with_suffix(".xml"),
        path.with_name("params.json"),
        path.with_name("geom.csv"),
    ]
    files = sorted(path.rglob("*")) if path.is_dir() else [path, *beside]
    return [(f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in files if f.is_file()]


def failure(job: Job, error: BaseException) -> Outcome:
    foreseen = isinstance(error, SpikeGPDError | OSError)
    return Outcome(
        folder=job.folder,
        paths=job.paths,
        status="failed",
        message=str(error) if foreseen else repr(error),
        traceback="" if foreseen else "".join(traceback.format_exception(error)),
    )


def run_job(job: Job, overwrite: bool, progress: Callable[[float], None] | None = None) -> Outcome:
    try:
        with claimed(job.folder, wait=True):
            return _work(job, Ledger(job.folder, job.batch, overwrite=overwrite), progress)
    except Exception as error:
        return failure(job, error)


def _work(job: Job, ledger: Ledger, progress: Callable[[float], None] | None) -> Outcome:
    keys, errors = job.keys(), []
    result = _reusable(job.folder / RESULT) if has_spikes(job, ledger) else None
    worked = result is None or not ledger.is_current(RESULT, keys[RESULT])
    if result is None or worked:
        ledger.check(RESULT)
        if result is None:
            find = spikegpd.sort if job.sort else spikegpd.detect
            result = find(job.source, progress=progress, **job.settings)
        else:
            result = _with_events_of(result, job.header())
        for name in FILES.values():
            ledger.withdraw(name)
        with ledger.writing(RESULT, keys[RESULT]) as path:
            result.save(path, overwrite=True)
    periods = parse(ResponseSettings, job.periods)
    for kind in job.outputs:
        if not ledger.is_current(name := FILES[kind], keys[name]) or (
            worked and not (job.folder / name).exists()
        ):
            worked = True
            try:
                with _ONE_WRITER, ledger.writing(name, keys[name]) as path:
                    if kind == "report":
                        write_report(result, path, overwrite=True, **job.periods)
                    elif kind == "responses":
                        with atomic_write(path, overwrite=True) as scratch:
                            write_table(response_table(result, periods)[0], scratch)
                    else:
                        FILE_FORMATS[kind].write(result, path, True, job.nwb)
            except SpikeGPDError as error:
                errors.append(str(error))
    errors += [
        f"Sorting failed on the group of {group}." for group in getattr(result, "failed_groups", ())
    ]
    said = (
        response_table(result, periods)[1]
        if "responses" in job.outputs and any(result.onsets)
        else []
    )
    quality = getattr(result, "quality", None)
    return Outcome(
        folder=job.folder,
        paths=job.paths,
        status="failed" if errors else "done" if worked else "up to date",
        message=" ".join(errors),
        seconds=float(result.segment_lengths.sum() / result.sampling_rate),
        n_spikes=len(result),
        n_units=None if quality is None else len(quality),
        n_single_units=None if quality is None else int(quality.single.sum()),
        warnings=(*result.warnings, *said),
    )


def has_spikes(job: Job, ledger: Ledger) -> bool:
    """Whether the result that is there holds this job's spikes, whatever its events."""
    key, wanted = ledger.key(RESULT), job.keys()[RESULT]
    return ledger.is_current(RESULT, key) and key.partition(":")[0] == wanted.partition(":")[0]


def _with_events_of(result: Spikes, header: Spikes) -> Spikes:
    said = [text for text in result.warnings if not is_about_events(text)]
    said += filter(is_about_events, header.warnings)
    return replace(
        result, onsets=header.onsets, _onset_labels=header._onset_labels, warnings=tuple(said)
    )


def _reusable(path: Path) -> Spikes | None:
    """The batch's own result, unless a group of it failed. One that cannot be read is removed."""
    try:
        result = spikegpd.load(path)
    except SpikeGPDError:
        path.unlink(missing_ok=True)
        return None
    return None if isinstance(result, Sorting) and result.failed_groups else result
