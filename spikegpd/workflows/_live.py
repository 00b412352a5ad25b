"""The live loop: from a source, through the detector, into a journal and then a result file."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spikegpd._support.files import check_output
from spikegpd.detection import load_loops
from spikegpd.errors import SpikeGPDError, logger, warn
from spikegpd.readers import Chunk, LiveSource, open_live, open_recording
from spikegpd.results import (
    CLEANING_TABLES,
    Journal,
    Sorting,
    Spikes,
    check_suffix,
    concatenate,
    journal_of,
)
from spikegpd.settings import DetectionSettings, ReaderSettings, VerdictSettings, parse, split
from spikegpd.workflows._recover import Columns, new_detector, recover_run
from spikegpd.workflows._spool import Spool, spool_of

JOURNAL_SECONDS = 0.5
#: In seconds: how often the pace is checked, and the backlog that counts as falling behind
LAG_SECONDS = 2.0
#: After a request to stop, samples that are already waiting are processed for up to this long.
DRAIN_SECONDS = 2.0


def run_live(
    address: str,
    output: Path,
    *,
    overwrite: bool,
    idle_timeout: float | None,
    on_spikes: Callable[[Spikes], None],
    units: Path | None = None,
    **settings: Any,
) -> Spikes:
    """Run until the source ends or a signal arrives. The spikes are saved even after an error."""
    reading, detecting, judging = split(
        settings, ReaderSettings, DetectionSettings, VerdictSettings
    )
    verdicts = parse(VerdictSettings, judging)
    if judging and units is None:
        raise SpikeGPDError(
            "--refractory-period is for judging units. Add --units, or leave it out."
        )
    earlier = None
    if units is not None:
        from spikegpd.sorting import load_units  # here, as the sorter takes a second to import

        earlier = load_units(units)
    checked = parse(DetectionSettings, detecting)
    check_suffix(output)
    output = check_output(
        output, overwrite=overwrite, inputs=[address] if units is None else [address, units]
    )
    if (path := journal_of(output)).exists():
        raise SpikeGPDError(
            f"{path} is from a run that is still going or was cut off. Choose another output, or "
            f"save it with: spikegpd live --recover -o {output}"
        )
    source = open_live(address, parse(ReaderSettings, reading))
    session = None
    with _stop_requests() as stop:
        try:
            load_loops()
            logger.info("Waiting for samples. Ctrl-C ends the run and saves the result.")
            with closing(source):
                for chunk in _chunks(source, stop, idle_timeout):
                    session = session or _Session(
                        source, reading, checked, earlier, verdicts, path, on_spikes
                    )
                    session.push(chunk)
        finally:
            if session:
                session.finish()
                result = recover_run(output, overwrite=overwrite)
    if session is None:
        raise SpikeGPDError("No samples arrived, so nothing is saved. Check the source.")
    return result


def _chunks(
    source: LiveSource, stop: threading.Event, idle_timeout: float | None
) -> Iterator[Chunk]:
    heard, deadline = time.monotonic(), float("inf")
    while not source.ended and time.monotonic() < deadline:
        stopping = stop.is_set()
        if (chunk := source.read()) is not None:
            yield chunk
            heard = time.monotonic()
        elif stopping or time.monotonic() - heard > (idle_timeout or float("inf")):
            return
        if stopping:
            deadline = min(deadline, time.monotonic() + DRAIN_SECONDS)


@contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    stop, previous = threading.Event(), {}
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            if (number := getattr(signal, name, None)) and (
                name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
            ):
                previous[number] = signal.signal(number, lambda *_: stop.set())
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class _Session:
    def __init__(
        self,
        source: LiveSource,
        reading: dict[str, Any],
        settings: DetectionSettings,
        earlier: Sorting | None,
        verdicts: VerdictSettings,
        path: Path,
        on_spikes: Callable[[Spikes], None],
    ) -> None:
        everything = Columns(
            sampling_rate=source.sampling_rate,
            n_channels=len(source.channel_names),
            segment_lengths=[1],
            channel_names=source.channel_names,
            channel_units=source.unit,
        )
        choices = {k: reading[k] for k in ("gain", "signal_unit", "probe") if k in reading}
        channels = source.chosen(parse(ReaderSettings, reading))
        stream = open_recording(everything, channels=channels, **choices)
        self._columns = stream.read_raw(0, 1, 0)[0].astype(int)
        options = parse(ReaderSettings, reading).model_dump(mode="json", exclude_defaults=True)
        stream.source = {"paths": list(source.paths), "options": options}
        stream.description = source.description
        self._detector = new_detector(stream, settings, earlier, verdicts)
        self._path = path
        self._journal = Journal(path, self._detector.header)
        self._spool = Spool(spool_of(path), stream, settings, earlier)
        self._synced = time.monotonic()
        self._fitted = 0  # the sample up to which the journal has thresholds
        self._source, self._on_spikes = source, on_spikes
        self._parts: list[Spikes] = []
        self._written = self._judged = time.monotonic()
        self._busy = self._signal = 0.0
        self._behind = False
        self._syncing = threading.Thread()

    def push(self, chunk: Chunk) -> None:
        began = time.monotonic()
        samples = chunk.samples
        if not np.array_equal(self._columns, np.arange(samples.shape[1])):
            samples = samples[:, self._columns]
        self._spool.append(samples, chunk.start)
        if began - self._synced > JOURNAL_SECONDS:
            self._sync()
        part = self._detector.push(samples, chunk.start)
        if len(part) or any(len(getattr(part, name)) for name in ("thresholds", *CLEANING_TABLES)):
            self._parts.append(part)
            # Write when thresholds arrive, which is with each batch of spikes. In low-latency mode
            # spikes come without them, so write at intervals too.
            if len(part.thresholds) or began - self._written > JOURNAL_SECONDS:
                self._write(part)
            self._on_spikes(part)
        self._busy += time.monotonic() - began
        self._signal += len(samples) / self._source.sampling_rate
        if began - self._judged > LAG_SECONDS:
            self._judge_pace()

    def finish(self) -> None:
        self._spool.close()
        part = self._detector.flush()
        self._parts.append(part)
        with closing(self._journal):
            self._write(part, last=True)
            self._syncing.join()
        self._on_spikes(part)

    def _write(self, latest: Spikes, *, last: bool = False) -> None:
        said = (*latest.warnings, *self._source.warnings)
        part = replace(concatenate(self._parts), warnings=said)
        settled = int(np.clip(self._detector.settled, 0, latest.segment_lengths[0]))
        self._journal.append(part, settled=settled, last=last)
        self._parts, self._written = [], time.monotonic()
        self._fitted = int(part.thresholds.stop.max(initial=self._fitted))
        self._spool.forget(min(settled, self._fitted))
        self._sync()

    def _sync(self) -> None:
        def both() -> None:
            self._journal.sync()
            self._spool.sync()

        self._synced = time.monotonic()
        if not self._syncing.is_alive():  # a slow disk must not hold the stream up
            self._syncing = threading.Thread(target=both)
            self._syncing.start()

    def _judge_pace(self) -> None:
        backlog = self._source.backlog()
        behind = self._busy > self._signal or backlog > LAG_SECONDS
        if behind and not self._behind:
            waiting = f" {backlog:.1f} s of signal are waiting." * (backlog > 0)
            warn(
                f"Falling behind: {self._signal:.2f} s of signal took {self._busy:.2f} s.{waiting} "
                "If this lasts, use fewer channels, or read the printed spikes sooner."
            )
        elif self._behind and not behind:
            logger.info("Caught up.")
        self._behind, self._busy, self._signal, self._judged = behind, 0.0, 0.0, time.monotonic()
