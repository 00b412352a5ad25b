"""Checking a batch file, and turning it into jobs."""

import os
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import ValidationError

from spikegpd._support.types import PathLike
from spikegpd.batch._job import FILES, RESULT, Job
from spikegpd.batch._paths import folder_names, located, matches, seen_from, stem
from spikegpd.batch._schema import BatchFile, Entry, Outputs, Shared
from spikegpd.batch._tables import column_mistakes
from spikegpd.batch._yaml import Document, Place
from spikegpd.errors import SpikeGPDError
from spikegpd.export import check_metadata
from spikegpd.readers import FORMATS
from spikegpd.settings import (
    FILE_SETTINGS,
    CurationSettings,
    NwbSettings,
    ResponseSettings,
    Settings,
    SortingSettings,
    nearest,
    problems,
)

MAX_SHOWN = 30
Model = TypeVar("Model", bound=Settings)


class Batch(NamedTuple):
    output: Path
    jobs: list[Job]
    workers: int | None
    #: The batch file's path relative to the output. The ledger marks this batch's files with it.
    identity: str


def read_batch(path: PathLike) -> Batch:
    return _Reader(Path(path).expanduser()).batch()


class _Reader:
    def __init__(self, path: Path) -> None:
        self._document, self._base = Document(path), path.absolute().parent
        self._mistakes: dict[tuple[int, str], None] = {}

    def batch(self) -> Batch:
        top = self._document.content
        if not isinstance(top, dict):
            raise SpikeGPDError(
                f"{self._document.path}, line 1: A batch needs the keys output and recordings."
            )
        given = top.get("recordings", ["."])
        entries = given if isinstance(given, list) else [given]
        whole = self._checked(
            BatchFile,
            top | {"recordings": ["."] * len(entries)} if "recordings" in top else top,
            (),
        )
        output = located(str(top.get("output", "results")), self._base)
        identity = seen_from(output, self._document.path.absolute())
        shared = {key: value for key, value in top.items() if key in Shared.model_fields}
        found = [
            (job, ("recordings", i, "units") if "units" in own else ("units",))
            for i, entry in enumerate(entries if "recordings" in top else [])
            for own in [entry if isinstance(entry, dict) else {"path": entry}]
            for job in self._jobs(shared, own, ("recordings", i), output)
        ]
        names = folder_names([(job.folder.name, job.paths[0]) for job, _ in found])
        jobs: dict[Path, Job] = {}
        for (job, place), name in zip(found, names, strict=True):
            job = job._replace(folder=output / name, batch=identity)
            if job.curation == job.folder / FILES["phy"]:
                # The job's Phy folder is its curation, so it must not be exported again.
                job = job._replace(outputs=tuple(kind for kind in job.outputs if kind != "phy"))
            jobs[job.folder] = self._with_units(job, jobs, names, place)
        if self._mistakes:
            lines = [
                f"{self._document.path}, line {line}: {text}"
                for line, text in sorted(self._mistakes)
            ]
            more = [f"... and {len(lines) - MAX_SHOWN} more."] * (len(lines) > MAX_SHOWN)
            raise SpikeGPDError("\n".join([*lines[:MAX_SHOWN], *more]))
        return Batch(output, list(jobs.values()), whole.workers if whole else None, identity)

    def _with_units(
        self, job: Job, earlier: dict[Path, Job], names: list[str], place: Place
    ) -> Job:
        """The job with its `units` setting resolved to a file, and `after` set if it must wait.

        `units` may name a file, or an earlier job by its name, its folder or its result file.
        """
        settings = dict(job.settings)
        if (text := settings.pop("units", None)) is None:
            return job
        output, path = job.folder.parent, located(str(text), self._base)
        folder = path.parent if path.name == RESULT else path
        if text in names and not path.is_file():
            folder = output / text
        if folder == job.folder:
            # A shared `units` setting names this very job, which learns the units for the others.
            return job._replace(settings=settings)
        if folder.parent != output or folder.name not in names:
            if not path.is_file():
                self._mistake(
                    place,
                    f"There is no file {path}, and no recording {text!r}. Paths count from {self._base}.",
                )
            return job._replace(settings=settings | {"units": str(path)})
        if folder not in earlier or not earlier[folder].sort:
            self._mistake(
                place, f"units names {folder.name}, which must come earlier and be sorted."
            )
        return job._replace(settings=settings | {"units": str(folder / RESULT)}, after=folder)

    def _mistake(self, place: Place, text: str) -> None:
        self._mistakes[self._document.line(place), text] = None

    def _checked(
        self, model: type[Model], values: dict[str, Any], place: Place, own: Any = None
    ) -> Model | None:
        """`values` as a validated `model`, or None after recording the mistakes.

        `own` holds the keys that were given at `place`. The others were inherited from the top
        level of the file, where their mistakes are reported.
        """
        if isinstance(values.get("nwb"), dict):
            at = (*place, "nwb") if own and "nwb" in own else ("nwb",)
            if self._checked(NwbSettings, values["nwb"], at) is None:
                values = values | {"nwb": None}
        if isinstance(values.get("responses"), dict):
            at = (*place, "responses") if own and "responses" in own else ("responses",)
            if self._checked(ResponseSettings, values["responses"], at) is None:
                values = values | {"responses": True}
        if model is Entry and isinstance(steps := values.get("curation"), dict):
            checked = self._checked(CurationSettings, steps, (*place, "curation"))
            values = values | {"curation": checked}
        try:
            return model.model_validate(values)
        except ValidationError as error:
            for key, text in problems(model, error).items():
                if (
                    key or model is not BatchFile
                ):  # top-level settings may conflict, as a recording can still override them
                    self._mistake(
                        (key,)
                        if own is not None and key in values and key not in own
                        else (*place, key),
                        text,
                    )
            return None

    def _jobs(
        self, shared: dict[str, Any], own: dict[str, Any], place: Place, output: Path
    ) -> list[Job]:
        values = shared | own
        for key in ("nwb", "metadata"):
            if isinstance(shared.get(key), dict) and isinstance(own.get(key), dict):
                values[key] = shared[key] | own[key]
        if "metadata" in values and values["metadata"] is None:
            del values["metadata"]
        entry = self._checked(Entry, values, place, own)
        texts = own.get("path", [])
        paths: list[Path] = []
        for i, text in enumerate(texts if isinstance(texts, list) else [texts]):
            if isinstance(text, str):
                if not (found := matches(text, self._base, output) if text else []):
                    self._mistake(
                        (*place, "path", i),
                        f"Nothing matches {text!r}. Paths count from {self._base}.",
                    )
                paths += found
        if entry is None or not paths:
            return []

        def mistake(key: str, text: str) -> None:
            self._mistake((*place, key) if key in own else (key,), text)

        settings = entry.model_dump(
            mode="json",
            exclude_defaults=True,
            exclude={"path", "name", "curation", *Outputs.model_fields},
        )
        for key in settings.keys() & set(FILE_SETTINGS) - {"units"}:
            if key in ("thresholds", "events") and isinstance(settings[key], list | dict):
                continue
            settings[key] = str(located(str(settings[key]), self._base))
            if not Path(settings[key]).is_file():
                mistake(key, f"There is no file {settings[key]}. Paths count from {self._base}.")
        for key, text in _hidden_mistakes(entry).items():
            mistake(key, text)
        if not entry.sort:
            settings = {k: v for k, v in settings.items() if k not in SortingSettings.model_fields}
        paths = list(dict.fromkeys(paths))
        jobs = [tuple(paths)] if entry.stack else [(path,) for path in paths]
        curation: Path | dict[str, Any] | None = None
        if isinstance(entry.curation, str):
            curation = located(entry.curation, self._base)
            if not os.path.exists(curation):  # noqa: PTH110
                mistake("curation", f"There is no {curation}. Paths count from {self._base}.")
        elif entry.curation:
            curation = entry.curation.model_dump(exclude_defaults=True)
        if curation and len(jobs) > 1:
            mistake("curation", f"A curation is for one recording, and path matches {len(jobs)}.")
        nwb = entry.nwb.model_dump(exclude_defaults=True) if entry.nwb else {}
        periods = (
            {} if isinstance(entry.responses, bool) else entry.responses.model_dump(mode="json")
        )
        for key, name, text in column_mistakes(entry, settings.get("events")):
            is_own = isinstance(own.get(key), dict) and name in own[key]
            whose = f" Those are the columns for {paths[0].name}." * (
                name == "by" and "events" in own
            )
            self._mistake((*place, key, name) if is_own else (key, name), text + whose)
        if periods:  # metadata are constant within a recording, so they cannot group its trials
            periods["by"] = [name for name in periods["by"] if name not in entry.metadata]
        return [
            Job(
                Path(_wish(entry.name, files, len(jobs))),
                files,
                settings,
                entry.sort,
                (
                    *dict.fromkeys(entry.export),
                    *["responses"] * bool(entry.responses),
                    *["units"] * entry.sort,
                    *["report"] * entry.report,
                ),
                nwb,
                periods=periods,
                curation=curation,
                metadata=entry.metadata,
            )
            for files in jobs
        ]


def _wish(name: str | None, files: tuple[Path, ...], siblings: int) -> str:
    stems = [stem(path) for path in files]
    common = takewhile(lambda letters: len(set(letters)) == 1, zip(*stems, strict=False))
    natural = "".join(c[0] for c in common).rstrip("_- 0") if len(files) > 1 else stems[0]
    wish = natural or stems[0] if not name else f"{name}_{natural}" if siblings > 1 else name
    return wish.replace("/", "_").strip(".") or "recording"


def _hidden_mistakes(entry: Entry) -> dict[str, str]:
    """A message for each key with a mistake that validating its type does not catch."""
    found = {}
    try:
        numeric = entry.dtype is None or np.dtype(entry.dtype).kind in "iuf"
    except (TypeError, ValueError, SyntaxError):
        numeric = False
    if not numeric:
        found["dtype"] = f"dtype cannot be {entry.dtype!r}. Give one such as int16 or float32."
    formats = [row.name for row in FORMATS]
    if entry.format and entry.format.lower() not in formats:
        found["format"] = f"There is no format {entry.format!r}.{nearest(entry.format, formats)}"
    for key in ("units", "curation"):
        if getattr(entry, key) and not entry.sort:
            found[key] = f"{key} needs sort: true."
    if "nwb" in entry.export:
        try:
            check_metadata(entry.nwb.model_dump(exclude_defaults=True) if entry.nwb else {})
        except SpikeGPDError as error:
            found["nwb" if entry.nwb else "export"] = str(error)
    return found
