"""Estimating a recording's gain relative to that of its known units, offline and live.

A change of gain changes the noise. But the noise can also change by itself, so each candidate gain
is judged by how well the known templates then match the spikes.
"""

import numpy as np

from spikegpd._support.types import Bools, Floats
from spikegpd.errors import some
from spikegpd.sorting.matching._matcher import Matcher
from spikegpd.sorting.matching._state import LOG_ODDS
from spikegpd.sorting.model import IDENTITY, Frame, SavedUnits, WhitenedChunk


def differs(ratios: Floats, factor: float = IDENTITY.min_gain_change) -> Bools:
    return np.asarray(np.maximum(ratios, 1 / ratios) > factor)


def followed_gains(
    saved: SavedUnits, frame: Frame, noise_ratios: Floats, pieces: list[WhitenedChunk]
) -> Floats:
    """Each recording channel's gain, chosen to maximise the known units' summed log-odds."""
    own, ones = noise_ratios[frame.channels], np.ones(len(noise_ratios))
    if not differs(own).any() or not saved.known(frame, ones):
        return ones

    def log_odds(gains: Floats) -> float:
        templates = [t for known in saved.known(frame, gains) for t in known.templates]
        matcher = Matcher(templates, frame)
        return sum(matcher.match(p.white, p.noise).spikes[:, LOG_ODDS].sum() for p in pieces)

    return max([noise_ratios, np.median(own) * ones, ones], key=log_odds)


def gain_warning(gains: Floats, frame: Frame, names: tuple[str, ...]) -> str:
    """The text of a warning that the gain has changed, or "" if it is about the same."""
    changed = frame.channels[differs(gains[frame.channels], IDENTITY.warned_gain_change)]
    if not len(changed):
        return ""
    ratios = some(list(dict.fromkeys(f"{gain:.2g}" for gain in gains[changed])))
    return (
        f"On channel {some([names[c] for c in changed])} the signal is {ratios} times that of the "
        "units' recording, and the units follow this change of gain. Check the gain before you "
        "compare amplitudes."
    )
