"""What a user should know about a result before trusting it."""

from collections.abc import Iterator

import numpy as np

from spikegpd.errors import some
from spikegpd.results import Spikes

MIN_SECONDS = 0.25


def doubts(result: Spikes) -> Iterator[str]:
    if result.segment_lengths.sum() < MIN_SECONDS * result.sampling_rate:
        yield (
            f"The recording is shorter than the {MIN_SECONDS} s needed to set thresholds, so no "
            "spikes are reported."
        )
        return
    if result.left_out:
        yield f"Left out as flat or without usable signal: channel {some(result.left_out)}."
    thresholds = result.thresholds
    failed = (thresholds.failed.any(axis=2) & ~np.isnan(thresholds.noise)).any(axis=0)
    if failed.any():
        names = [result.channel_names[c] for c in np.flatnonzero(failed)]
        yield (
            f"A fit failed on channel {some(names)}, and the last good threshold was kept. "
            "thresholds.failed says when."
        )
