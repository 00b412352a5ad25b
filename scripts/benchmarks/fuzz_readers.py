"""Damage the made files, and see that each still opens or gets a message. POSIX only.

    python scripts/benchmarks/fuzz_readers.py [ROUNDS] [SEED] [FORMAT...]

A file is cut, has bits flipped, or has a field made huge. Memory and time are capped.
"""

import logging
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import numpy as np
from made_files import MAKERS, Made

import spikegpd

SECONDS, BYTES = 5, 4 << 30
HUGE_FIELDS = [b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0\0\0\x80", bytes(4), b"\xff" * 7 + b"\x7f"]
HUGE_NUMBERS = [b"0", b"-1", b"2000000000", b"9" * 25, b"1e308", b"nan", b""]


class TookTooLong(BaseException):
    """No reader can catch this one."""


def damaged(content: bytes, rng: np.random.Generator) -> bytes:
    at = int(len(content) ** rng.random()) - 1  # mostly in the header
    kind = rng.integers(4)
    if kind == 0:
        return content[:at]
    if kind == 1:
        return content[:at] + bytes([content[at] ^ 1 << rng.integers(8)]) + content[at + 1 :]
    if kind == 2 and (number := re.compile(rb"(?<=[=:\s\"(>])\d[\d.]*").search(content, at)):
        return content[: number.start()] + rng.choice(HUGE_NUMBERS) + content[number.end() :]
    field = HUGE_FIELDS[rng.integers(len(HUGE_FIELDS))]
    return content[: at // 4 * 4] + field + content[at // 4 * 4 + len(field) :]


def fault_of(made: Made) -> str:
    """ "" if it opens and gives its ends, or is refused for another cause than the caps."""
    signal.alarm(SECONDS)
    try:
        recording = spikegpd.open_recording(made.path, **made.settings)
        for segment in {0, recording.n_segments - 1}:
            length = recording.n_samples(segment)
            recording.read(0, min(length, 100), segment=segment)
            recording.read(max(length - 100, 0), length, segment=segment)
    except spikegpd.SpikeGPDError as error:
        return repr(error.__cause__) * isinstance(error.__cause__, MemoryError)
    except (Exception, TookTooLong) as error:
        return f"{error!r:.150} at {traceback.extract_tb(error.__traceback__)[-2]}"
    finally:
        signal.alarm(0)
    return ""


def fuzz(name: str, rounds: int, seed: int) -> list[str]:
    faults = []
    with tempfile.TemporaryDirectory() as folder:
        made = MAKERS[name](Path(folder))
        files = sorted(path for path in Path(folder).rglob("*") if path.is_file())
        for number in range(rounds):
            rng = np.random.default_rng([seed, number])
            file = files[rng.integers(len(files))]
            content = file.read_bytes()
            file.write_bytes(damaged(content, rng))
            if fault := fault_of(made):
                faults.append(f"{name}, round {number}, {file.name}: {fault}")
            file.write_bytes(content)
    return faults


def give_up(*_: object) -> None:
    raise TookTooLong


if __name__ == "__main__":
    rounds, seed = map(int, [*sys.argv[1:3], *["2000", "0"][len(sys.argv[1:3]) :]])
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    signal.signal(signal.SIGALRM, give_up)
    warnings.simplefilter("ignore")
    logging.disable()
    names, count = sys.argv[3:] or list(MAKERS), 0
    for name in names:
        for fault in fuzz(name, rounds, seed):
            count += 1
            print(fault, flush=True)
    print(f"{count} faults in {rounds * len(names):,} damaged files")
    sys.exit(bool(count))
