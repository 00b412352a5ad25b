"""A result in a few lines."""

from collections import Counter

import numpy as np

from spikegpd.cli._display import table
from spikegpd.errors import some
from spikegpd.results import (
    CHANNEL_HEADINGS,
    Sorting,
    Spikes,
    caution,
    channel_rows,
    counted,
    findings,
    unit_summary,
)

#: The most multi-units whose reason is printed. The result and its report have the rest.
SHOWN_REASONS = 12


def summarise(result: Spikes) -> None:
    seconds = np.sum(result.segment_lengths) / result.sampling_rate
    segments = len(result.segment_names)
    print(
        f"{counted(len(result), 'spike')} in {seconds:.4g} s"
        + f", {segments} segments" * (segments > 1)
    )
    if text := caution(result):
        print(text)
    table([CHANNEL_HEADINGS, *channel_rows(result)])
    for line in findings(result):
        print(line)
    if stimuli := Counter(result._event_columns().stimulus):
        counts = [f"{name or 'unnamed'} ({count})" for name, count in stimuli.items()]
        print(f"Events: {some(counts)}. spikegpd responses says what responds to them.")
    if isinstance(result, Sorting):
        print()
        summarise_units(result)


def summarise_units(result: Sorting) -> None:
    quality, unsorted = result.quality, int((result.unit < 0).sum())
    curated = f", curated in {counted(len(result.curation), 'step')}" * bool(result.curation)
    print(
        f"{counted(len(result.unit_ids), 'unit')}{curated}; {counted(unsorted, 'spike')} with none"
    )
    if len(result.unit_ids):
        table(unit_summary(result))
    for unit in np.flatnonzero(~quality.single & ~quality.retired)[:SHOWN_REASONS]:
        print(f"Unit {unit}: {quality.reason[unit]}")
