"""Scanning a segment on a cluster. Scans have no memory, so workers read and scan any steps."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from spikegpd._support.tasks import Tasks
from spikegpd.detection._engine import Engine, Order, Step, scan_of
from spikegpd.detection._plan import Plan
from spikegpd.detection._reads import VALUES_A_READ, Reads, read_checked
from spikegpd.readers import Recording


def scanned_steps(
    engine: Engine, recording: Recording, segment: int, length: int, tasks: Tasks
) -> Iterator[Step]:
    """In order. The client itself reads only the windows in which it seeks or follows the mains."""
    plan, fetch = engine.plan, partial(read_checked, recording, segment)
    orders = iter(lambda: engine.next_order(fetch, length, end=True), None)
    count = max(VALUES_A_READ // (plan.step * plan.n_channels), 1)
    pieces = iter(lambda: list(islice(orders, count)), [])
    return chain.from_iterable(tasks.map(partial(_scanned, plan, recording, segment), pieces))


def _scanned(plan: Plan, recording: Recording, segment: int, orders: list[Order]) -> list[Step]:
    fetch, steps = Reads(recording, segment, orders[-1].last, plan.step), []
    for order in orders:
        scan = scan_of(plan, order, fetch(order.first, order.last))
        scan.run(0, plan.n_tiles)
        scan.finish()
        steps.append(Step(order.start, scan, [], order.cycle))
    return steps
