"""The warnings of a stream whose spikes stop fitting its known units."""

from collections import defaultdict, deque

import numpy as np

from spikegpd.errors import some, warn
from spikegpd.results import Sorting
from spikegpd.sorting.live._tracker import UnitTracker

#: Spikes without a unit are counted over this many of the latest checks.
COUNTED_CHECKS = 5
#: A warning is given if their count exceeds `UNSORTED_RATIO` times that expected from the earlier
#: result, plus `UNSORTED_EXCESS`.
UNSORTED_RATIO = 3.0
UNSORTED_EXCESS = 20


class Alarm:
    """Gives each warning once, and adds its text to `said`."""

    def __init__(self, earlier: Sorting, said: list[str]) -> None:
        self._earlier = earlier
        self._said = said
        self._warned: set[int | UnitTracker] = set()
        # Format 1 kept no templates for the background, so a multi-unit's spikes may now fit none.
        has_template = np.append(earlier.quality.single | bool(earlier.model), False)
        channels = earlier.channel[~has_template[earlier.unit.clip(max=earlier.n_units)]]
        unsorted = np.bincount(channels, None, len(earlier.channel_names))
        self._unsorted_hz = unsorted / earlier.observed_time.sum(axis=0).clip(1e-9)
        #: For each group: the time in seconds and the cumulative count of unsorted spikes at each
        #: of its latest checks
        self._counts: dict[UnitTracker, deque[tuple[float, int]]] = defaultdict(
            lambda: deque(maxlen=COUNTED_CHECKS + 1)
        )

    def check(self, tracker: UnitTracker, seconds: float) -> None:
        for u, change in tracker.changes.items():
            if change > 1 and self._earlier.quality.single[u] and u not in self._warned:
                self._warned.add(u)
                warn(
                    f"At {seconds:.0f} s the spikes of unit {u} do not fit it, and may be another "
                    "neuron's. Check the electrode, the wires and the gain, and sort the recording "
                    "afterwards.",
                    self._said,
                )
        counts, channels = self._counts[tracker], tracker.group.frame.channels
        counts.append((seconds, tracker.n_unsorted))
        elapsed, n_unsorted = np.subtract(counts[-1], counts[0])
        limit = UNSORTED_RATIO * self._unsorted_hz[channels].sum() * elapsed + UNSORTED_EXCESS
        if n_unsorted > limit and tracker not in self._warned:
            self._warned.add(tracker)
            names = some([self._earlier.channel_names[c] for c in channels])
            warn(
                f"At {seconds:.0f} s many spikes on channel {names} fit no known unit. A unit has "
                "changed, or a neuron is new. Sort the recording afterwards.",
                self._said,
            )
