"""Reading what Phy saved. Nothing in the folder is executed or unpickled."""

import csv
import hashlib
import io
from pathlib import Path

import numpy as np

from spikegpd._support.text import decode
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, some
from spikegpd.results import end_to_end
from spikegpd.sorting.curation._draft import Draft, overlaps

CLUSTERS, GROUPS = "spike_clusters.npy", "cluster_group.tsv"
#: The groups that Phy's menus offer
KNOWN = ("good", "mua", "noise", "unsorted")
MOST_BYTES = 20_000_000


def read_phy(draft: Draft, folder: Path) -> None:
    """Apply the curation in a Phy folder to the draft.

    Phy's cluster numbers are replaced with stable ones, its noise is discarded, and its other
    groups become labels.
    """
    result = draft.result
    if not (folder / "spike_times.npy").is_file():
        raise SpikeGPDError(
            f"{folder} is no Phy folder: it has no spike_times.npy. Give the one that was exported."
        )
    samples = result.sample_index + end_to_end(result)[result.segment]
    order = np.argsort(samples, kind="stable")
    times = _column(folder, "spike_times.npy")
    if not np.array_equal(times, samples[order]):
        raise SpikeGPDError(
            f"{folder} belongs to another result: its {len(times):,} spike times are not this one's "
            f"{len(samples):,}. Give the result from which it was exported."
        )
    exported, clusters = (
        _column(folder, name, len(order))[np.argsort(order)]
        for name in ("spike_templates.npy", CLUSTERS)
    )
    origin = hashlib.sha256(exported.tobytes()).hexdigest()
    own = np.where(draft.unit < 0, len(draft.retired), draft.unit)
    # The same export is read again, after more work in Phy
    again = bool(draft.steps) and draft.steps[-1].get("export") == origin
    if not again and not np.array_equal(exported, own):
        raise SpikeGPDError(
            f"{folder} was exported with other units than this result has now, so the corrections of "
            "one would be lost. Give the result from which it was exported."
        )
    ids, clusters = np.unique(clusters, return_inverse=True)
    groups = _groups(folder)
    empty = set(range(len(draft.retired) + 1)) - set(np.unique(exported).tolist())
    _check_agreement(folder, set(ids.tolist()), groups, empty)
    names = [groups.get(cluster, "unsorted") for cluster in ids.tolist()]
    numbers = _stable_numbers(draft, clusters, names)
    labels = {u: name for u, name in zip(numbers, names, strict=True) if u >= 0}
    step = {"step": "phy", "path": str(folder.absolute()), "export": origin}
    draft.assign(np.array(numbers)[clusters], step)
    for unit, name in labels.items():
        # Keep a label that is none of Phy's groups, as Phy showed that unit by its verdict.
        if draft.labels[unit] in ("", *KNOWN):
            draft.labels[unit] = "" if name == "unsorted" else name


def _stable_numbers(draft: Draft, clusters: Array, names: list[str]) -> list[int]:
    """Each Phy cluster's unit number, or -1.

    A cluster takes the lowest number among the units of which it holds the largest part.
    """
    heirs: dict[int, int] = {}
    has_sorted = set()
    table = overlaps(draft.unit, clusters)
    for unit, cluster, _ in table[np.argsort(-table[:, 2], kind="stable")].tolist():
        if unit >= 0 and names[cluster] != "noise":
            heirs.setdefault(unit, cluster)
            has_sorted.add(cluster)
    inherited = {cluster: unit for unit, cluster in sorted(heirs.items(), reverse=True)}
    numbers, unused = [], len(draft.retired)
    for cluster, name in enumerate(names):
        if cluster in inherited:
            numbers.append(inherited[cluster])
        elif cluster in has_sorted or name not in ("noise", "unsorted"):
            numbers.append(unused)
            unused += 1
        else:
            numbers.append(-1)
    return numbers


def _half_saved(folder: Path, fault: str) -> SpikeGPDError:
    return SpikeGPDError(f"{folder} is half saved or damaged: {fault}. Save it again in Phy.")


def _column(folder: Path, name: str, length: int | None = None) -> Array:
    try:
        values = np.lib.format.open_memmap(folder / name, "r")
    except FileNotFoundError:
        raise _half_saved(folder, f"{name} is missing") from None
    except Exception as error:  # numpy parses the header as Python, so it may raise anything
        raise _half_saved(folder, f"{name} is cut short, or is no array of numbers") from error
    if values.dtype.kind not in "iu" or values.min(initial=0) < 0:
        raise _half_saved(folder, f"{name} holds other things than numbers from 0")
    if length not in (None, values.size):
        raise _half_saved(folder, f"{name} has {values.size:,} entries for {length:,} spikes")
    return np.array(values, np.int64).ravel()


def _groups(folder: Path) -> dict[int, str]:
    path = folder / GROUPS
    if not path.is_file() or path.stat().st_size > MOST_BYTES:
        raise _half_saved(folder, f"{GROUPS} is missing, or far too large")
    text = decode(path.read_bytes()).rstrip("\x1a").replace("\xa0", " ")
    delimiter = next((mark for mark in "\t,;" if mark in text[:100]), "\t")
    try:
        rows = list(csv.reader(io.StringIO(text, newline=None), delimiter=delimiter))
    except csv.Error as error:
        raise _half_saved(folder, f"{GROUPS} is no table") from error
    lines = [(n, [cell.strip().lower() for cell in row]) for n, row in enumerate(rows, 1)]
    lines = [(n, cells) for n, cells in lines if any(cells)]
    if not lines or not {"cluster_id", "group"} <= set(header := lines[0][1]):
        raise _half_saved(folder, f"{GROUPS} lacks the columns cluster_id and group")
    groups: dict[int, str] = {}
    for number, cells in lines[1:]:
        row = dict(zip(header, cells, strict=False))
        cluster, name = row.get("cluster_id", ""), row.get("group")
        is_cut = number == len(rows) and not text.endswith(("\n", "\r")) and not name
        if not cluster.isdecimal() or len(cluster) > 18 or name not in ("", *KNOWN) or is_cut:
            raise _half_saved(
                folder, f"line {number} of {GROUPS} is not a cluster and one of {some(KNOWN)}"
            )
        if groups.setdefault(int(cluster), name or "unsorted") != (name or "unsorted"):
            raise _half_saved(folder, f"{GROUPS} gives cluster {cluster} two groups")
    return groups


def _check_agreement(folder: Path, ids: set[int], groups: dict[int, str], empty: set[int]) -> None:
    """Raise if the table of groups names lost clusters, as after an interrupted save.

    Phy saves the clusters first, and then the groups of those that have one. The `empty` clusters
    had no spikes when they were exported.
    """
    gone = sorted(groups.keys() - ids - empty)
    if gone and (ids - groups.keys() or gone[-1] > max(ids)):
        names = some(list(map(str, gone)))
        raise _half_saved(folder, f"{GROUPS} names the cluster {names}, which {CLUSTERS} lacks")
