"""Scanning a segment on a cluster. Scans have no memory, so workers read and scan any steps."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from spikegpd._support.tasks import Tasks
from spikegpd.detection._parameters import STREAM
from spikegpd.detection._plan import Plan
from spikegpd.detection.stream._peak_stages import PeakStages
from spikegpd.detection.stream._reads import Reads, read_checked
from spikegpd.detection.stream._step import Step, StepRequest
from spikegpd.preprocessing import ArtifactLog
from spikegpd.readers import Recording


def scanned_steps(
    plan: Plan, stages: PeakStages, recording: Recording, segment: int, length: int, tasks: Tasks
) -> Iterator[Step]:
    """The steps in order. The client reads only the windows in which it seeks or follows the mains."""
    fetch = partial(read_checked, recording, segment)
    requests = iter(lambda: stages.next_request(fetch, length, end=True), None)
    count = max(STREAM.values_per_read // (plan.step * plan.n_channels), 1)
    batches = iter(lambda: list(islice(requests, count)), [])
    light = replace(plan, artifacts=ArtifactLog(plan.rate))  # each request holds its own
    return chain.from_iterable(tasks.map(partial(_scanned, light, recording, segment), batches))


def _scanned(
    plan: Plan, recording: Recording, segment: int, requests: list[StepRequest]
) -> list[Step]:
    fetch, steps = Reads(recording, segment, max(r.fetched[1] for r in requests), plan.step), []
    for request in requests:
        step = Step(request, fetch)
        step.prepare_and_scan(plan)
        steps.append(step)
    return steps
