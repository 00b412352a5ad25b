"""One recording's job: what it depends on, and how it fared."""

import hashlib
import json
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

import spikegpd
from spikegpd._support.files import sha256
from spikegpd._support.imports import broken_package
from spikegpd.detection import artifacts_of, checked_header, make_plan
from spikegpd.errors import SpikeGPDError
from spikegpd.export import FILE_FORMATS
from spikegpd.preprocessing import occurrence_columns
from spikegpd.readers import Recording, open_recording
from spikegpd.results import Spikes
from spikegpd.settings import (
    FILE_SETTINGS,
    DetectionSettings,
    ReaderSettings,
    SortingSettings,
    parse,
    split,
)

RESULT = "spikes.h5"
FILES = {name: form.name_in_batch for name, form in FILE_FORMATS.items()} | {
    "report": "report.html",
    "responses": "responses.csv",
    "units": "units.csv",
}
#: Settings whose change updates the events. The spikes are found again only if other artifacts are
#: then subtracted.
EVENT_SETTINGS = ("events", "onsets", "min_pulse_duration")
#: The files in which Phy saves a curation
PHY_FILES = ("spike_clusters.npy", "cluster_group.tsv")


class Job(NamedTuple):
    folder: Path
    paths: tuple[Path, ...]
    settings: dict[str, Any]
    sort: bool
    outputs: tuple[str, ...]
    nwb: dict[str, Any]
    batch: str = ""
    #: The keywords `window`, `baseline` and `by` for responses; empty for the defaults
    periods: dict[str, Any] = {}  # noqa: RUF012
    #: A file or a folder of corrections, or their steps
    curation: Path | dict[str, Any] | None = None
    #: The folder of the earlier job whose result supplies this job's `units`
    after: Path | None = None
    #: Extra columns for the batch's joined tables. The job's own files do not depend on them.
    metadata: dict[str, str | None] = {}  # noqa: RUF012

    @property
    def source(self) -> Path | list[Path]:
        return self.paths[0] if len(self.paths) == 1 else list(self.paths)

    def digests(self) -> dict[str, str]:
        """For each output file, its key: a digest of all that the file depends on.

        Events and curation can change without detecting or sorting again, so their digests are
        separate, each after a colon.
        """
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
        curation = f":{_digest(self._corrections())}" if self.curation else ""
        return {
            name: _digest([basis, detail]) + events * (name != FILES["phy"]) + curation
            for name, detail in details.items()
        }

    def _corrections(self) -> object:
        if not isinstance(path := self.curation, Path):
            return self.curation
        files = [path / name for name in PHY_FILES] if path.is_dir() else [path]
        return [sha256(file) for file in files if file.is_file()]

    def header(self) -> Spikes:
        """A result without spikes, with what is known before detection, such as the events."""
        recording, settings = self._opened()
        return checked_header(recording, make_plan(recording, settings))

    def subtracts_as(self, result: Spikes) -> bool:
        """Whether the job's stimuli give the artifacts that were subtracted for an earlier `result`."""
        recording, settings = self._opened()
        then = {"stimulus_artifacts": result.settings.get("stimulus_artifacts", "off")}
        inherits_band = "units" in self.settings
        plan = make_plan(
            recording, settings.model_copy(update=then), result if inherits_band else None
        )
        found = artifacts_of(plan, checked_header(recording, plan), recording).occurrences
        pairs = zip(
            occurrence_columns(found), vars(result.stimulus_artifacts).values(), strict=True
        )
        return all(np.array_equal(*pair) for pair in pairs)

    def _opened(self) -> tuple[Recording, DetectionSettings]:
        reading, detecting, _ = split(
            self.settings, ReaderSettings, DetectionSettings, SortingSettings
        )
        return open_recording(self.source, **reading), parse(DetectionSettings, detecting)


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
    """The name, size and modification time of an input's files.

    These are all the files in a folder, or a file and the sidecar files that may describe it.
    """
    beside = [
        *(path.with_suffix(suffix) for suffix in (".meta", ".xml", ".nev", ".vmrk")),
        path.with_name("params.json"),
        path.with_name("geom.csv"),
    ]
    files = sorted(path.rglob("*")) if path.is_dir() else [path, *beside]
    return [(f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in files if f.is_file()]


def failure(job: Job, error: BaseException) -> Outcome:
    error = broken_package(error) or error
    foreseen = isinstance(error, SpikeGPDError | OSError)
    return Outcome(
        folder=job.folder,
        paths=job.paths,
        status="failed",
        message=str(error) if foreseen else repr(error),
        traceback="" if foreseen else "".join(traceback.format_exception(error)),
    )
