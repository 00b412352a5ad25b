"""The flags with which responses and report choose their stimuli and periods."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from spikegpd.settings import ResponseSettings, listed, parse

if TYPE_CHECKING:
    from spikegpd.results import Spikes

WINDOW, BASELINE = "0,1", "-2,0"
Events = Annotated[
    Path | None, Parameter(help="A CSV or TSV table of stimuli, in place of the result's.")
]
Window = Annotated[
    str,
    Parameter(
        help="The response: start,stop in seconds from the onset.", allow_leading_hyphen=True
    ),
]
Baseline = Annotated[
    str, Parameter(help="Likewise, the time to compare it with.", allow_leading_hyphen=True)
]
By = Annotated[
    list[str] | None,
    Parameter(
        help="Columns of the events whose trials are tested together, as in "
        "stimulus,concentration. Default: stimulus.",
        consume_multiple=True,
        negative=(),
    ),
]


def load_for_responses(
    path: Path, events: Path | None, window: str, baseline: str, by: list[str] | None
) -> tuple["Spikes", ResponseSettings]:
    """Load a result, with `events` in place of its own if given, and parse the test's settings."""
    from spikegpd.results import load

    settings = parse(ResponseSettings, {"window": window, "baseline": baseline})
    result = load(path)
    result = result.with_events(events) if events else result
    if by:  # split a word at its commas, unless it is a column's heading as it stands
        names = [n for word in by for n in ([word] if word in result.events else listed(word))]
        settings = parse(ResponseSettings, dict(settings) | {"by": names})
    return result, settings
