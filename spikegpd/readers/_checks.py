"""Checks that the adapters share, so that one fault has one message in every format."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from spikegpd._support.imports import naming_broken_packages
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, logger
from spikegpd.readers._recording import Recording
from spikegpd.settings import ReaderSettings, flag

#: A table with more columns than rows is taken as a brief recording, rather than a transposed one,
#: if it has at most this many columns.
FEW_COLUMNS = 64
#: Settings that `agree` checks, and those that apply after a file is open.
_FOR_EVERY_SOURCE = (
    *("sampling_rate", "n_channels", "dtype", "gain", "signal_unit"),
    *("probe", "stack", "channels", "segments", "stimuli", "trials", "order"),
    *("trigger", "min_pulse_duration", "start", "stop"),
)
_PAST_THE_END = re.compile("mmap length|truncated|requires a buffer|buffer size|with size 0")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn an operating-system error while reading `path` into a `SpikeGPDError`."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise SpikeGPDError(f"{path} does not exist. Check the name and the folder.") from None
    except PermissionError:
        raise SpikeGPDError(
            f"There is no permission to read {path}. Ask its owner for read access."
        ) from None
    except OSError as error:
        raise SpikeGPDError(
            f"Cannot read {path}: {error.strerror or error}. Check the file and its drive."
        ) from error


@contextmanager
def decoding(path: Path, title: str) -> Iterator[None]:
    """Turn any error that a parser raises on a malformed file into a `SpikeGPDError`."""
    try:
        with naming_broken_packages():
            yield
    except (SpikeGPDError, PermissionError, Warning):
        raise
    except ImportError as error:
        first = error.__context__ if isinstance(error.__context__, ImportError) else error
        package = (first.name or "").partition(".")[0]
        remedy = f"Install {package}." if package else str(error)
        raise SpikeGPDError(
            f"Reading {path} as {title} needs a package that is not installed. {remedy}"
        ) from error
    except FileNotFoundError as error:
        raise SpikeGPDError(
            f"A file that belongs with {path} is missing: {error.filename or error}. Copy the "
            "recording's whole folder."
        ) from error
    except Exception as error:
        cause = " ".join(str(error).split())
        if _PAST_THE_END.search(cause):
            raise SpikeGPDError(
                f"Cannot read {path} as {title}: it is cut short or damaged ({cause:.150}). Check "
                "that the file is whole, and copy it again."
            ) from error
        raise SpikeGPDError(
            f"Cannot read {path} as {title} ({type(error).__name__}: {cause:.300}). Check that "
            "the file is whole, or export it from its maker's software as flat binary."
        ) from error


def refuse_others(settings: ReaderSettings, taken: Iterable[str], what: str) -> None:
    """Refuse the settings that would have no effect on `what`."""
    allowed = {*_FOR_EVERY_SOURCE, *taken}
    given = settings.model_dump(exclude_defaults=True)
    if idle := [flag(key) for key in given if key not in allowed]:
        them = "it" if len(idle) == 1 else "them"
        raise SpikeGPDError(f"{' and '.join(idle)} cannot apply to {what}. Leave {them} out.")


def agree(recording: Recording, settings: ReaderSettings, what: str) -> Recording:
    """Return the recording, given the user's gain and unit if it states none of its own.

    Raises if a setting contradicts the recording.
    """

    def contradiction(key: str, fact: str) -> SpikeGPDError:
        return SpikeGPDError(
            f"{what} {fact}, but {flag(key)} is {getattr(settings, key)}. Leave that setting out."
        )

    rate = recording.sampling_rate
    # A rate that a file derives from a float32 interval is off in its eighth digit.
    if settings.sampling_rate and not math.isclose(settings.sampling_rate, rate, rel_tol=1e-6):
        raise contradiction("sampling_rate", f"is sampled at {rate:.10g} Hz")
    if settings.n_channels not in (None, recording.n_channels):
        raise contradiction("n_channels", f"has {recording.n_channels} channels")
    if settings.dtype is not None:
        stated = native_dtype(parse_dtype(settings.dtype))
        stored = stored_dtype(recording)
        if stored is not None and native_dtype(stored) != stated:
            raise contradiction("dtype", f"holds {stored.name}")
    if settings.gain == 0:
        raise SpikeGPDError(f"A gain of 0 erases the signal. Give another {flag('gain')}.")
    units = sorted(set(recording.channel_units))
    if settings.gain is not None:
        if units == ["a.u."] and (recording.gains == 1).all() and not recording.offsets.any():
            recording.gains = np.full(recording.n_channels, settings.gain)
        elif not np.allclose(recording.gains, settings.gain, rtol=1e-6, atol=0):
            raise contradiction("gain", f"states its own gain ({recording.gains[0]:.7g})")
    if settings.signal_unit:
        if units not in (["a.u."], [settings.signal_unit]):
            raise contradiction("signal_unit", f"is in {' and '.join(units)}")
        recording.channel_units = (settings.signal_unit,) * recording.n_channels
    return recording


def needed_rate(settings: ReaderSettings, what: str) -> float:
    """The rate that the user gave, for a source that has none of its own."""
    if settings.sampling_rate is None:
        raise SpikeGPDError(
            f"{what} does not state its sampling rate. Give it in Hz with {flag('sampling_rate')}."
        )
    return settings.sampling_rate


def parse_dtype(name: str) -> np.dtype[Any]:
    """The sample type that a user named."""
    remedy = f"Give {flag('dtype')} a type such as int16, uint16, float32, float64 or >i2."
    if name in ("int", "uint", "float", "long"):
        raise SpikeGPDError(f"The dtype {name!r} does not say how many bits it has. {remedy}")
    try:
        dtype = np.dtype(name)
    except (TypeError, ValueError, SyntaxError):
        raise SpikeGPDError(f"There is no dtype {name!r}. {remedy}") from None
    if dtype.kind not in "iuf":
        raise SpikeGPDError(f"The dtype {name!r} is not a type of real numbers. {remedy}")
    return dtype


def stored_dtype(recording: Recording) -> np.dtype[Any] | None:
    """The type of a recording's raw samples, if it has any."""
    for segment in range(recording.n_segments):
        for channel in range(recording.n_channels if recording.n_samples(segment) else 0):
            if (segment, channel) not in recording._absent:
                return recording._read_columns(0, 1, segment, [channel]).dtype
    return None


def native_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The nearest dtype that compiled loops accept: native byte order, 32 or 64-bit if float."""
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return dtype if dtype.isnative else dtype.newbyteorder("=")


def native(samples: Array) -> Array:
    """The samples, aligned in memory and in `native_dtype`. They are copied only if necessary."""
    return samples.astype(native_dtype(samples.dtype), copy=not samples.flags.aligned)


def array_layout(
    shape: tuple[int, ...], dtype: np.dtype[Any], settings: ReaderSettings, what: str
) -> tuple[int, int, bool]:
    """A stored array's number of samples, number of channels, and whether channels come first."""
    if dtype.kind not in "iuf":
        raise SpikeGPDError(
            f"{what} holds {dtype}, not real numbers. Convert it to integers or floats."
        )
    if len(shape) not in (1, 2):
        raise SpikeGPDError(
            f"{what} has the shape {shape}. Give samples x channels, or one channel as 1-D."
        )
    if len(shape) == 1:
        return shape[0], 1, False
    rows, columns = shape
    first = settings.channels_first
    if first is None and settings.n_channels in shape:
        first = settings.n_channels != columns
    if first is None:
        first = columns == 0 or 0 < rows < columns
        if first:
            logger.info(
                f"{what} is {rows} x {columns}, and is read as channels x samples. "
                f"{flag('channels_first')} sets the order."
            )
    return (columns, rows, True) if first else (rows, columns, False)
