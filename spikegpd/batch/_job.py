"""One recording's work. It is the same on this machine and on a cluster."""

import hashlib
import json
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import spikegpd
from spikegpd.batch._ledger import Ledger, claimed
from spikegpd.errors import SpikeGPDError
from spikegpd.export import FILE_FORMATS
from spikegpd.report import write_report
from spikegpd.results import Sorting, Spikes

RESULT = "spikes.h5"
FILES = {name: form.name_in_batch for name, form in FILE_FORMATS.items()} | {
    "report": "report.html"
}
FILE_SETTINGS = ("probe", "thresholds", "units")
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

    @property
    def source(self) -> Path | list[Path]:
        return self.paths[0] if len(self.paths) == 1 else list(self.paths)

    def keys(self) -> dict[str, str]:
        """For each file to write, a digest of all that it depends on."""
        extras = [Path(v) for k in FILE_SETTINGS if isinstance(v := self.settings.get(k), str)]
        stamps = [_stamps(path) for path in (*self.paths, *extras)]
        settings = {
            k: v for k, v in self.settings.items() if k != "threads" and Path(str(v)) not in extras
        }
        basis = [spikegpd.__version__, stamps, settings, self.sort]
        details = {RESULT: None} | {
            FILES[kind]: self.nwb if kind == "nwb" else None for kind in self.outputs
        }
        return {
            name: hashlib.sha256(json.dumps([basis, detail], sort_keys=True).encode()).hexdigest()
            for name, detail in details.items()
        }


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
    result = _reusable(job.folder / RESULT) if ledger.is_current(RESULT, keys[RESULT]) else None
    worked = result is None
    if result is None:
        ledger.check(RESULT)
        result = (spikegpd.sort if job.sort else spikegpd.detect)(
            job.source, progress=progress, **job.settings
        )
        for name in FILES.values():
            ledger.withdraw(name)
        with ledger.writing(RESULT, keys[RESULT]) as path:
            result.save(path, overwrite=True)
    for kind in job.outputs:
        if not ledger.is_current(name := FILES[kind], keys[name]) or (
            worked and not (job.folder / name).exists()
        ):
            worked = True
            try:
                with _ONE_WRITER, ledger.writing(name, keys[name]) as path:
                    if kind == "report":
                        write_report(result, path, overwrite=True)
                    else:
                        FILE_FORMATS[kind].write(result, path, True, job.nwb)
            except SpikeGPDError as error:
                errors.append(str(error))
    errors += [
        f"Sorting failed on the group of {group}." for group in getattr(result, "failed_groups", ())
    ]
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
        warnings=result.warnings,
    )


def _reusable(path: Path) -> Spikes | None:
    """The batch's own result, unless a group of it failed. One that cannot be read is removed."""
    try:
        result = spikegpd.load(path)
    except SpikeGPDError:
        path.unlink(missing_ok=True)
        return None
    return None if isinstance(result, Sorting) and result.failed_groups else result
