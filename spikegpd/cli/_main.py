"""Running a command, and turning what it raises into messages."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

from spikegpd._support.imports import naming_broken_packages
from spikegpd._support.interrupts import Terminated, sigterm_as_interrupt
from spikegpd._version import __version__
from spikegpd.cli._help import help_of
from spikegpd.errors import SEE_MANUAL, SpikeGPDError, SpikeGPDWarning, logger

SUMMARY = "Detect and sort spikes, with thresholds that are fitted to the recording."
#: Each command lies in the module of its name, which is loaded only when needed.
COMMANDS = {
    "demo": "Try spikegpd on a simulated locust tetrode, or on a real one.",
    "info": "Say what a recording or a result holds.",
    "detect": "Find the spikes in a recording.",
    "sort": "Find the spikes in a recording, and sort them into units.",
    "view": "Look at traces, thresholds and units in the browser, and correct the units.",
    "curate": "Merge, split, discard and label units, or take corrections from Phy.",
    "compare": "Pair the units of two results, such as two days.",
    "responses": "Say which units respond to which stimulus.",
    "fit": "Fit the G-E-GPD law to a channel or a column of numbers.",
    "run": "Run a batch from a YAML file.",
    "report": "Write a result as one HTML page.",
    "export": "Write a result as CSV, Phy or NWB.",
    "live": "Find spikes as they are recorded.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    tokens = sys.argv[1:] if arguments is None else list(arguments)
    if arguments is None and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for letters that the console lacks
    if tokens in ([], ["--help"], ["-h"]):  # answered before the parser and its styles load
        lines = "\n".join(f"  {name:11}{summary}" for name, summary in COMMANDS.items())
        print(f"Usage: spikegpd COMMAND\n\n{SUMMARY}\n\nCommands:\n{lines}\n")
        print("spikegpd COMMAND --help lists a command's options, and --version gives the version.")
        return 0
    if tokens[0] in COMMANDS and {"--help", "-h"} & set(takewhile("--".__ne__, tokens)):
        print(help_of(tokens[0], COMMANDS[tokens[0]]))
        return 0
    if arguments is None:
        gc.set_threshold(100_000)  # collect rarely: imports make many objects and no garbage
        atexit.register(gc.freeze)
    try:
        with _messages(), sigterm_as_interrupt(), naming_broken_packages():
            return _run(tokens)
    except SpikeGPDError as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("Out of memory. Use fewer channels at a time, with --channels.", 1)
    except KeyboardInterrupt as interrupt:
        return _fail("Interrupted.", 143 if isinstance(interrupt, Terminated) else 130)
    except BrokenPipeError:  # as in `spikegpd info FILE | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error}. Check the path, its permissions and the free space.", 1)


def _run(tokens: list[str]) -> int:
    from cyclopts import App, CycloptsError

    app = App(
        name="spikegpd",
        help=SUMMARY,
        version=__version__,
        help_format="plaintext",
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for order, (name, summary) in enumerate(COMMANDS.items()):
        app.command(f"spikegpd.cli._{name}:{name}", name=name, help=summary, sort_key=order)
    try:
        return int(app(tokens, exit_on_error=False, print_error=False) or 0)
    except CycloptsError as error:
        return _fail(f"{error} Add --help to see the options.", 2)


def _fail(message: str, status: int) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return status


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"Note: {record.getMessage()}", file=sys.stderr)


@contextmanager
def _messages() -> Iterator[None]:
    """Print notices and warnings as plain lines on standard error."""

    warned = False

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        nonlocal warned
        warned = True
        print(f"Warning: {message}", file=sys.stderr)

    handler, level = _Notices(logging.INFO), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", SpikeGPDWarning)
            warnings.showwarning = show
            yield
        if warned:
            print(SEE_MANUAL, file=sys.stderr)
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
