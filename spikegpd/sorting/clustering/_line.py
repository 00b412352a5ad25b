"""How far apart two sets of snippets are."""

import numpy as np

from spikegpd._types import Array
from spikegpd.sorting._template import change_of

#: The line between two means is found in so many folds, and keeps this share of what may be noise.
FOLDS = 5
FAINTEST = 0.02


def along_difference(ours: Array, theirs: Array, mean: Array | None = None) -> tuple[Array, Array]:
    """Two sets of snippets on the line between their means, which each fold takes from the others."""
    sums = ours.sum(axis=0), theirs.sum(axis=0)
    places = np.zeros(len(ours)), np.zeros(len(theirs))
    for fold in range(FOLDS):
        parts = ours[fold::FOLDS], theirs[fold::FOLDS]
        counts = len(ours) - len(parts[0]), len(theirs) - len(parts[1])
        one, other = ((sums[k] - parts[k].sum(axis=0)) / max(counts[k], 1) for k in (0, 1))
        line = one - other
        line *= np.sqrt(counts[0] * counts[1] / sum(counts))
        line = change_of(line[None], one + other if mean is None else mean)[0] + FAINTEST * line
        line /= np.linalg.norm(line) + 1e-9
        middle = np.tensordot(sums[0] + sums[1], line, 2) / (len(ours) + len(theirs))
        for place, part in zip(places, parts, strict=True):
            place[fold::FOLDS] = np.tensordot(part, line, 2) - middle
    return places


def gap_between(one: Array, other: Array) -> float:
    """Between the means of two sets, in their own standard deviations."""
    return float((one.mean() - other.mean()) / np.sqrt((one.var() + other.var()) / 2 + 1e-9))
