"""Choosing channels and segments by name or position."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from spikegpd.errors import SpikeGPDError, logger, some
from spikegpd.settings import refuse_mask


def unique(names: Sequence[str]) -> tuple[str, ...]:
    """The names made unique: a repeated one gets "#position", an empty one becomes its position."""
    counts = Counter(names)
    return tuple(
        name if name and counts[name] == 1 else f"{name}#{i}" if name else str(i)
        for i, name in enumerate(names)
    )


def channel_indices(names: Sequence[str], wanted: Iterable[str | int]) -> list[int]:
    """The position of each wanted channel.

    A bare number selects the one channel whose name ends in that number. If any number matches no
    name, all the numbers are taken as positions from 0, so that one list never mixes the two
    meanings.
    """
    exact = {name: i for i, name in enumerate(names)}
    refuse_mask("A channel", wanted := list(wanted))
    words = [str(word) for word in wanted]
    found = {word: [exact[word]] if word in exact else _ending_in(word, names) for word in words}
    numbers = [word for word in words if word.isdecimal()]
    if not all(found[word] for word in numbers) and all(int(word) < len(names) for word in numbers):
        found |= {word: [int(word)] for word in numbers}
        taken = some([f"{word} is {names[int(word)]}" for word in numbers])
        logger.info(f"Channel numbers are taken as positions from 0: {taken}.")
    chosen: dict[int, None] = {}
    for word in words:
        matches = found[word]
        if len(matches) != 1:
            fault = "Several channels end in" if matches else "There is no channel"
            choices = [names[i] for i in matches] or list(names)
            raise SpikeGPDError(f"{fault} {word!r}. Choose from: {some(choices, 40)}.")
        if matches[0] in chosen:
            raise SpikeGPDError(f"Channel {names[matches[0]]!r} is named twice. Name it once.")
        chosen[matches[0]] = None
    return list(chosen)


def segment_keys(names: Sequence[str]) -> dict[str, int]:
    """A map to each segment's position, from its name and from that position as a string."""
    return {str(i): i for i in range(len(names))} | {name: i for i, name in enumerate(names)}


def segment_index(names: Sequence[str], wanted: str | int) -> int:
    """The position of a segment, given its name or its position from 0."""
    refuse_mask("A segment", [wanted])
    index = segment_keys(names).get(wanted, -1) if isinstance(wanted, str) else wanted
    if not 0 <= index < len(names):
        raise SpikeGPDError(
            f"There is no segment {wanted}. Choose from 0 to {len(names) - 1}, or one of: "
            f"{some(list(names))}."
        )
    return int(index)


def _ending_in(word: str, names: Sequence[str]) -> list[int]:
    if not word.isdecimal():
        return []
    endings = (re.search(r"\d+$", name) for name in names)
    return [i for i, end in enumerate(endings) if end and int(end[0]) == int(word)]
