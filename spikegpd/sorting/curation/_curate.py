"""`curate`: applying a person's corrections to a sorting."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from spikegpd._support.types import PathLike
from spikegpd.errors import SpikeGPDError
from spikegpd.results import Sorting, Spikes, is_result, load, reopened
from spikegpd.settings import CurationSettings, parse
from spikegpd.sorting.curation._draft import Draft, sorted_result
from spikegpd.sorting.curation._phy_folder import read_phy
from spikegpd.sorting.curation._rebuild import rebuilt
from spikegpd.sorting.curation._spikeinterface_file import read_spikeinterface


def curate(
    result: Spikes | PathLike,
    curation: PathLike | ArrayLike | None = None,
    *,
    merge: Sequence[Sequence[int]] | Sequence[int] | None = None,
    split: Mapping[int, ArrayLike] | None = None,
    discard: ArrayLike | None = None,
    labels: Mapping[int, str] | None = None,
    recording: Any = None,
) -> Sorting:
    """Correct a sorting. Templates, quality and the model for ``units=`` follow the spikes.

    The steps go in the order `curation`, `split`, `merge`, `discard`, `labels`. Other units keep
    their numbers, and a number that is retired stays empty.

    Parameters
    ----------
    result : Sorting or path
        What `sort` or `curate` returned, or its file. It is not changed.
    curation : path or array, optional
        A folder that `export.to_phy` wrote and Phy has saved, a SpikeInterface curation file, a
        curated result of the same spikes, or a unit for each spike.
    merge : lists of int, optional
        The units of each list become one, which keeps the lowest number.
    split : dict, optional
        For a unit, the indexes among its own spikes of those that get a new number. Or a mask:
        True or 1 for each that does, and False or 0 for the rest. The key -1 takes them from the
        spikes in no unit.
    discard : list of int, optional
        Units whose spikes get -1. Like `merge`, it takes their numbers, and refuses a mask.
    labels : dict, optional
        For a unit, a word such as "good". "" takes it away.
    recording : Recording, path or array, optional
        Where to average the waveforms of a split unit. Default: the files that the result names.
        Without any they are estimated from the features, and a warning says so.

    Returns
    -------
    Sorting
        A new result. Its `curation` lists the steps, and its `automatic` is the sorter's own.

    Examples
    --------
    >>> import spikegpd
    >>> traces = spikegpd.simulator.simulate(20, amplitudes=[9, 12, 15]).traces
    >>> units = spikegpd.sort(traces, sampling_rate=15_000)
    >>> curated = spikegpd.curate(units, merge=[[0, 2]], labels={1: "good"})
    >>> curated.unit_ids.tolist(), curated.automatic.unit_ids.tolist()
    ([0, 1], [0, 1, 2])
    """
    given = sorted_result(result, "curate")
    asked = {"merge": merge, "split": split, "discard": discard, "labels": labels}
    steps = parse(CurationSettings, {k: v for k, v in asked.items() if v is not None})
    opened = None if recording is None else reopened(given, recording)
    draft = Draft(given._unedited())
    if draft.result is not given:
        draft.assign(given.unit, {"step": "edit"})
    if isinstance(curation, str | os.PathLike):
        _read(draft, Path(curation).expanduser())
    elif curation is not None:
        draft.assign(curation, {"step": "edit"})
    for unit, indexes in steps.split.items():
        draft.split(unit, [indexes])
    draft.merge(steps.merge)
    draft.discard(steps.discard)
    for unit, label in steps.labels.items():
        draft.label(unit, label)
    return rebuilt(draft, opened)


def _read(draft: Draft, path: Path) -> None:
    if not path.exists():
        raise SpikeGPDError(
            f"There is no {path}. Give a Phy folder or a SpikeInterface curation file."
        )
    if path.is_dir() or path.name == "params.py":
        read_phy(draft, path if path.is_dir() else path.parent)
    elif is_result(path):
        draft.adopt(load(path), path)
    else:
        read_spikeinterface(draft, path)
