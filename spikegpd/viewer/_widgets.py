"""The pieces from which the views are built."""

from html import escape
from typing import Any

from bokeh import models
from bokeh.plotting import figure


class Text:
    """A block of text. `say` and `as_legend` escape HTML, and mathematics is not rendered."""

    def __init__(self, name: str, **options: Any) -> None:
        options = {"sizing_mode": "stretch_width", "styles": {"overflow": "auto"}} | options
        self.model = models.Div(disable_math=True, css_classes=[name], **options)

    def say(self, *lines: str, colour: str = "inherit") -> None:
        self.model.text = "".join(f'<div style="color:{colour}">{escape(s)}</div>' for s in lines)

    def as_legend(self, lines: list[tuple[str, str]]) -> None:
        """Show (text, colour) pairs as lines, each after a square of its colour."""
        self.model.text = "".join(
            f'<div><span style="color:{colour}">■</span> {escape(line)}</div>'
            for line, colour in lines
        )


def new_plot(name: str, tools: list[Any], **options: Any) -> Any:
    """A Bokeh figure in the viewer's style. Pass titles and labels from a user through `plain`."""
    options = {"sizing_mode": "stretch_both", "toolbar_location": None, "min_border": 8} | options
    plot = figure(name=name, css_classes=[name], tools=tools, **options)
    plot.toolbar.logo = None
    plot.grid.visible = False
    plot.axis.minor_tick_line_color = None
    plot.axis.axis_label_text_font_style = "normal"
    return plot


def apart(plots: Any, min_height: int) -> Any:
    """Wrap `plots` in a pane that takes the remaining height of the page.

    Bokeh lays out the whole page again whenever any text changes, but skips the content of a pane.
    """
    plots.styles = {"position": "absolute", "inset": "0"}
    styles = {"flex": "1", "position": "relative", "align-self": "stretch"}
    return models.Pane(elements=[plots], styles=styles | {"min-height": f"{min_height}px"})


def plain(text: str) -> Any:
    """`text` as a label in which Bokeh will not render $$...$$ or \\(...\\) as mathematics.

    Creating a PlainText model is slow, so text without these characters stays a string.
    """
    return models.PlainText(text=text) if {"$", "\\"} & set(text) else text


def columns(*names: str) -> Any:
    return models.ColumnDataSource({name: [] for name in names})


def name_ticks(axis: Any, names: dict[float, str]) -> None:
    if not isinstance(axis.ticker, models.FixedTicker):
        axis.ticker = models.FixedTicker()
    axis.ticker.ticks = list(names)
    axis.major_label_overrides = {place: plain(name[:24]) for place, name in names.items()}
