"""The colours of the report and the viewer."""

from collections.abc import Sequence

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
INK = "#222222"
GREY = "#999999"
#: The shading of the time during which a stimulus is on
SHADE = "#F7DFB0"
#: `COLOURS` and four of Paul Tol's, as a tetrode often has more than six units
UNIT_COLOURS = (*COLOURS, "#332288", "#999933", "#882255", "#44AA99")


def unit_colour(unit: int) -> str:
    return GREY if unit < 0 else UNIT_COLOURS[unit % len(UNIT_COLOURS)]


def distinct_colours(units: Sequence[int]) -> list[str]:
    """A colour for each unit: its usual one, or a free one if an earlier unit has taken that."""
    colours: list[str] = []
    for own in map(unit_colour, units):
        colours.append(next((c for c in (own, *UNIT_COLOURS) if c not in colours), own))
    return colours
