"""One tab of the browser: its heading, its two views and its keys."""

from typing import TYPE_CHECKING, Any

from bokeh import models
from bokeh.layouts import column, row

from spikegpd.errors import SpikeGPDError
from spikegpd.results import counted
from spikegpd.viewer._subject import Subject
from spikegpd.viewer._trace_view import TraceView
from spikegpd.viewer._widgets import Tab, Text

if TYPE_CHECKING:
    from spikegpd.viewer._unit_view import UnitView

VIEWS = ("Traces", "Units")
HINTS = (
    "Drag or ← → to move, and the wheel or + − to zoom. Click a trace to see why its threshold lies there.",
    "Click a heading to sort, and hold Ctrl to select several units. ↑ ↓ go through them.",
)
#: The browser is told to fetch nothing from elsewhere, and to keep the address to itself.
TEMPLATE = """
{% block preamble %}
<meta name="referrer" content="no-referrer">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:">
<link rel="icon" href="data:,">
<style>body { box-sizing: border-box; padding: 2px 10px !important; min-height: 620px; }</style>
{% endblock %}
"""
#: Hands each key to the server, unless it is typed into a control. The count makes it a change.
KEYS = """
let count = 0
document.addEventListener("keydown", (event) => {
  const target = event.composedPath()[0]
  const typing = ["INPUT", "SELECT"].includes(target.tagName) || target.role == "slider"
  if (typing && event.key == "Enter") setTimeout(() => target.blur())
  const command = event.ctrlKey || event.metaKey
  const key = event.key == "=" ? "+" : command && event.key == "s" ? "save" : event.key
  if (event.altKey || !keys.includes(key) || (key != "save" && typing)) return
  if (command && !["save", "z", "y"].includes(key)) return
  event.preventDefault()
  event.stopPropagation()
  sink.value = `${key} ${count++}`
}, true)
// A control that has its value gives the keys back.
document.addEventListener("input", (event) => {
  const target = event.composedPath()[0]
  if (target.tagName == "SELECT") setTimeout(() => target.blur())
}, true)
"""


class _Page:
    def __init__(self, subject: Subject, document: Any) -> None:
        self._subject = subject
        self._tab = tab = Tab(document)
        self._heading = Text("heading", styles={"font-weight": "600"}, align="center")
        self._warnings = Text(
            "warnings", max_height=56, styles={"overflow": "auto", "background": "#fff6e0"}
        )
        self._switch = tab.watch(
            models.RadioButtonGroup(labels=list(VIEWS), active=0), "active", self._show
        )
        self._name = models.TextInput(value=subject.free_name(), width=180)
        self._sink = models.TextInput(visible=False)
        self._sink.on_change("value", lambda attr, old, new: tab.soon(lambda: self._press(new)))
        readable = subject.recording is not None and subject.result.segment_lengths.any()
        self._traces = TraceView(tab, subject) if readable else None
        self._units: UnitView | None = None  # built when it is first shown, for a quick start
        self._stale = False
        self._bodies = [
            self._traces.model if self._traces else self._notice(_no_traces(subject)),
            column(sizing_mode="stretch_both", visible=False),
        ]
        if not subject.history:
            self._bodies[1].children = [
                self._notice("This result has no units. spikegpd sort finds them.")
            ]
        elif not readable:
            self._switch.active = 1
        save = tab.button("Save as", self._save, "")
        document.title = "spikegpd"
        document.template = TEMPLATE
        document.add_root(
            column(
                row(
                    self._switch,
                    self._heading.model,
                    save,
                    self._name,
                    self._sink,
                    sizing_mode="stretch_width",
                ),
                self._warnings.model,
                tab.message.model,
                *self._bodies,
                sizing_mode="stretch_both",
            )
        )
        keys = [
            "save",
            "1",
            "2",
            *"anpmsdguzyt+-",
            *(f"Arrow{side}" for side in ("Left", "Right", "Up", "Down")),
        ]
        script = models.CustomJS(args={"sink": self._sink, "keys": keys}, code=KEYS)
        document.js_on_event("document_ready", script)
        self._head()
        self._show()
        if subject.history and not subject.history.is_saved:
            tab.message.say("The steps that were not saved have been taken again.")

        def listener() -> None:
            tab.from_anywhere(self._refresh)

        subject.listeners.append(listener)
        listeners = subject.listeners
        document.on_session_destroyed(lambda context: listeners.remove(listener))

    @staticmethod
    def _notice(text: str) -> Any:
        notice = Text("notice", styles={"font-size": "15px"})
        notice.say(text)
        return notice.model

    def _head(self) -> None:
        result, history = self._subject.result, self._subject.history
        state = ""
        if history and history.position:
            state = f" · {counted(history.position, 'step')}, {'saved' if history.is_saved else 'not saved'}"
        self._heading.say(f"{self._subject.path.name}: {', '.join(result._facts())}{state}")
        self._warnings.say(*(f"Warning: {text}" for text in result.warnings))
        self._warnings.model.visible = bool(result.warnings)

    def _show(self) -> None:
        active = self._switch.active
        if active == 1 and self._subject.history and not self._units:
            from spikegpd.viewer._unit_view import UnitView

            self._units, self._stale = UnitView(self._tab, self._subject, self._follow), True
            self._bodies[1].children = [self._units.model]
        if active == 1 and self._units and self._stale:
            self._stale = False
            self._units.refresh()
        if active == 0 and self._traces:
            self._traces.refresh()
        if not self._bodies[active].visible or not self._tab.message.model.text:
            self._tab.message.say(HINTS[active], colour="#666666")
        for k, body in enumerate(self._bodies):
            body.visible = k == active

    def _refresh(self) -> None:
        self._stale = True
        self._head()
        self._show()

    def _follow(self, unit: int) -> None:
        if not self._traces:
            raise SpikeGPDError(_no_traces(self._subject))
        self._switch.active = 0
        self._traces.refresh()
        self._traces.follow(unit)

    def _press(self, entry: str) -> None:
        key = entry.partition(" ")[0]
        if key in ("1", "2"):
            self._switch.active = int(key) - 1
        elif key == "save":
            self._save()
        elif action := self._tab.keys.get((VIEWS[self._switch.active], key)):
            action()

    def _save(self) -> None:
        self._tab.message.say(f"Saved {self._subject.save(self._name.value)}")
        self._name.value = self._subject.free_name()
        self._subject.changed()


def _no_traces(subject: Subject) -> str:
    if subject.recording is not None:
        return "The recording has no samples."
    return (
        f"The traces need the recording. {subject.missing} To point to it, stop the viewer and run: "
        f"spikegpd view {subject.path.name} --recording FILE"
    )


def build_page(subject: Subject, document: Any) -> None:
    _Page(subject, document)
