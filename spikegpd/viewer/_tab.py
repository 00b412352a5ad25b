"""The link between one browser page and the server: commands come in, and a message goes out."""

import json
from collections.abc import Callable
from importlib.resources import files
from typing import Any

from bokeh import models
from tornado.ioloop import IOLoop

from spikegpd.errors import SpikeGPDError
from spikegpd.viewer._widgets import Text

Action = Callable[[], None]
#: The keys that repeat while held down, and whose buttons accept rapid repeated clicks
REPEATABLE = [
    *"+-npzy",
    *(f"Arrow{side}" for side in ("Left", "Right", "Up", "Down")),
    *(f"Shift+Arrow{side}" for side in ("Up", "Down")),
]
KEYS = [*REPEATABLE, *"123amsvdguxt", "Escape", "save"]
ERROR_COLOUR, HINT_COLOUR = "#b03000", "#666666"


class Tab:
    """Runs the user's commands from one page, one at a time and in order.

    A command may leave a message, which the next command clears. A SpikeGPDError or OSError that an
    action raises becomes the message.
    """

    def __init__(self, document: Any, standing: Callable[[], str]) -> None:
        """`standing` gives the words that are shown while there is no message."""
        self.document = document
        self.message = Text("message", min_height=20)
        self.commands: dict[str, Callable[..., None]] = {}
        #: The action of each key, by (view, key). The view "" stands for all views.
        self.keys: dict[tuple[str, str], Action] = {}
        self._loop = IOLoop.current()
        self._standing = standing
        self._said = ("", "")
        self._is_acting = False
        self._latest: dict[Action, Action] = {}
        self._inbox = models.TextInput(visible=False)
        self._answered = models.TextInput(visible=False, value="0")
        self._inbox.on_change("value", lambda attr, old, new: self._take(*json.loads(new)))
        #: Invisible widgets that carry commands and acknowledgements. The page must include them.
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
        """Run an action, and send its changes to the page together. Actions must not be nested."""
        self._is_acting = True
        self.document.hold("combine")
        try:
            action()
        except (SpikeGPDError, OSError) as error:
            self._said = (str(error), ERROR_COLOUR)
        finally:
            text, colour = self._said if self._said[0] else (self._standing(), HINT_COLOUR)
            self.message.say(text, colour=colour)
            self.document.unhold()  # runs the callbacks of the controls that the action changed
            self._is_acting = False

    def soon(self, action: Action, ms: int = 0) -> None:
        """Run `action` after `ms` milliseconds. A repeated request replaces the pending one."""

        def run() -> None:
            if self._latest.get(action) is run:
                del self._latest[action]
                self.act(action)

        self._latest[action] = run
        self.document.add_timeout_callback(run, ms)

    def from_anywhere(self, action: Action) -> None:
        """Schedule `action` from another thread or tab. It is dropped if this tab has closed."""

        def if_open() -> None:
            if self.document.session_context:
                self.document.add_next_tick_callback(lambda: self.act(action))

        self._loop.add_callback(if_open)

    def changed(self, action: Action, ms: int = 0) -> None:
        """Schedule `action` for a control's new value, and clear the message if the user set it."""
        if not self._is_acting:
            self.say("")
        self.soon(action, ms)

    def watch(self, model: Any, name: str, action: Action, ms: int = 0) -> None:
        model.on_change(name, lambda attr, old, new: self.changed(action, ms))

    def on_choice(self, model: Any, name: str, action: Action) -> None:
        """As `watch`, but only for the user's changes, and at once, before any later command."""

        def chosen(attr: str, old: object, new: object) -> None:
            if not self._is_acting:
                self.say("")
                self.act(action)

        model.on_change(name, chosen)

    def button(self, label: str, action: Action, view: str, key: str) -> Any:
        """Bind `key` to `action` in `view`, and return a button that sends that key."""
        self.keys[view, key] = action
        label += f" ({key})" * (len(key) == 1)
        return models.Button(
            label=label, align="end", margin=(5, 1), html_attributes={"data-key": key}
        )

    def field(self, name: str, action: Callable[[str], None], **options: Any) -> Any:
        """A text field that passes its text to `action` on Enter, and when it loses the focus."""
        self.commands[name] = action
        return models.TextInput(css_classes=[name], html_attributes={"data-field": name}, **options)

    def _take(self, count: int, name: str, *arguments: Any) -> None:
        def answer() -> None:
            self._answered.value = str(max(count, int(self._answered.value)))

        self.say("")
        try:
            self.act(lambda: self.commands[name](*arguments))
        finally:
            # Acknowledge the command only after the callbacks that it has scheduled.
            self.document.add_timeout_callback(answer, 0)
