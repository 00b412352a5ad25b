"""Scanning a segment on a cluster. Scans have no memory, so workers read and scan any steps."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from spikegpd._support.tasks import Tasks
from spikegpd.detection._parameters import STREAM
from spikegpd.detection._plan import Plan
from spikegpd.detection.stream._engine import Engine
from spikegpd.detection.stream._reads import Reads, read_checked
from spikegpd.detection.stream._step import Step, StepRequest
from spikegpd.readers import Recording


def scanned_steps(
    engine: Engine, recording: Recording, segment: int, length: int, tasks: Tasks
) -> Iterator[Step]:
    """The steps in order. The client reads only the windows in which it seeks or follows the mains."""
    plan, fetch = engine.plan, partial(read_checked, recording, segment)
    requests = iter(lambda: engine.next_request(fetch, length, end=True), None)
    count = max(STREAM.values_per_read // (plan.step * plan.n_channels), 1)
    batches = iter(lambda: list(islice(requests, count)), [])
    return chain.from_iterable(tasks.map(partial(_scanned, plan, recording, segment), batches))


def _scanned(
    plan: Plan, recording: Recording, segment: int, requests: list[StepRequest]
) -> list[Step]:
    fetch, steps = Reads(recording, segment, requests[-1].last, plan.step), []
    for request in requests:
        step = Step.of(plan, request, fetch)
        step.scan.run(0, plan.n_tiles)
        step.scan.finish()
        steps.append(step)
    return steps
