"""neo's AnalogSignal, Segment and Block, in memory or lazy. The library is not imported here."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.readers._checks import native
from spikegpd.readers._lines import Clock, Event, Line, foreign, moved, with_others
from spikegpd.readers._names import unique
from spikegpd.readers._recording import Recording
from spikegpd.readers._stack import SegmentStack
from spikegpd.settings import flag

_NOT_NEURAL = re.compile(r"aux|sync|digital|stim|supply|nidq|(?<![a-z])(adc|dac|ttl)", re.I)
_DEVICE = re.compile(r"^(imec\d*|nidq|obx\d*)\b|(?<=#)[^#.]+-\d+\.[^-_]+")
#: A signal with more columns than this, and fewer rows, is taken to be transposed.
_MOST_COLUMNS = 4096
_SCALED_UNIT = re.compile(r"\((-?[\d.]+(?:e[-+]?\d+)?)\*(\w+)\)")


class SignalRecording(Recording):
    """Signals with one rate, start and length, side by side."""

    def __init__(self, signals: Sequence[Any], name: str, segment: Any = None) -> None:
        self._signals = signals
        self._segment = segment
        for rows, columns in (signal.shape for signal in signals if not hasattr(signal, "load")):
            if 0 < rows < columns and columns > _MOST_COLUMNS:
                raise SpikeGPDError(
                    f"The signal is {rows} x {columns}, which looks transposed. Build it from "
                    "samples x channels."
                )
        scales = [_scale(signal) for signal in signals for _ in range(signal.shape[1])]
        super().__init__(
            sampling_rate=_rate(signals[0]),
            n_channels=len(scales),
            segment_lengths=[signals[0].shape[0]],
            channel_names=[name for signal in signals for name in _names(signal)],
            channel_units=[unit for _, unit in scales],
            gains=[gain for gain, _ in scales],
            segment_names=[name],
            segment_starts=_start(signals[0]),
        )

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        pieces = [_samples(signal, start, stop) for signal in self._signals]
        return native(pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1))

    def _lines(self, segment: int) -> dict[str, Line]:
        others, start = [], float(self.segment_starts[0])
        clock = _clock(self._signals[0])
        for signal in getattr(self._segment, "analogsignals", ()):
            if not any(signal is own for own in self._signals):
                its_clock = _clock(signal)
                for name, line in SignalRecording([signal], "")._lines(0).items():
                    line = moved(line, -_start(signal))
                    if its_clock.device and clock.device not in ("", its_clock.device):
                        line = foreign(line, its_clock, clock)
                    others.append((str(signal.name or ""), name, moved(line, start)))
        for marks in (*getattr(self._segment, "events", ()), *getattr(self._segment, "epochs", ())):
            others.append(("", str(marks.name or "events"), moved(partial(_events, marks), start)))
        return with_others(super()._lines(segment), others)


def _clock(signal: Any) -> Clock:
    """The clock of a signal, whose device is inferred from the signal's name.

    neo does not record devices, but names SpikeGLX and Open Ephys streams after them.
    """
    match = _DEVICE.search(str(signal.name))
    return Clock(match[0] if match else "", Path(str(signal.name)), start=_start(signal))


def _events(marks: Any) -> list[Event]:
    """The events of a neo Event or Epoch, in memory or lazy."""
    marks = marks.load() if hasattr(marks, "load") else marks
    onsets = marks.times.rescale("s").magnitude.tolist()
    durations = [None] * len(onsets)
    if hasattr(marks, "durations"):
        durations = marks.durations.rescale("s").magnitude.tolist()
    names = np.asarray(marks.labels, str).tolist() or [""] * len(onsets)
    return list(map(Event, onsets, durations, names))


def open_neo(source: Any, stream: str | None) -> Recording:
    """Open a signal, the signals of a segment, or the segments of a block."""
    kind = type(source).__name__
    segments = list(getattr(source, "segments", [source]))
    held = [list(s.analogsignals) if hasattr(s, "analogsignals") else [s] for s in segments]
    if not any(held):
        raise SpikeGPDError(f"This neo {kind} holds no AnalogSignal. Give the raw recording.")
    names = unique([str(s.name or "") if hasattr(s, "analogsignals") else "" for s in segments])
    used = [i for i, signals in enumerate(held) if signals]
    parts = [
        SignalRecording(_chosen(held[i], stream, tell=i == used[0]), names[i], segments[i])
        for i in used
    ]
    recording = parts[0] if len(parts) == 1 else SegmentStack(parts, [names[i] for i in used])
    recording.description = f"neo {kind}"
    if empty := [name for name, signals in zip(names, held, strict=True) if not signals]:
        warn(f"Left out the segments with no AnalogSignal: {some(empty)}.", recording.warnings)
    if isinstance(began := getattr(source, "rec_datetime", None), datetime):
        recording.metadata["session_start_time"] = began.isoformat()
    return recording


def _chosen(signals: list[Any], stream: str | None, *, tell: bool) -> list[Any]:
    """The neural signals with the highest rate, or those that `stream` names."""
    listed = [
        f"{str(s.name or '')!r} (position {i}, {_rate(s):g} Hz)" for i, s in enumerate(signals)
    ]
    if stream is None:
        pool = [i for i, s in enumerate(signals) if not _NOT_NEURAL.search(str(s.name))]
        pool = pool or list(range(len(signals)))
    else:
        pool = [i for i, s in enumerate(signals) if str(s.name) == stream]
        pool = pool or [i for i in range(len(signals)) if str(i) == stream]
    if not pool:
        raise SpikeGPDError(
            f"There is no signal {stream!r}. Give {flag('stream')} the name or the position of "
            f"one of: {some(listed, 40)}."
        )
    best = max((signals[i] for i in pool), key=lambda s: (_rate(s), s.shape[1], s.shape[0]))
    chosen = [i for i in pool if _simultaneous(signals[i], best)]
    if tell and len(chosen) < len(signals if stream is None else pool):
        others = [text for i, text in enumerate(listed) if i not in chosen]
        logger.info(
            f"Reading the signals {some([listed[i] for i in chosen])}. {flag('stream')} chooses "
            f"another: {some(others)}."
        )
    return [signals[i] for i in chosen]


def _simultaneous(a: Any, b: Any) -> bool:
    return (
        a.shape[0] == b.shape[0]
        and abs(_rate(a) / _rate(b) - 1) < 1e-9
        and abs(_start(a) - _start(b)) * _rate(a) < 0.5
    )


def _rate(signal: Any) -> float:
    return float(signal.sampling_rate.rescale("Hz").magnitude)


def _start(signal: Any) -> float:
    return float(signal.t_start.rescale("s").magnitude)


def _scale(signal: Any) -> tuple[float, str]:
    """The gain and the unit. Raw magnitudes come in a unit such as (0.195*uV)."""
    unit = str(signal.units.dimensionality.string)
    if scaled := _SCALED_UNIT.fullmatch(unit):
        return float(scaled[1]), scaled[2].replace("dimensionless", "")
    return 1.0, unit.replace("dimensionless", "")


def _names(signal: Any) -> list[str]:
    if (names := signal.array_annotations.get("channel_names")) is not None:
        return [
            name.decode(errors="replace") if isinstance(name, bytes) else name for name in names
        ]
    return [str(signal.name or "")] if signal.shape[1] == 1 else [""] * signal.shape[1]


def _samples(signal: Any, start: int, stop: int) -> Array:
    if not hasattr(signal, "load"):
        if signal.dtype.kind not in "iuf":
            raise SpikeGPDError(f"The signal holds {signal.dtype}. Give one of real numbers.")
        return np.asarray(signal.magnitude[start:stop])
    times = [signal.t_start + (i / signal.sampling_rate).rescale("s") for i in (start, stop)]
    samples = np.asarray(signal.load(time_slice=times, strict_slicing=False).magnitude)
    if len(samples) != stop - start:
        raise SpikeGPDError(
            f"neo gave {len(samples)} of the samples from {start} to {stop}. Check that the file "
            "is whole."
        )
    return samples
