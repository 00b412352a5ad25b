"""Bokeh's server, which listens only on the loopback interface and requires a token."""

import asyncio
import logging
import os
import re
import secrets
import signal
import socket
import sys
import threading
import webbrowser
from contextlib import suppress
from functools import partial
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.resources import Resources
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import RequestHandler

from spikegpd.errors import SpikeGPDError
from spikegpd.viewer._page import build_page
from spikegpd.viewer._subject import Subject

LOOPBACK = "127.0.0.1"
COMPONENTS = ["bokeh", "bokeh-widgets"]
#: Bokeh's own scripts are all that is served without the token.
SCRIPTS = {f"/static/js/{name}.min.js" for name in COMPONENTS}
#: The accepted Host headers. Any port is allowed, as an SSH tunnel may change it.
LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")


class _Refusal(RequestHandler):  # type: ignore[misc]
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish("Open the whole address that spikegpd view printed, with its token.\n")


class _Guarded(BokehTornado):  # type: ignore[misc]
    token: str

    def find_handler(self, request: Any, **keywords: Any) -> Any:
        if self._allows(request):
            return super().find_handler(request, **keywords)
        return self.get_handler_delegate(request, _Refusal)

    def _allows(self, request: Any) -> bool:
        origin = request.headers.get("Origin", f"http://{request.host}")
        if not LOCAL_HOST.fullmatch(request.host) or origin != f"http://{request.host}":
            return False
        given = request.query_arguments.get("token", [b""])[0]
        has_token = secrets.compare_digest(given, self.token.encode())
        return request.path in SCRIPTS or (has_token and request.path in ("/", "/ws"))

    def resources(self, absolute_url: object = None) -> Any:
        """Serve Bokeh's scripts locally, never from its CDN, whatever the environment asks for."""
        return Resources("server", root_url="", components=COMPONENTS, minified=True, dev=False)

    def log_request(self, handler: object) -> None:
        """Log no requests, as their addresses hold the token."""


def listen(port: int) -> socket.socket:
    """A socket that listens on `port` of the loopback interface, or on any free port for 0."""
    try:
        listening: socket.socket = bind_sockets(port, LOOPBACK)[0]
    except OSError as error:
        raise SpikeGPDError(
            f"Port {port} is busy or not allowed ({error.strerror}). Choose another with --port."
        ) from error
    return listening


def serve(subject: Subject, listening: socket.socket, *, browser: bool) -> None:
    """Run the viewer until Ctrl-C or SIGTERM."""
    logging.getLogger("bokeh").setLevel(logging.ERROR)
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(subject, listening, browser))


async def _serve(subject: Subject, listening: socket.socket, browser: bool) -> None:
    application = _Guarded(
        Application(FunctionHandler(partial(build_page, subject))),
        extra_websocket_origins=["*"],  # _allows has already checked the origin
        sign_sessions=True,
        secret_key=secrets.token_bytes(32),
        include_headers=[],
        include_cookies=[],
    )
    application.token = secrets.token_urlsafe(24)
    application.initialize(IOLoop.current())
    HTTPServer(application).add_socket(listening)
    application.start()
    address = f"http://{LOOPBACK}:{listening.getsockname()[1]}/?token={application.token}"
    stop = asyncio.Event()
    with suppress(NotImplementedError):  # asyncio has no signal handlers on Windows
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    print(f"The viewer is at {address}\nCtrl-C stops it.", flush=True)
    if browser and _has_screen():
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    await stop.wait()


def _has_screen() -> bool:
    """Whether a graphical browser can open. If not, a text browser would take over the terminal."""
    names = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform != "linux" or any(map(os.environ.get, names))
