"""The log that each stimulus of the locust archive carries as an attribute."""

import re
from typing import NamedTuple

import h5py

from spikegpd.readers.formats._h5 import child, text
from spikegpd.settings import MIN_RATE

#: Stimuli with no odour. Their logs state a delay to the odour all the same.
_NO_ODOUR = re.compile(r"(^|/)(spontaneous|continuous)", re.I)


class Log(NamedTuple):
    rate: float | None  # Hz: a trial's samples divided by its stated length
    delay: float | None  # seconds up to the odour, if there was one
    duration: float | None
    #: Whether the trials have so few samples for their stated length that the rate would be under
    #: `MIN_RATE`
    is_cut_short: bool


def read_log(file: h5py.File, stimulus: str, samples: int) -> Log:
    content = (
        text((child(file, stimulus) if stimulus else file).attrs.get("log_file_content")) or ""
    )

    def seconds(words: str) -> float | None:
        match = re.search(rf"{words}\s*[:=]\s*(\d+\.?\d*)\s*(ms|s)", content, re.I)
        return float(match[1]) / (1000 if match[2].lower() == "ms" else 1) if match else None

    length, duration = seconds("trial length"), seconds("odou?r duration")
    odourless = _NO_ODOUR.search(stimulus) or duration == 0
    is_cut_short = bool(length and samples / length < MIN_RATE)
    return Log(
        samples / length if length and not is_cut_short else None,
        None if odourless else seconds("delay to odou?r"),
        duration,
        is_cut_short,
    )
