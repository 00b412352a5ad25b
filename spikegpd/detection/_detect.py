"""Detection on a whole recording."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from spikegpd.detection._doubts import doubts
from spikegpd.detection._header import empty_result
from spikegpd.detection._plan import Plan, make_plan
from spikegpd.detection._streaming import StreamingDetector
from spikegpd.errors import warn
from spikegpd.readers import Recording, open_recording
from spikegpd.results import Spikes, concatenate
from spikegpd.settings import DetectionSettings, ReaderSettings, parse, split

#: Is told the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]


def detect(recording: Any, *, progress: Progress | None = None, **settings: Any) -> Spikes:
    """Find the spikes in a recording, with thresholds that are fitted to it.

    Parameters
    ----------
    recording
        A `Recording`, or anything that `open_recording` takes: a path, several paths, or an array
        of samples x channels with `sampling_rate=`.
    progress
        Called now and then with the share that is done.
    **settings
        Reader and detection settings, such as `band`, `polarity`, `groups`, `positions` and
        `threads`. docs/settings.md lists them all.
    """
    reading, detecting = split(settings, ReaderSettings, DetectionSettings)
    checked = parse(DetectionSettings, detecting)
    opened = open_recording(recording, **reading)
    return run(opened, make_plan(opened, checked), progress)


def run(recording: Recording, plan: Plan, progress: Progress | None = None) -> Spikes:
    header = empty_result(recording, plan)
    total, done = int(header.segment_lengths.sum()), 0

    def advance(samples: int) -> None:
        nonlocal done
        done += samples
        if progress:
            progress(done / total)

    parts = [
        StreamingDetector._for_segment(plan, header, segment)._read(recording, advance)
        for segment in range(recording.n_segments)
    ]
    result = concatenate([header, *parts])
    said = list(recording.warnings)
    for text in doubts(result):
        warn(text, said)
    return replace(result, warnings=tuple(said))
