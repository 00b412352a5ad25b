"""The way between one page in the browser and the server: its commands, and its message."""

import json
from collections.abc import Callable
from importlib.resources import files
from typing import Any

from bokeh import models
from tornado.ioloop import IOLoop

from spikegpd.errors import SpikeGPDError
from spikegpd.viewer._widgets import Text

Action = Callable[[], None]
#: The keys that go on while they are held, and whose buttons take each click
REPEATABLE = [
    *"+-npzy",
    *(f"Arrow{side}" for side in ("Left", "Right", "Up", "Down")),
    *(f"Shift+Arrow{side}" for side in ("Up", "Down")),
]
KEYS = [*REPEATABLE, *"123amsvdguxt", "Escape", "save"]
ERROR_COLOUR, HINT_COLOUR = "#b03000", "#666666"


class Tab:
    """All that the user does arrives as commands, one at a time and in order.

    A message answers one of them, and goes with the next. What an action raises becomes its message.
    """

    def __init__(self, document: Any, standing: Callable[[], str]) -> None:
        """`standing` gives the words that are shown while there is no message."""
        self.document = document
        self.message = Text("message", min_height=20)
        self.commands: dict[str, Callable[..., None]] = {}
        #: What each key does, by the view to which it belongs
        self.keys: dict[tuple[str, str], Action] = {}
        self._loop = IOLoop.current()
        self._standing = standing
        self._said = ("", "")
        self._is_acting = False
        self._latest: dict[Action, Action] = {}
        self._inbox = models.TextInput(visible=False)
        self._answered = models.TextInput(visible=False, value="0")
        self._inbox.on_change("value", lambda attr, old, new: self._take(*json.loads(new)))
        #: They must be in the page.
        self.hidden = [self._inbox, self._answered]
        given = {"inbox": self._inbox, "answered": self._answered}
        script = models.CustomJS(
            args=given | {"keys": KEYS, "repeatable": REPEATABLE},
            code=files(__package__).joinpath("_input.js").read_text("utf-8"),
            module=False,
        )
        document.js_on_event("document_ready", script)

    def say(self, text: str) -> None:
        self._said = (text, "inherit")

    def act(self, action: Action) -> None:
        """The page is drawn once, at the end. No action starts within another."""
        self._is_acting = True
        self.document.hold("combine")
        try:
            action()
        except (SpikeGPDError, OSError) as error:
            self._said = (str(error), ERROR_COLOUR)
        finally:
            text, colour = self._said if self._said[0] else (self._standing(), HINT_COLOUR)
            self.message.say(text, colour=colour)
            self.document.unhold()  # only now do the controls that it has changed call back
            self._is_acting = False

    def soon(self, action: Action, ms: int = 0) -> None:
        """Once, however often it is asked for meanwhile."""

        def run() -> None:
            if self._latest.get(action) is run:
                del self._latest[action]
                self.act(action)

        self._latest[action] = run
        self.document.add_timeout_callback(run, ms)

    def from_anywhere(self, action: Action) -> None:
        """For another thread, or another tab. This tab may have been closed meanwhile."""

        def if_open() -> None:
            if self.document.session_context:
                self.document.add_next_tick_callback(lambda: self.act(action))

        self._loop.add_callback(if_open)

    def changed(self, action: Action, ms: int = 0) -> None:
        """A control has a new value. If the user gave it, the last message is out of date."""
        if not self._is_acting:
            self.say("")
        self.soon(action, ms)

    def watch(self, model: Any, name: str, action: Action, ms: int = 0) -> None:
        model.on_change(name, lambda attr, old, new: self.changed(action, ms))

    def on_choice(self, model: Any, name: str, action: Action) -> None:
        """Like `watch`, for the user's changes alone, and before any later command."""

        def chosen(attr: str, old: object, new: object) -> None:
            if not self._is_acting:
                self.say("")
                self.act(action)

        model.on_change(name, chosen)

    def button(self, label: str, action: Action, view: str, key: str) -> Any:
        """It presses its key."""
        self.keys[view, key] = action
        label += f" ({key})" * (len(key) == 1)
        return models.Button(
            label=label, align="end", margin=(5, 1), html_attributes={"data-key": key}
        )

    def field(self, name: str, action: Callable[[str], None], **options: Any) -> Any:
        """`action` gets the text on Enter, and when the field is left."""
        self.commands[name] = action
        return models.TextInput(css_classes=[name], html_attributes={"data-field": name}, **options)

    def _take(self, count: int, name: str, *arguments: Any) -> None:
        def answer() -> None:
            self._answered.value = str(max(count, int(self._answered.value)))

        self.say("")
        try:
            self.act(lambda: self.commands[name](*arguments))
        finally:
            self.document.add_timeout_callback(answer, 0)  # after what the command left to do
