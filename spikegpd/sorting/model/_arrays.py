"""Converting each group's whitener and templates to and from the plain arrays of a result."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.sorting.model._fatigue import LEVELS
from spikegpd.sorting.model._frame import Frame
from spikegpd.sorting.model._template import History, Lobe, Template
from spikegpd.sorting.model._whitening import LAGS, Whitener


class Group(NamedTuple):
    frame: Frame
    templates: list[Template]


def to_arrays(groups: list[Group]) -> dict[str, Array]:
    """The groups as named arrays, which docs/result-file.md describes.

    The templates must be static: their drift is not saved.
    """
    arrays: dict[str, Array] = {}
    for number, (frame, templates) in enumerate(groups):
        own = {
            "channels": frame.channels,
            "window": [frame.step, frame.before, frame.length],
            "distance": frame.distance,
            "nearest": frame.nearest,
            "coarse": [frame.coarse],
            "whitener_channels": frame.whitener.neighbours,
            "whitener_taps": frame.whitener.taps,
            "whitener_variance": [frame.whitener.variance],
            "noise": frame.whitener.noise,
            "waveform": [t.waveform for t in templates],
            "template_channels": [t.channels for t in templates],
            "unit": [t.unit for t in templates],
            "part": [t.part for t in templates],
            "rate": [t.rate for t in templates],
            "spread": [t.spread for t in templates],
            "scatter": [t.scatter for t in templates],
            "history": [_table(t.history) for t in templates],
            "lobe": [t.lobe for t in templates],
            "needs_detection": [t.needs_detection for t in templates],
            "varies_after": [float(t.varies_after) for t in templates],
            "is_later_lobe": [t.is_later_lobe for t in templates],
        }
        arrays |= {f"{number}/{name}": np.array(values) for name, values in own.items()}
    return arrays


def _table(history: History | None) -> Array:
    """A history as an array with one row for each of its fields, padded with NaN."""
    table = np.full((len(History._fields), LEVELS + 1), np.nan)
    if history:
        table[0, 0] = history.memory
        table[1:, : len(history.fatigue)] = history[1:]
    return table


def _history(table: Array) -> History | None:
    known = np.isfinite(table[1])
    return History(float(table[0, 0]), *table[1:, known]) if known.any() else None


def from_arrays(arrays: dict[str, Array], rate: float, n_channels: int) -> list[Group]:
    numbers = sorted({int(key.split("/")[0]) for key in arrays if "/" in key})
    try:
        return [_group(arrays, f"{number}/", rate, n_channels) for number in numbers]
    except (KeyError, ValueError, IndexError, TypeError) as error:
        raise SpikeGPDError(
            f"The saved units are damaged ({error}). Sort their recording again."
        ) from error


def _group(arrays: dict[str, Array], prefix: str, rate: float, n_channels: int) -> Group:
    a = {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
    step, before, length = a["window"].tolist()
    count = len(a["channels"])
    # Check the indices and shapes here, because the compiled loops do no bounds checking.
    for name, limit in (
        ("channels", n_channels),
        ("nearest", count),
        ("whitener_channels", count),
        ("template_channels", count),
    ):
        if a[name].dtype.kind != "i" or a[name].min() < 0 or a[name].max() >= limit:
            raise ValueError(f"{name} names no channel")
    for name, shape in (
        ("waveform", (*a["template_channels"].shape, length)),
        ("whitener_taps", (count, a["whitener_channels"].shape[1], LAGS + 1)),
        ("whitener_channels", a["whitener_taps"].shape[:2]),
    ):
        if a[name].shape != shape or not np.isfinite(a[name]).all():
            raise ValueError(f"{name} has another shape, or is not finite")
    whitener = Whitener(
        a["whitener_channels"], a["whitener_taps"], float(a["whitener_variance"][0]), a["noise"]
    )
    frame = Frame(
        a["channels"],
        rate,
        step,
        before,
        length,
        a["distance"],
        a["nearest"],
        whitener,
        bool(a["coarse"][0]),
    )
    # Templates that shared a history object before saving share one again
    histories = {table.tobytes(): _history(table) for table in a["history"]}
    none = np.zeros(len(a["waveform"]))  # the default for arrays that earlier formats lack
    templates = [
        Template(
            a["template_channels"][k],
            waveform,
            float(a["rate"][k]),
            float(a["spread"][k]),
            int(a["unit"][k]),
            history=histories[a["history"][k].tobytes()],
            scatter=float(a["scatter"][k]),
            lobe=Lobe(int(a["lobe"][k, 0]), float(a["lobe"][k, 1])),
            needs_detection=bool(a["needs_detection"][k]),
            part=int(a.get("part", none)[k]),
            varies_after=float(a.get("varies_after", none + np.inf)[k]),
            is_later_lobe=bool(a.get("is_later_lobe", none)[k]),
        )
        for k, waveform in enumerate(a["waveform"])
    ]
    return Group(frame, templates)
