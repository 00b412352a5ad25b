"""Times, memory and tables."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable

COMMAND = [sys.executable, "-m", "spikegpd"]
# A small parent, since a child's peak memory starts from its parent's
_PARENT = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3, stderr=-3);"
    "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
)


def best(work: Callable[[], object], runs: int = 3) -> float:
    """The seconds of the quickest run."""

    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(runs))


def cost(arguments: Iterable[object]) -> tuple[float, float]:
    """The CPU seconds and the peak MB of a spikegpd command. Unix only."""
    line = [sys.executable, "-c", _PARENT, *COMMAND, *map(str, arguments)]
    seconds, size = subprocess.run(line, capture_output=True, check=True).stdout.split()
    return float(seconds), int(size) / (2**20 if sys.platform == "darwin" else 2**10)


def layout(channels: int, rate: int) -> list[str]:
    return ["--sampling-rate", str(rate), "--n-channels", str(channels), "--dtype", "int16"]


def heading(*cells: object) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells: object) -> None:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)
