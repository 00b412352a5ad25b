"""Choosing channels by name."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from spikegpd.errors import SpikeGPDError, some


def unique(names: Sequence[str]) -> tuple[str, ...]:
    """Tell repeated or empty names apart by their position."""
    counts = Counter(names)
    return tuple(
        name if name and counts[name] == 1 else f"{name}#{i}" if name else str(i)
        for i, name in enumerate(names)
    )


def channel_indices(names: Sequence[str], wanted: Iterable[str | int]) -> list[int]:
    """The position of each wanted name. A bare number means the one name that ends in it."""
    exact = {name: i for i, name in enumerate(names)}
    chosen: dict[int, None] = {}
    for word in map(str, wanted):
        matches = [exact[word]] if word in exact else _ending_in(word, names)
        if len(matches) != 1:
            fault = "Several channels end in" if matches else "There is no channel"
            choices = [names[i] for i in matches] or list(names)
            raise SpikeGPDError(f"{fault} {word!r}. Choose from: {some(choices, 40)}.")
        if matches[0] in chosen:
            raise SpikeGPDError(f"Channel {names[matches[0]]!r} is named twice. Name it once.")
        chosen[matches[0]] = None
    return list(chosen)


def _ending_in(word: str, names: Sequence[str]) -> list[int]:
    if not word.isdecimal():
        return []
    endings = (re.search(r"\d+$", name) for name in names)
    return [i for i, end in enumerate(endings) if end and int(end[0]) == int(word)]
