"""MATLAB files of versions 5 and 7.3: one matrix, or an export from Spike2 or LabChart."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.readers._checks import array_layout, native_dtype, needed_rate, refuse_others
from spikegpd.readers._lines import Trace
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._choice import choose_array, names_a_rate
from spikegpd.readers.formats._packed import MatrixRecording
from spikegpd.readers.formats.matlab import _labchart, _mat5, _mat73
from spikegpd.readers.formats.matlab._mat5 import Matrix, Variables
from spikegpd.readers.formats.vendor import open_stream
from spikegpd.settings import ReaderSettings, flag

#: For each name of a sampling-interval variable: its possible units, and how many make a second.
_INTERVALS = {
    "samplinginterval": {"ms": 1e3, "s": 1.0},
    "sampleinterval": {"ms": 1e3, "s": 1.0},
    "interval": {"s": 1.0},
    "dt": {"s": 1.0},
}
#: An interval variable has no stated unit, so a unit is accepted only if it gives a rate in this
#: range, in Hz.
_LIKELY_RATES = (1e3, 2e5)


def is_matlab_73(path: Path) -> bool:
    with path.open("rb") as stream:
        head = stream.read(516)
    return head.startswith(b"MATLAB") and head[512:] == b"\x89HDF"


def open(path: Path, settings: ReaderSettings) -> Recording:
    """Open the variable that is named, a Spike2 export, or the only likely matrix."""
    version, found = _variables(path)
    if _labchart.is_export(found) and not settings.dataset:
        refuse_others(settings, ("format", "stream"), f"{path}, a LabChart export")
        streams = partial(_labchart.streams, found)
        return open_stream(path, "LabChart export to MATLAB", streams, settings.stream)
    refuse_others(settings, ("format", "dataset", "channels_first"), f"{path}, a MATLAB file")
    matrices = {name: value for name, value in found.items() if isinstance(value, Matrix)}
    name = settings.dataset and settings.dataset.strip("/").replace("/", ".")
    waves = _spike2_channels(found)
    if waves and (not name or name.removesuffix(".values") in waves):
        refuse_others(settings, ("format", "dataset"), f"{path}, a Spike2 export")
        return _spike2(path, found, matrices, waves, name and name.removesuffix(".values"))
    if name and name not in matrices:  # a struct or a cell stands for what it holds
        within = {k: m.shape for k, m in matrices.items() if re.match(rf"{re.escape(name)}\W", k)}
        name = choose_array(within, str(path), None) if within else name
    if not name or name not in matrices:
        name = choose_array({k: m.shape for k, m in matrices.items()}, str(path), name)
    matrix, what = matrices[name], f"{name} in {path}"
    if 1 in matrix.shape and settings.channels_first is None:
        settings = settings.model_copy(update={"channels_first": matrix.shape[0] == 1})
    length, n_channels, first = array_layout(matrix.shape, matrix.dtype, settings, what)
    return MatrixRecording(
        matrix.reader(first),
        f"MATLAB {version} variable {name}, {matrix.dtype.name}",
        sampling_rate=_rate(found, name, settings, what),
        n_channels=n_channels,
        segment_lengths=[length],
    )


def _variables(path: Path) -> tuple[str, Variables]:
    with path.open("rb") as stream:
        head = stream.read(128)
    if head.startswith((b"\x89HDF", b"MATLAB 7.3")) or is_matlab_73(path):
        return "7.3", _mat73.variables(path)
    if head[126:] not in (b"IM", b"MI"):
        raise SpikeGPDError(
            f"{path} has no whole header of MATLAB 5 or 7.3. Save it with -v7, or name its real "
            f"{flag('format')}."
        )
    return "5", _mat5.variables(path, "<" if head[126:] == b"IM" else ">")


def _rate(found: Variables, name: str, settings: ReaderSettings, what: str) -> float:
    """The sampling rate in Hz: the user's, or else that of the rate variable nearest to `name`.

    The nearest is the one in the innermost struct that also holds `name`. The user's rate takes
    precedence, since a variable's name is only a hint of its meaning.
    """
    stated: dict[str, tuple[float, str]] = {}
    for key, value in found.items():
        if not isinstance(value, float) or not 0 < value < np.inf:
            continue
        leaf = key.rpartition(".")[2]
        if names_a_rate(leaf):
            stated[key] = value, f"{key} = {value:.10g} Hz"
        for unit, count in _INTERVALS.get(leaf.lower().replace("_", ""), {}).items():
            if _LIKELY_RATES[0] <= count / value <= _LIKELY_RATES[1]:
                stated[key] = _tidy(count / value), f"{key} = {value:.6g}, taken as {unit}"

    def nearness(key: str) -> tuple[int, bool]:
        scope = key[: key.rfind(".") + 1]
        return len(scope) if name.startswith(scope) else -1, names_a_rate(key[len(scope) :])

    best = max(map(nearness, stated), default=None)
    nearest = [stated[key] for key in stated if nearness(key) == best]
    agreeing = [r for r, _ in nearest if np.isclose(r, settings.sampling_rate or nearest[0][0])]
    said = some([words for _, words in nearest])
    if settings.sampling_rate is not None or not nearest:
        rate = needed_rate(settings, what)
        if nearest and not agreeing:
            logger.info(f"{what} is read at the given {rate:g} Hz, though the file has {said}.")
        return rate
    if len(agreeing) < len(nearest):
        raise SpikeGPDError(
            f"{what} has several rates beside it: {said}. Give one with {flag('sampling_rate')}."
        )
    logger.info(f"The sampling rate of {what} is {nearest[0][0]:.10g} Hz, from {said}.")
    return nearest[0][0]


def _tidy(rate: float) -> float:
    """A rate without the rounding error of an inverted interval."""
    return float(f"{rate:.13g}")


def _number(found: Variables, key: str, default: float = 0.0) -> float:
    value = found.get(key)
    return value if isinstance(value, float) and np.isfinite(value) else default


def _spike2_channels(found: Variables) -> list[str]:
    """The names of the structs that each hold one continuous channel of a Spike2 export.

    Structs with a `codes` field hold spike waveforms, and are left out.
    """
    return [
        stem
        for key, value in found.items()
        if isinstance(value, Matrix) and key.endswith(".values") and 1 in value.shape
        if _number(found, f"{(stem := key.removesuffix('.values'))}.interval") > 0
        if f"{stem}.codes" not in found and f"{stem}.length" in found
    ]


def _spike2(
    path: Path, found: Variables, matrices: dict[str, Matrix], waves: list[str], name: str | None
) -> Recording:
    """Open the named channel, or else the waveform channels of highest rate that start together."""
    rates = {wave: _tidy(1 / _number(found, f"{wave}.interval")) for wave in waves}
    starts = {wave: _number(found, f"{wave}.start") for wave in waves}
    # Events that were exported as waveforms of 0 and 1 have no scale and no unit.
    analog = [wave for wave in waves if f"{wave}.scale" in found or f"{wave}.units" in found]
    if not name and not analog:
        raise SpikeGPDError(
            f"{path} is a Spike2 export with event channels, but no continuous signal. Export a "
            f"waveform channel, or give {flag('dataset')} one of: {some(waves)}."
        )
    lead = name or max(analog, key=rates.__getitem__)
    rate = rates[lead]
    alike = [w for w in analog if rates[w] == rate and abs(starts[w] - starts[lead]) * rate < 1]
    chosen = [name] if name else alike
    if not name:
        others = [f"{wave} ({rates[wave]:g} Hz)" for wave in waves if wave not in chosen]
        hint = f" {flag('dataset')} chooses another: {some(others)}." if others else ""
        logger.info(f"Reading {some(chosen)} at {rate:g} Hz from the Spike2 export {path}.{hint}")
    values = {wave: matrices[f"{wave}.values"] for wave in chosen}
    readers = [matrix.reader(matrix.shape[0] == 1) for matrix in values.values()]
    lengths = [max(matrix.shape) for matrix in values.values()]
    dtype = native_dtype(np.result_type(*{matrix.dtype for matrix in values.values()}))

    def read(start: int, stop: int, columns: Sequence[int]) -> Array:
        return np.hstack([readers[column](start, stop, [0]) for column in columns], dtype=dtype)

    def scaling(key: str, default: float) -> list[float]:
        """Each channel's scale or offset. Floats, exported already scaled, get `default`."""
        return [
            default if matrix.is_float else _number(found, f"{wave}.{key}", default)
            for wave, matrix in values.items()
        ]

    recording = MatrixRecording(
        read,
        f"Spike2 export to MATLAB, {dtype}",
        sampling_rate=rate,
        n_channels=len(chosen),
        segment_lengths=[min(lengths)],
        channel_names=[str(found.get(f"{wave}.title") or wave) for wave in chosen],
        channel_units=[str(found.get(f"{wave}.units", "")) for wave in chosen],
        gains=scaling("scale", 1.0),
        offsets=scaling("offset", 0.0),
        segment_starts=starts[lead],
    )
    for wave in (wave for wave in waves if wave not in chosen):
        line = partial(_trace, matrices[f"{wave}.values"], rates[wave], starts[wave] - starts[lead])
        recording.other_lines.append((wave, str(found.get(f"{wave}.title") or wave), line))
    if max(lengths) > min(lengths) + 1:
        warn(
            f"The channels of {path} differ in length, and are cut to the shortest.",
            recording.warnings,
        )
    return recording


def _trace(matrix: Matrix, rate: float, start: float) -> list[Trace]:
    read = matrix.reader(matrix.shape[0] == 1)
    return [Trace(lambda a, b: read(a, b, [0])[:, 0], max(matrix.shape), rate, start)]
