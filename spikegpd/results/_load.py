"""Opening a result file."""

from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py

from spikegpd._support.types import PathLike
from spikegpd.errors import SpikeGPDError
from spikegpd.results._file import DAMAGE, read_fields
from spikegpd.results._mains import Mains
from spikegpd.results._masks import Masks
from spikegpd.results._motion import Motion
from spikegpd.results._quality import Quality
from spikegpd.results._shared_noise import SharedNoise
from spikegpd.results._sorting import Automatic, Drift, Sorting
from spikegpd.results._spikes import Spikes
from spikegpd.results._stimulus_artifacts import ArtifactShapes, StimulusArtifacts
from spikegpd.results._thresholds import Thresholds

_TABLES: dict[str, Any] = {
    "thresholds": Thresholds,
    "masks": Masks,
    "mains": Mains,
    "shared_noise": SharedNoise,
    "stimulus_artifacts": StimulusArtifacts,
    "artifact_shapes": ArtifactShapes,
    "quality": Quality,
    "drift": Drift,
    "motion": Motion,
}


class DamagedResultError(SpikeGPDError):
    """A file that should be a result, and cannot be read as one."""


def load(path: PathLike) -> Spikes:
    """Open a result that `save` or the command wrote.

    Parameters
    ----------
    path : path
        A .h5 file of this or any earlier release.

    Returns
    -------
    Spikes
        A `Sorting` if the result has units.

    Examples
    --------
    >>> import spikegpd
    >>> traces = spikegpd.simulator.simulate(5).traces
    >>> spikes = spikegpd.detect(traces, sampling_rate=15_000)
    >>> len(spikegpd.load(spikes.save("example.h5"))) == len(spikes)
    True
    """
    source = Path(path).expanduser()
    if not source.is_file():
        raise SpikeGPDError(f"There is no file {source}. Give the .h5 file of a result.")
    return read(source, str(source))


def _with_tables(values: dict[str, Any]) -> dict[str, Any]:
    return values | {key: _TABLES[key](**values[key]) for key in _TABLES.keys() & values.keys()}


def _measured(result: Sorting) -> Sorting:
    """The result with each unit's position, amplitude and width, computed from its template.

    Formats 1 and 2 did not store these measures.
    """
    if result._automatic:
        automatic = replace(result._automatic, quality=result.automatic._measured().quality)
        result = replace(result, _automatic=automatic)
    return result._measured()


def _identity(source: Path | BytesIO) -> int:
    return source.stat().st_ino if isinstance(source, Path) and source.exists() else 0


def read(source: Path | BytesIO, name: str, *, mapped: bool = False) -> Spikes:
    identity = _identity(source)
    try:
        with h5py.File(source, "r") as file:
            values = read_fields(file, name, mapped)
        if "_automatic" in values:
            values["_automatic"] = Automatic(**_with_tables(values["_automatic"]))
        if "unit" not in values:
            return Spikes(**_with_tables(values))
        result = Sorting(**_with_tables(values))
        return result if "width" in values["quality"] else _measured(result)
    except DAMAGE as error:
        if _identity(source) != identity:  # another run has saved over it meanwhile
            return read(source, name, mapped=mapped)
        raise DamagedResultError(
            f"{name} is damaged, or is not a result in HDF5 ({error}). Give the .h5 file that "
            "detect or sort wrote, or run that again."
        ) from error
