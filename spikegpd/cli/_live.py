"""spikegpd live"""

import json
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from spikegpd.cli._flags import Output, Overwrite, with_settings
from spikegpd.errors import SpikeGPDError, number
from spikegpd.settings import DetectionSettings, ReaderSettings, VerdictSettings

if TYPE_CHECKING:
    from spikegpd.results import Spikes

Source = Annotated[
    str,
    Parameter(
        allow_leading_hyphen=True,
        help="- for standard input, a flat binary file that is being written, or tcp://HOST:PORT "
        "for the Open Ephys ZMQ Interface.",
    ),
]
Idle = Annotated[float | None, Parameter(help="End after this many seconds without samples.")]
Recover = Annotated[
    bool, Parameter(negative="", help="Save what a killed run left for this output.")
]
Units = Annotated[
    Path | None, Parameter(help="Label the spikes with the units of this earlier result.")
]
FOR_FILES = (
    "format",
    "dataset",
    "channels_first",
    "stack",
    "segments",
    "stimuli",
    "trials",
    "order",
    "trigger",
    "min_pulse_duration",
    "start",
    "stop",
)
SHOWN_CHANNELS = 4


@with_settings(ReaderSettings, DetectionSettings, VerdictSettings, without=FOR_FILES)
def live(
    source: Source = "-",
    /,
    *,
    output: Output = None,
    overwrite: Overwrite = False,
    idle_timeout: Idle = None,
    recover: Recover = False,
    units: Units = None,
    **settings: Any,
) -> None:
    from spikegpd.cli._summary import summarise
    from spikegpd.workflows import recover_run, run_live

    if source.startswith("--"):
        raise SpikeGPDError(f"There is no option {source}. Add --help to see the options.")
    if recover:
        output = output or Path(source.removesuffix(".journal"))
        result = recover_run(output, overwrite=overwrite)
    else:
        output = output or Path(time.strftime("live-%Y%m%d-%H%M%S.h5"))
        result = run_live(
            source,
            output,
            overwrite=overwrite,
            idle_timeout=idle_timeout,
            on_spikes=_Printer(),
            units=units,
            **settings,
        )
    with redirect_stdout(sys.stderr):
        summarise(result)
        print(f"Saved {output}")


class _Printer:
    """Spikes go to standard output as JSON lines, and a status to standard error at each refit."""

    def __init__(self) -> None:
        self._counts: dict[int, int] = {}
        #: `_before` is the sample of the last spike before those counted, and `_latest` that of the
        #: last spike so far. Rates are timed between the two, and not by the thresholds' windows,
        #: which may arrive seconds before or after their spikes.
        self._before: int | None = None
        self._latest = 0
        self._shown = -1.0

    def __call__(self, part: "Spikes") -> None:
        columns = (part.time, part.sample_index, part.channel, part.amplitude)
        units = iter(getattr(part, "unit", part.channel[:0]).tolist())
        lines = []
        for seconds, sample, c, amplitude in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            self._counts[c] = self._counts.get(c, 0) + 1
            spike = {"time": seconds, "sample_index": sample, "channel": part.channel_names[c]}
            spike["amplitude"] = amplitude
            if (unit := next(units, None)) is not None:
                spike["unit"] = unit
            lines.append(json.dumps(spike) + "\n")
        print("".join(lines), end="", flush=True)
        self._latest = int(part.sample_index.max(initial=self._latest))
        if len(part.thresholds):
            if self._before is None:
                self._before = int(part.thresholds.start[0])
            if time.monotonic() - self._shown > 0.5:
                self._status(part)
            self._counts, self._before = {}, max(self._latest, self._before)

    def _status(self, part: "Spikes") -> None:
        t, self._shown = part.thresholds, time.monotonic()
        seconds = max(self._latest - (self._before or 0), 1) / part.sampling_rate
        busiest = sorted(range(len(part.channel_names)), key=lambda c: -self._counts.get(c, 0))
        channels = (
            f"{part.channel_names[c]}: {self._counts.get(c, 0) / seconds:.1f} Hz, "
            f"{number(t.lower[-1, c], 3)}/+{number(t.upper[-1, c], 3)}"
            for c in sorted(busiest[:SHOWN_CHANNELS])
        )
        total = sum(self._counts.values()) / seconds
        now = t.stop[-1] / part.sampling_rate
        head = f"{now:.0f} s, {total:.1f} Hz, thresholds in {part.channel_units[0]}"
        print(" | ".join([head, *channels]), file=sys.stderr)
