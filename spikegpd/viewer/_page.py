"""One tab of the browser: its heading, its views and its keys."""

from typing import TYPE_CHECKING, Any

from bokeh import models
from bokeh.layouts import column, row

from spikegpd.errors import SpikeGPDError
from spikegpd.results import caution, counted
from spikegpd.viewer._subject import Subject
from spikegpd.viewer._tab import Tab
from spikegpd.viewer._trace_view import TraceView
from spikegpd.viewer._widgets import Text

if TYPE_CHECKING:
    from spikegpd.viewer._unit_view import UnitView

#: The hint that each view shows while there is no message
HINTS = {
    "Traces": "Drag or ← → to move, and the wheel or + − to zoom. Click a trace to see why its "
    "threshold lies there.",
    "Units": "Click a heading to sort. Ctrl, Cmd or Shift selects several units, and ↑ ↓ go through them.",
    "Motion": "The lines are the tissue's motion. The dark streaks of large neurons should follow them.",
}
#: The page tells the browser to load nothing from other hosts, and to send no referrer, as the
#: address holds the token.
TEMPLATE = """
{% block preamble %}
<meta name="referrer" content="no-referrer">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:">
<link rel="icon" href="data:,">
<style>
body { box-sizing: border-box; padding: 2px 10px !important; min-height: 620px; }
body[aria-busy=true] { cursor: progress; }
</style>
{% endblock %}
"""


class _Page:
    def __init__(self, subject: Subject, document: Any) -> None:
        self._subject = subject
        self._tab = tab = Tab(document, self._standing)
        self._heading = Text("heading", styles={"font-weight": "600"}, align="center")
        self._warnings = Text(
            "warnings", max_height=56, styles={"overflow": "auto", "background": "#fff6e0"}
        )
        self._motion = getattr(subject.result, "motion", None)
        self._views = [name for name in HINTS if name != "Motion" or self._motion]
        readable = subject.recording is not None and subject.result.segment_lengths.any()
        first = int(bool(subject.history) and not readable)
        self._switch = models.RadioButtonGroup(labels=self._views, active=first)
        tab.on_choice(self._switch, "active", self._show)
        #: The file name that the user has typed for the next save
        self._typed = ""
        self._name = tab.field("name", self._rename, width=180)
        self._traces = TraceView(tab, subject) if readable else None
        self._units: UnitView | None = None
        #: One container per view. All but the traces are built when first shown, for a quick start.
        self._bodies = [column(sizing_mode="stretch_both", visible=False) for _ in self._views]
        self._bodies[0] = self._traces.model if self._traces else _notice(_no_traces(subject))
        tab.commands["key"] = self._press
        document.title = "spikegpd"
        document.template = TEMPLATE
        document.add_root(
            column(
                row(
                    self._switch,
                    self._heading.model,
                    tab.button("Save as", self._save, "", "save"),
                    self._name,
                    *tab.hidden,
                    sizing_mode="stretch_width",
                ),
                self._warnings.model,
                tab.message.model,
                *self._bodies,
                sizing_mode="stretch_both",
            )
        )
        if subject.history and not subject.history.is_saved:
            tab.say("The steps that were not saved have been taken again.")
        tab.act(self._show)

        def listener() -> None:
            tab.from_anywhere(self._refresh)

        subject.listeners.append(listener)
        listeners = subject.listeners
        document.on_session_destroyed(lambda context: listeners.remove(listener))

    @property
    def _view(self) -> str:
        return self._views[int(self._switch.active)]

    def _standing(self) -> str:
        if self._view == "Units" and self._units and (held := self._units.state.lasso_words()):
            return f"{held} Escape lets go."
        is_empty = {"Traces": not self._traces, "Units": not self._units}.get(self._view)
        return "" if is_empty else HINTS[self._view]

    def _head(self) -> None:
        result, history = self._subject.result, self._subject.history
        state = ""
        if history and history.position:
            state = f" · {counted(history.position, 'step')}, {'saved' if history.is_saved else 'not saved'}"
        self._heading.say(f"{self._subject.path.name}: {', '.join(result._facts())}{state}")
        self._warnings.say(*(f"Warning: {text}" for text in result.warnings))
        self._warnings.model.visible = bool(result.warnings)
        self._name.value = self._typed or self._subject.free_name()

    def _open(self, view: int) -> None:
        self._switch.active = view
        self._show()

    def _show(self) -> None:
        body = self._bodies[self._switch.active]
        self._head()
        if self._view != "Traces" and not body.children:
            body.children = [self._built(self._view)]
        if self._view == "Units" and self._units:
            self._units.draw()
        if self._view == "Traces" and self._traces:
            self._traces.refresh()
        for each in self._bodies:
            each.visible = each is body

    def _built(self, view: str) -> Any:
        if view == "Motion" and self._motion:
            from spikegpd.viewer._motion_view import MotionView

            return MotionView(self._tab, self._subject.result, self._motion).model
        if not self._subject.history:
            return _notice("This result has no units. spikegpd sort finds them.")
        if not len(self._subject.result):
            return _notice(caution(self._subject.result))
        from spikegpd.viewer._unit_view import UnitView

        self._units = UnitView(self._tab, self._subject, self._follow)
        return self._units.model

    def _refresh(self) -> None:
        """Redraw the page after any tab has taken a step of curation, or has saved."""
        if self._units and self._units.state.catch_up():
            self._tab.say("Another tab has changed the units.")
        self._show()

    def _follow(self, unit: int) -> None:
        if not self._traces:
            raise SpikeGPDError(_no_traces(self._subject))
        self._open(0)
        self._traces.follow(unit)

    def _press(self, key: str) -> None:
        if key.isdecimal() and int(key) <= len(self._views):
            self._open(int(key) - 1)
        elif action := self._tab.keys.get((self._view, key)) or self._tab.keys.get(("", key)):
            action()

    def _rename(self, text: str) -> None:
        self._typed = "" if text == self._subject.free_name() else text.strip()
        self._head()

    def _save(self) -> None:
        if not self._typed and (path := self._subject.saved_as):
            self._tab.say(f"Saved already, as {path}")
            return
        self._tab.say(f"Saved {self._subject.save(self._typed or self._subject.free_name())}")
        self._typed = ""
        self._subject.changed()


def _notice(text: str) -> Any:
    notice = Text("notice", styles={"font-size": "15px"})
    notice.say(text)
    return notice.model


def _no_traces(subject: Subject) -> str:
    if subject.recording is not None:
        return "The recording has no samples."
    return (
        f"The traces need the recording. {subject.missing} To point to it, stop the viewer and run: "
        f"spikegpd view {subject.path.name} --recording FILE"
    )


def build_page(subject: Subject, document: Any) -> None:
    _Page(subject, document)
