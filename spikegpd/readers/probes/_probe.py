"""Positions and groups from a probeinterface JSON file or a .prb file."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spikegpd._support.text import decode
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.readers._checks import reading
from spikegpd.readers._names import channel_indices
from spikegpd.readers._recording import Recording
from spikegpd.readers._select import Selection
from spikegpd.readers.probes._literals import variables
from spikegpd.settings import MAX_CHANNELS, ReaderSettings, flag

MAX_JSON_BYTES = 32_000_000
MAX_PRB_CHARACTERS = 2_000_000
MICROMETRES = {"um": 1.0, "mm": 1e3, "m": 1e6}


@dataclass(frozen=True)
class Probe:
    """The contents of a probe file. `channels`, `groups` and `positions` have a row per contact."""

    path: Path
    channels: list[int] | None
    """The position of its channel in the recording, or -1. None if the file gives no wiring."""
    groups: list[str]
    positions: Array | None
    total: int | None = None
    """The channels that the file expects the recording to have."""


def read_probe(path: Path) -> Probe:
    """Read a probeinterface JSON or a .prb file, telling which from its content or extension."""
    with reading(path):
        if not path.is_file() and path.stat():
            raise SpikeGPDError(f"{path} is not a file. Give {flag('probe')} a JSON or .prb file.")
        with path.open("rb") as stream:
            content = stream.read(MAX_JSON_BYTES + 1)
    text = decode(content).strip("\0\x1a")
    is_json = text.lstrip().startswith("{") or path.suffix.lower() == ".json"
    if len(content) > MAX_JSON_BYTES or (not is_json and len(text) > MAX_PRB_CHARACTERS):
        raise SpikeGPDError(f"{path} is too large for a probe file. Check {flag('probe')}.")
    try:
        probe = _from_json(path, text) if is_json else _from_prb(path, text)
    except ValueError as error:
        remedy = "Save it with probeinterface.write_probeinterface."
        if not is_json:
            remedy = "A .prb file is never run: write its channel_groups as plain lists."
        kind = "probeinterface JSON" if is_json else "a .prb file"
        raise SpikeGPDError(f"Cannot read {path} as {kind}: {error}. {remedy}") from None
    if probe.positions is not None and not np.isfinite(probe.positions).all():
        raise SpikeGPDError(f"{path} has positions that are not finite numbers. Correct them.")
    return probe


def with_probe(recording: Recording, probe: Probe, settings: ReaderSettings) -> Recording:
    """The channels that the probe wires, in the recording's order, with their geometry."""
    n, names = recording.n_channels, recording.channel_names
    channels = _wiring(probe, n)
    contact = {channel: i for i, channel in enumerate(channels) if channel >= 0}
    wanted = channel_indices(names, settings.channels or [])
    if loose := [names[c] for c in wanted if c not in contact]:
        raise SpikeGPDError(
            f"{probe.path} does not wire the channels {some(loose)}. Leave them out of "
            f"{flag('channels')}, or add them to the probe."
        )
    if not wanted and (loose := [names[c] for c in range(n) if c not in contact]):
        logger.info(f"Left out the channels that {probe.path} does not wire: {some(loose)}.")
    view = Selection(recording, sorted(contact))
    order = [contact[channel] for channel in sorted(contact)]
    view.channel_groups = tuple(probe.groups[i] for i in order)
    if probe.positions is not None:
        view.positions = probe.positions[order]
    if probe.channels is None:
        warn(
            f"{probe.path} is not wired to a device, so its contacts are taken in the order of the "
            "channels. Most headstages reorder them: set its device_channel_indices.",
            view.warnings,
        )
    if probe.total not in (None, n):
        warn(
            f"{probe.path} is for a recording of {probe.total} channels, and this one has {n}. "
            "Check that they belong together.",
            view.warnings,
        )
    return view


def in_plane(positions: Array) -> Array:
    """Positions as (channels, 2). Of three axes, the one with the smallest extent is dropped."""
    if positions.shape[1] == 2:
        return positions
    extents = np.ptp(positions, axis=0)
    axis = 2 - int(extents[::-1].argmin())
    if extents[axis] > 0:
        logger.info(f"The positions have three dimensions, and {'xyz'[axis]} is not used.")
    return np.delete(positions, axis, axis=1)


def _wiring(probe: Probe, n: int) -> list[int]:
    if probe.channels is None:
        if len(probe.groups) != n:
            raise SpikeGPDError(
                f"{probe.path} has {len(probe.groups)} contacts for {n} channels, and is not wired "
                "to a device. Set its device_channel_indices with probeinterface."
            )
        return list(range(n))
    wired = Counter(channel for channel in probe.channels if channel >= 0)
    if not wired:
        raise SpikeGPDError(f"{probe.path} wires no channel. Give its contacts their channels.")
    if twice := [str(channel) for channel, count in wired.items() if count > 1]:
        raise SpikeGPDError(
            f"{probe.path} wires the channels {some(twice)} more than once. Give each one contact."
        )
    if max(wired) >= n:
        remedy = "Check that they belong together."
        if max(wired) == n and 0 not in wired:
            remedy = "It seems to count from 1: number its channels from 0."
        raise SpikeGPDError(
            f"{probe.path} wires {len(wired)} channels, up to number {max(wired)}, but the "
            f"recording has {n}, numbered from 0. {remedy}"
        )
    return probe.channels


def _from_json(path: Path, text: str) -> Probe:
    import probeinterface

    try:
        document = json.loads(text)
        parts = [probeinterface.Probe.from_dict(p) for p in document.get("probes", [document])]
        places = [np.asarray(p.contact_positions, float) * MICROMETRES[p.si_units] for p in parts]
        positions = in_plane(np.concatenate(places)) if parts else None
    except KeyError as error:
        raise ValueError(f"the entry {error} is missing or unknown") from None
    except Exception as error:  # probeinterface checks its input with assertions of many kinds
        raise ValueError(f"{error!s:.200}") from None
    channels: list[int] = []
    groups: list[str] = []
    for i, part in enumerate(parts):
        n, wiring = len(part.contact_positions), part.device_channel_indices
        channels += [-1] * n if wiring is None else map(int, wiring)
        for shank in [""] * n if part.shank_ids is None else map(str, part.shank_ids):
            groups.append(f"{i}/{shank}" if shank and len(parts) > 1 else shank or str(i))
    unwired = all(part.device_channel_indices is None for part in parts)
    return Probe(path, None if unwired else channels, groups, positions)


def _from_prb(path: Path, text: str) -> Probe:
    found = variables(text)
    table = found.get("channel_groups")
    if isinstance(table, list):
        table = dict(enumerate(table))
    if not isinstance(table, dict):
        raise ValueError("it defines no channel_groups")
    channels: list[int] = []
    groups: list[str] = []
    places: list[tuple[float, ...] | None] = []
    for label, group in table.items():
        members = group.get("channels") if isinstance(group, dict) else None
        if not isinstance(members, list | tuple | range):
            raise ValueError(f"group {label} has no list of channels")
        if len(channels) + len(members) > MAX_CHANNELS:
            raise ValueError(f"it has more than {MAX_CHANNELS:,} channels")
        if not all(type(c) in (int, float) and 0 <= c < 1e9 and c == int(c) for c in members):
            raise ValueError(f"the channels of group {label} are not whole numbers from 0")
        channels += map(int, members)
        groups += [str(label)] * len(members)
        places += _places(group.get("geometry"), list(map(int, members)), str(label))
    known = [place for place in places if place is not None]
    if known and len(known) < len(places):
        lacking = [str(c) for c, place in zip(channels, places, strict=True) if place is None]
        raise ValueError(f"the geometry lacks the channels {some(lacking)}")
    total = found.get("total_nb_channels")
    positions = in_plane(np.array(known)) if known else None
    return Probe(path, channels, groups, positions, total if isinstance(total, int) else None)


def _places(geometry: Any, members: list[int], label: str) -> list[tuple[float, ...] | None]:
    """The (x, y, z) of each channel of a group, or None for a channel that has no position.

    `geometry` is a dict or a list indexed by channel number, as in probeinterface. A list too short
    for that is taken to be in the order of `members`.
    """
    if isinstance(geometry, list | tuple) and len(geometry) > max(members, default=0):
        geometry = dict(enumerate(geometry))
    elif isinstance(geometry, list | tuple) and len(geometry) == len(members):
        geometry = dict(zip(members, geometry, strict=True))
    if geometry and not isinstance(geometry, dict):
        raise ValueError(f"the geometry of group {label} does not match its channels")
    places: list[tuple[float, ...] | None] = []
    for channel in members:
        match (geometry or {}).get(channel):
            case None:
                places.append(None)
            case [_, _] | [_, _, _] as place if all(
                isinstance(x, int | float) and abs(x) < 1e12 for x in place
            ):
                places.append((*map(float, place), 0.0)[:3])
            case _:
                raise ValueError(f"the position of channel {channel} is not x, y")
    return places
