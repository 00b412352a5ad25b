"""A step of curation in the viewer: applying it, and describing it in words."""

from typing import Any

import numpy as np

from spikegpd.errors import collected, some
from spikegpd.readers import Recording
from spikegpd.results import Sorting, counted

#: One keyword of `curate`, or else {"move": {"spikes": indexes in the result, "unit": number}}
Step = dict[str, Any]
STEPS = {"merge", "split", "discard", "labels", "move"}
NO_UNIT = -1


def curated(result: Sorting, step: Step, recording: Recording | None) -> Sorting:
    from spikegpd.sorting import curate  # here, as the sorter takes a second to import

    with collected():  # discard warnings: the page shows those that the result keeps
        if "move" not in step:
            return curate(result, **step, recording=recording)
        unit = np.array(result.unit)
        unit[step["move"]["spikes"]] = step["move"]["unit"]
        return curate(result, unit, recording=recording)


def step_words(step: Step) -> str:
    """A sentence that describes a step. In a step read from the log, unit keys are strings."""
    match step:
        case {"merge": [units]}:
            return f"Merged {named(units)}."
        case {"discard": units}:
            return f"Discarded {named(units)}."
        case {"move": {"spikes": spikes, "unit": unit}}:
            return f"Moved {counted(len(spikes), 'spike')} to {named([unit])}."
        case {"split": parts}:
            return f"Made a new unit of {spikes_words({int(u): len(s) for u, s in parts.items()})}."
    units, label = list(map(int, step["labels"])), max(step["labels"].values())
    return f"Labelled {named(units)} as {label}." if label else f"Unlabelled {named(units)}."


def units_of(step: Step) -> set[int]:
    """The units that a step merges, discards or labels. Some may have no spikes."""
    merged = [unit for units in step.get("merge", ()) for unit in units]
    return set(map(int, [*merged, *step.get("discard", ()), *step.get("labels", ())]))


def spikes_words(counts: dict[int, int]) -> str:
    """A phrase such as "12 spikes of unit 3", from the number of spikes of each unit."""
    return ", and ".join(
        counted(n, "unsorted spike") if unit == NO_UNIT else f"{counted(n, 'spike')} of unit {unit}"
        for unit, n in counts.items()
    )


def named(units: list[int]) -> str:
    if units == [NO_UNIT]:
        return "no unit"
    return f"unit{'s' * (len(units) > 1)} {some(list(map(str, sorted(units))))}"


def short_name(unit: int) -> str:
    return "none" if unit == NO_UNIT else str(unit)
