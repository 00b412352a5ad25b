"""`suggest_merges`."""

from typing import TYPE_CHECKING

import numpy as np

from spikegpd._arrays import members
from spikegpd._types import PathLike
from spikegpd.results import Spikes, clock_offsets, template_span
from spikegpd.sorting.curation._draft import sorted_result
from spikegpd.sorting.curation._evidence import Evidence, weigh
from spikegpd.sorting.curation._parameters import CURATING
from spikegpd.sorting.model import Mean

if TYPE_CHECKING:
    import pandas as pd


def suggest_merges(result: Spikes | PathLike) -> "pd.DataFrame":
    """Pairs of units that may be one neuron, with the evidence. Nothing is merged.

    Parameters
    ----------
    result : Sorting or path
        What `sort` or `curate` returned, or its file.

    Returns
    -------
    pandas.DataFrame
        A row for each pair, the most alike first. `unit` and `other` are their numbers, and
        `similarity` the cosine between their templates. `close_pairs` counts their spikes that
        come 1 to 2.5 ms apart, of which two neurons would have about `by_chance`. `reason` says
        what speaks for a merge.
    """
    import pandas as pd

    result = sorted_result(result, "suggest_merges")._consistent()
    clock = clock_offsets(result)[result.segment] + result.sample_index / result.sampling_rate
    trains = [clock[rows] for rows in members(result.unit, result.n_units)]
    before = template_span(result.sampling_rate)[0]
    means = [
        Mean(channels[channels >= 0], waveform.T[channels >= 0], before, len(train))
        for channels, waveform, train in zip(
            result.template_channels, result.local_templates, trains, strict=True
        )
    ]
    # No two waveforms are more alike than their sizes on the channels are.
    sizes = np.zeros((len(means), len(result.channel_names)))
    for u, mean in enumerate(means):
        sizes[u, mean.channels] = np.linalg.norm(mean.waveform, axis=1) * bool(mean.n_spikes)
    sizes /= np.linalg.norm(sizes, axis=1, keepdims=True).clip(1e-30)
    pairs = np.argwhere(np.triu(sizes @ sizes.T >= CURATING.min_cosine, 1)).tolist()
    rows = [(a, b, *weigh(means[a], means[b], trains[a], trains[b])) for a, b in pairs]
    rows = sorted((row for row in rows if row[-1]), key=lambda row: -row[2])
    kinds = {"unit": int, "other": int, **Evidence.__annotations__}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
