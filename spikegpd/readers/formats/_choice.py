"""Finding the signal among a file's arrays or streams."""

import re
from collections.abc import Mapping

from spikegpd.errors import SpikeGPDError, logger, some
from spikegpd.settings import flag

_RATE = re.compile(r"(samp(le|ling)?(rate|freq|frequency)|s?rate|sfreq|fs|sr)(hz)?")
_NOT_SIGNAL = re.compile(
    r"t|ts|tt|time(s|vec|vector|axis)?|.*timestamps?|.*(spike|event|stim)(times?|class)|index"
    r"|indices|cluster.*|labels?|.*positions?|inspk"
)
_CUTOUTS = re.compile(r"spikes|.*waveforms?|templates?|snippets?")
#: An array this many times shorter than the longest is taken as metadata, not as a signal.
_MINOR = 20


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def names_a_rate(name: str) -> bool:
    """Whether a name means a rate in Hz, whatever its case and separators."""
    return bool(_RATE.fullmatch(_plain(name)))


def choose_array(shapes: Mapping[str, tuple[int, ...]], what: str, missing: str | None) -> str:
    """The name of the only array that could be the signal. Raises if there is not exactly one.

    `missing` is a dataset that the user named and the file lacks. If given, the error says so.
    """
    if not shapes:
        raise SpikeGPDError(
            f"{what} holds no 1-D or 2-D array of numbers. Check that it is the recording."
        )
    lengths = {name: max(shape) for name, shape in shapes.items() if _may_be_signal(name, shape)}
    longest = max(lengths.values(), default=0)
    likely = [name for name, length in lengths.items() if length * _MINOR > longest]
    if len(likely) == 1 and missing is None:
        logger.info(f"Reading {likely[0]}, the only array in {what} that looks like a signal.")
        return likely[0]
    largest = sorted(shapes, key=lambda name: (name not in lengths, -max(shapes[name])))
    listed = some([f"{name} ({' x '.join(map(str, shapes[name]))})" for name in largest])
    fault = "holds several arrays" if likely else "seems to hold no continuous signal"
    if missing is not None:
        fault = f"has no dataset {missing!r}"
    raise SpikeGPDError(f"{what} {fault}. Give {flag('dataset')} one of: {listed}.")


def _may_be_signal(name: str, shape: tuple[int, ...]) -> bool:
    leaf = _plain(re.split(r"[/.]", re.sub(r"(\{\d+\})+$", "", name))[-1])
    cutouts = len(shape) == 2 and min(shape) > 1 and _CUTOUTS.fullmatch(leaf)
    return min(shape) > 0 and max(shape) > 1 and not (cutouts or _NOT_SIGNAL.fullmatch(leaf))


def choose_stream(streams: Mapping[str, str], wanted: str | None, what: str) -> str:
    """The name of the wanted stream, or else of the first. `streams` maps names to descriptions."""
    listed = [f"{name} ({words})" for name, words in streams.items()]
    if wanted is None:
        others = f" {flag('stream')} chooses another: {some(listed[1:])}." if listed[1:] else ""
        logger.info(f"Reading {listed[0]} from {what}.{others}")
        return next(iter(streams))
    if wanted.strip("/") in streams:
        return wanted.strip("/")
    ending = re.compile(rf"(^|[/_]){re.escape(wanted)}$", re.I)
    matches = [name for name in streams if ending.search(name)]
    if len(matches) != 1:
        fault = "several streams named" if matches else "no stream"
        raise SpikeGPDError(
            f"{what} has {fault} {wanted!r}. Give {flag('stream')} one of: {some(listed)}."
        )
    return matches[0]
