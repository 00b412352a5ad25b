"""A folder that Phy's template GUI opens."""

import csv
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spikegpd._support.files import atomic_write, sha256
from spikegpd._support.types import Array, PathLike
from spikegpd.errors import SpikeGPDError, logger
from spikegpd.export._phy_arrays import factors, positions, similarity, templates
from spikegpd.export._phy_features import features
from spikegpd.export._phy_traces import COPY, traces
from spikegpd.export._trains import labels, numbers, properties
from spikegpd.readers import Recording
from spikegpd.results import (
    Sorting,
    Spikes,
    as_text,
    counted,
    end_to_end,
    input_paths,
    recording_of,
    reopened,
)

MANIFEST, FORMAT = "spikegpd.json", "spikegpd phy export"
#: Files that Phy or a file browser leaves behind on merely opening a folder. They are not curation.
LITTER = frozenset({".phy", "phy.log", "__pycache__", ".DS_Store", "Thumbs.db"})


def to_phy(
    result: Spikes, folder: PathLike, *, overwrite: bool = False, recording: Any = None
) -> Path | None:
    """Write a Phy folder, with the segments end to end.

    A cluster is a unit, or a channel of an unsorted result. Spikes that fit no unit form one more
    cluster, marked as noise. With fewer than two spikes, which Phy cannot open, nothing is written
    and the answer is None. A folder that has been curated is never replaced.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.
    folder : path
        The folder to write.
    overwrite : bool
        Replace an earlier export that has not been curated.
    recording : Recording, path or array, optional
        Where the traces come from. Default: the files that the result names, if they are there.
        Unless they are flat binary files, the folder gets a copy.

    Returns
    -------
    Path or None
        The folder, if it was written.
    """
    target = Path(folder).expanduser()
    if len(result) < 2:
        logger.info(
            "Skipped %s: Phy needs two spikes, and the result has %s.",
            target,
            counted(len(result), "spike"),
        )
        return None
    _protect(target)
    opened = _recording(result, recording)
    inputs = [*input_paths(result), *getattr(opened, "source", {}).get("paths", [])]
    with atomic_write(target.resolve(), overwrite=overwrite, inputs=inputs) as scratch:
        scratch.mkdir()
        _write(result._consistent(), opened, scratch)
        _protect(target)  # Phy may have saved meanwhile
    return target


def is_curated(folder: PathLike) -> bool:
    """Whether a folder holds anything that `to_phy` did not write, or that has changed since."""
    target = Path(folder).expanduser()
    if not target.is_dir():
        return False
    try:
        entries = [entry for entry in target.iterdir() if entry.name not in LITTER]
        if not entries:
            return False
        manifest = json.loads((target / MANIFEST).read_bytes())
        hashes, unhashed = manifest["sha256"], (MANIFEST, manifest.get("traces"))
        return manifest["format"] != FORMAT or any(
            entry.name not in hashes or hashes[entry.name] != sha256(entry)
            for entry in entries
            if entry.name not in unhashed
        )
    except (OSError, ValueError, KeyError, TypeError):
        return True


def _protect(target: Path) -> None:
    if target.exists() and not target.is_dir():
        raise SpikeGPDError(f"{target} is a file, and Phy needs a folder. Choose another output.")
    if is_curated(target):
        raise SpikeGPDError(
            f"{target} holds curation or other files that spikegpd did not write, so it is never "
            "replaced. Move it, or choose another output."
        )


def _recording(result: Spikes, given: Any) -> Recording | None:
    if given is not None:
        return reopened(result, given)
    try:
        return recording_of(result)
    except SpikeGPDError as error:
        logger.info(f"Phy will show no traces. {error} Give --recording (recording= in Python).")
        return None


def _write(result: Spikes, recording: Recording | None, folder: Path) -> None:
    offsets = end_to_end(result)
    n_trains = result.n_units if isinstance(result, Sorting) else len(result.channel_names)
    samples = result.sample_index + offsets[result.segment]
    order = np.argsort(samples, kind="stable")
    cluster = np.where(labels(result) < 0, n_trains, labels(result)).astype(np.int32)
    n_clusters = max(n_trains, int(cluster.max()) + 1)
    shapes = templates(result, cluster, n_clusters)
    params, channel_map = traces(recording, len(result.channel_names), folder)
    params |= {"sample_rate": float(result.sampling_rate), "hp_filtered": False}
    identity = np.eye(len(channel_map))
    arrays: dict[str, Array] = {
        "spike_times": samples[order].astype(np.uint64),
        "spike_templates": cluster[order],
        "spike_clusters": cluster[order],
        "amplitudes": factors(result, cluster)[order],
        "templates": shapes,
        "similar_templates": similarity(shapes),
        "channel_map": channel_map,
        "channel_positions": positions(result),
        "channel_shanks": result.channel_groups.astype(np.int32),
        # phylib adds the inverse if it is missing, which would look like curation.
        "whitening_mat": identity,
        "whitening_mat_inv": identity,
    }
    if components := features(result, recording, cluster, len(shapes)):
        arrays |= {"pc_features": components[0][order], "pc_feature_ind": components[1]}
    for name, values in arrays.items():
        np.save(folder / f"{name}.npy", values)
    # Phy executes this file. ascii() makes a literal that reads alike in every locale.
    (folder / "params.py").write_text("".join(f"{k} = {v!a}\n" for k, v in params.items()))
    _write_clusters(result, folder, n_clusters)
    segments = zip(
        result.segment_names,
        offsets.tolist(),
        result.segment_lengths.tolist(),
        result.segment_starts.tolist(),
        strict=True,
    )
    keys = ("name", "first_sample", "n_samples", "start_s")
    manifest = {
        "format": FORMAT,
        "spikegpd_version": result.version,
        "segments": [dict(zip(keys, row, strict=True)) for row in segments],
        "channel_names": result.channel_names,
        "unassigned_cluster": n_trains if n_clusters > n_trains else None,
        "traces": COPY if (folder / COPY).exists() else None,
        "sha256": {f.name: sha256(f) for f in sorted(folder.iterdir()) if f.name != COPY},
    }
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n")


def _write_clusters(result: Spikes, folder: Path, n_clusters: int) -> None:
    """Write Phy's two tables of clusters.

    Each lists every cluster, since SpikeInterface drops a cluster that a table omits.
    """
    columns = {name: values.tolist() for name, values in properties(result).items()}
    ids = numbers(result).tolist()
    groups = ["unsorted"] * len(ids)
    if isinstance(result, Sorting):
        groups = [_group(result.quality.label[u], result.quality.single[u]) for u in ids]
        if n_clusters > result.n_units:
            ids.append(result.n_units)
            groups.append("noise")
            blank = {"channel_name": "", "channel_group": -1, "nearest_unit": -1}
            for name, values in columns.items():
                values.append("no unit" if name == "verdict" else blank.get(name, ""))
    _write_tsv(folder / "cluster_group.tsv", ids, {"group": groups})
    _write_tsv(folder / "cluster_spikegpd.tsv", ids, columns)


def _group(label: str, single: bool) -> str:
    """A unit's Phy group: its manual label if that is a Phy group, or else its verdict."""
    if label.lower() in ("good", "mua", "noise"):
        return label.lower()
    return "good" if single else "mua"


def _write_tsv(path: Path, ids: list[int], columns: Mapping[str, Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as stream:
        writer = csv.writer(stream, delimiter="\t")
        writer.writerow(["cluster_id", *columns])
        for i, *row in zip(ids, *columns.values(), strict=True):
            writer.writerow([i, *(as_text(v) if isinstance(v, str) else v for v in row)])
