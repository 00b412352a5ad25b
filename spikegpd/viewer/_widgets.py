"""The pieces from which the views are built."""

from collections.abc import Callable
from html import escape
from typing import Any

from bokeh import models
from bokeh.plotting import figure

from spikegpd.errors import SpikeGPDError


class Text:
    """Whatever it is given stays text."""

    def __init__(self, name: str, **options: Any) -> None:
        options = {"sizing_mode": "stretch_width", "styles": {"overflow": "auto"}} | options
        self.model = models.Div(disable_math=True, css_classes=[name], **options)

    def say(self, *lines: str, colour: str = "inherit") -> None:
        self.model.text = "".join(f'<div style="color:{colour}">{escape(s)}</div>' for s in lines)

    def as_legend(self, lines: list[tuple[str, str]]) -> None:
        """Each line follows a square of its colour."""
        self.model.text = "".join(
            f'<div><span style="color:{colour}">■</span> {escape(line)}</div>'
            for line, colour in lines
        )


class Tab:
    """One page in the browser. What its controls raise becomes its message."""

    def __init__(self, document: Any) -> None:
        self.document = document
        self.message = Text("message", height=20)
        #: What each key does, by the view to which it belongs
        self.keys: dict[tuple[str, str], Callable[[], None]] = {}
        self._latest: dict[Callable[[], None], Callable[[], None]] = {}

    def guarded(self, action: Callable[[], None]) -> Callable[[], None]:
        def run() -> None:
            self.document.hold("combine")  # so that the page is drawn once
            try:
                action()
            except (SpikeGPDError, OSError) as error:
                self.message.say(str(error), colour="#b03000")
            finally:
                self.document.unhold()

        return run

    def soon(self, action: Callable[[], None], ms: int = 0) -> None:
        """Once, however often it is asked for meanwhile."""

        def run() -> None:
            if self._latest.get(action) is run:
                del self._latest[action]
                self.guarded(action)()

        self._latest[action] = run
        self.document.add_timeout_callback(run, ms)

    def from_anywhere(self, action: Callable[[], None]) -> None:
        """For another thread, or another tab."""
        self.document.add_next_tick_callback(self.guarded(action))

    def watch(self, model: Any, name: str, action: Callable[[], None], ms: int = 0) -> Any:
        model.on_change(name, lambda attr, old, new: self.soon(action, ms))
        return model

    def button(self, label: str, action: Callable[[], None], view: str, key: str = "") -> Any:
        button = models.Button(label=f"{label} ({key})" if key else label, align="end")
        button.on_event("button_click", lambda event: self.soon(action))
        self.keys[view, key] = action
        return button


def new_plot(name: str, tools: list[Any], **options: Any) -> Any:
    """Titles and labels must be `plain`, if they hold a user's names."""
    options = {"sizing_mode": "stretch_both", "toolbar_location": None, "min_border": 8} | options
    plot = figure(name=name, css_classes=[name], tools=tools, **options)
    plot.toolbar.logo = None
    plot.grid.visible = False
    plot.axis.minor_tick_line_color = None
    plot.axis.axis_label_text_font_style = "normal"
    return plot


def plain(text: str) -> Any:
    """Bokeh would read $$...$$ as mathematics."""
    return models.PlainText(text=text)


def columns(*names: str) -> Any:
    return models.ColumnDataSource({name: [] for name in names})


def name_ticks(axis: Any, names: dict[float, str]) -> None:
    if not isinstance(axis.ticker, models.FixedTicker):
        axis.ticker = models.FixedTicker()
    axis.ticker.ticks = list(names)
    axis.major_label_overrides = {place: plain(name[:24]) for place, name in names.items()}
