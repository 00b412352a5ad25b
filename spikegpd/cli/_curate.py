"""spikegpd curate"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from spikegpd.cli._display import table
from spikegpd.cli._flags import Moved, Overwrite, source
from spikegpd.errors import SpikeGPDError

if TYPE_CHECKING:
    from spikegpd.results import Sorting


def _words(text: str) -> Parameter:
    return Parameter(help=text, negative="", consume_multiple=True)


def curate(
    result: Annotated[Path, Parameter(help="The .h5 file that sort wrote.")],
    curation: Annotated[
        Path | None,
        Parameter(help="A folder that Phy has saved, or a SpikeInterface curation file."),
    ] = None,
    /,
    *,
    merge: Annotated[list[str] | None, _words("Units to join, as in: 2,5 7,8,9")] = None,
    split: Annotated[
        list[str] | None,
        _words(
            "A unit, and its own spikes that get a new number, from 0: 3=0-99,250 or 3=FILE. "
            "For spikes in no unit: --split=-1=0-99"
        ),
    ] = None,
    discard: Annotated[list[str] | None, _words("Units to discard, as in: 4,6")] = None,
    labels: Annotated[
        list[str] | None, _words("Units and their labels, as in: 0=good 1=mua")
    ] = None,
    reset: Annotated[
        bool, Parameter(negative="", help="Start from the sorter's own units.")
    ] = False,
    recording: Moved = None,
    output: Annotated[
        Path | None,
        Parameter(
            name=["--output", "-o"], help="The new result. Default: NAME-curated.h5 beside it."
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    from spikegpd import sorting
    from spikegpd._support.files import check_output
    from spikegpd.cli._summary import summarise_units
    from spikegpd.results import check_suffix

    loaded = sorting.sorted_result(result, "curate")
    if not (curation or merge or split or discard or labels or reset):
        summarise_units(loaded)
        _suggest(loaded)
        print("Nothing was changed. Give --merge, --split, --discard, --labels or a Phy folder.")
        return
    output = output or result.with_name(f"{result.stem}-curated.h5")
    check_suffix(output)
    inputs = [result, curation or result, *(recording or [])]
    check_output(output, overwrite=overwrite, inputs=inputs)
    steps: dict[str, Any] = {
        "merge": merge,
        "discard": discard,
        "labels": _by_unit(labels, "labels"),
    }
    steps["split"] = {
        u: _indexes(text, len(loaded)) for u, text in _by_unit(split, "split").items()
    }
    moved = source(recording) if recording else None
    curated = sorting.curate(
        loaded.automatic if reset else loaded, curation, **steps, recording=moved
    )
    saved = curated.save(output, overwrite=overwrite)
    summarise_units(curated)
    print(f"Saved {saved}")


def _suggest(result: "Sorting") -> None:
    from spikegpd.sorting import suggest_merges

    pairs = suggest_merges(result)
    print("\nLikely merges:" if len(pairs) else "\nNo two units look like one neuron.")
    rows = [
        (
            f"{p.unit},{p.other}",
            f"{p.similarity:.2f}",
            p.close_pairs,
            f"{p.by_chance:.1f}",
            p.reason,
        )
        for p in pairs.itertuples()
    ]
    if rows:
        table([("units", "similarity", "close pairs", "by chance", "reason"), *rows])


def _by_unit(words: list[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for word in words or []:
        unit, mark, value = word.partition("=")
        if not mark or unit in found:
            raise SpikeGPDError(f"--{flag} cannot take {word!r}. Give UNIT=VALUE, once for a unit.")
        found[unit] = value
    return found


def _indexes(text: str, limit: int) -> list[int]:
    """The spike indexes in a list such as 0-99,250, given directly or in a named text file."""
    import os
    import re

    from spikegpd._support.text import decode

    is_file = not re.fullmatch(r"[\d,-]+", text) and os.path.isfile(text)  # noqa: PTH113
    indexes: list[int] = []
    for word in re.findall(r"[^\s,;\x1a]+", decode(Path(text).read_bytes()) if is_file else text):
        match = re.fullmatch(r"([0-9]{1,18})(?:-([0-9]{1,18}))?", word)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or len(indexes) + len(span) > limit:
            raise SpikeGPDError(
                f"--split cannot take {word!r:.40}. Give indexes and ranges among the unit's own "
                "spikes, as in 3=0-99,250, or a text file of them."
            )
        indexes += span
    return indexes
