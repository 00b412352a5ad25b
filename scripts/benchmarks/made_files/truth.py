"""The samples and the clock that all the made files share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

RATE = 20_000
#: Two runs of RUN samples, with LOST between them. Records of 3, 256, 512 and 1024 all fit.
RUN, LOST = 3072, 6144
X = np.random.default_rng(0).integers(-1000, 1000, (2 * RUN, 4)).astype("<i2")
#: Each sample's place on the clock
TICKS = np.r_[0:RUN, RUN + LOST : 2 * RUN + LOST]
FLAT = {"sampling_rate": RATE, "n_channels": 4, "dtype": "int16"}


class Made(NamedTuple):
    path: Path
    gain: float = 1.0
    unit: str = "a.u."
    #: The second at which each segment starts
    starts: tuple[float, ...] = (0.0,)
    settings: dict[str, Any] = {}  # noqa: RUF012
    #: Whether a warning must tell of a gap
    has_gap: bool = False


def with_gap(path: Path, gain: float, unit: str, start: float = 0.0) -> Made:
    return Made(path, gain, unit, (start, start + (RUN + LOST) / RATE), has_gap=True)


#: By the name of the format, as `format` takes it, and any variant after a slash
MAKERS: dict[str, Callable[[Path], Made]] = {}


def makes(name: str) -> Callable[[Any], Any]:
    return lambda maker: MAKERS.setdefault(name, maker)


def written(path: Path, content: bytes | str) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode("cp1252") if isinstance(content, str) else content)
    return path
