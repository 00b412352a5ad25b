"""The viewer as a process, and a browser to drive it. For its tests, its benchmark and its pictures."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
#: The path of a Firefox to drive in its place. Debian's needs playwright==1.60.
FIREFOX = os.environ.get("SPIKEGPD_FIREFOX")
WAIT_MS = 120_000  # the first run compiles


class Server(NamedTuple):
    process: "subprocess.Popen[str]"
    address: str


@contextmanager
def viewer(*arguments: object) -> Iterator[Server]:
    line = [sys.executable, "-m", "spikegpd", "view", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout is not None
            address = re.search(r"http\S+", process.stdout.readline())
            assert address, "the viewer did not start"
            yield Server(process, address[0])
        finally:
            process.kill()


@contextmanager
def open_browser() -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        if FIREFOX:
            yield playwright.firefox.launch(channel="moz-firefox", executable_path=FIREFOX)
        else:
            yield playwright.chromium.launch(executable_path=CHROMIUM)


def new_page(browser: Any, width: int = 1440, height: int = 900) -> Any:
    page = browser.new_page(viewport={"width": width, "height": height})
    page.set_default_timeout(WAIT_MS)
    return page


def says(page: Any, part: str, text: str) -> str:
    """Wait until a part of the page holds a text, and return all that it says."""
    found = page.locator(f".{part} .bk-clearfix").filter(has_text=text)
    found.wait_for()
    return str(found.inner_text())


def settle(page: Any) -> None:
    """Wait until the server has answered all that was done."""
    page.wait_for_function("document.body.ariaBusy != 'true'")


def unit_row(page: Any, unit: int) -> Any:
    """-1 is the row of the spikes in no unit."""
    return page.locator(f".units tr[data-command='[\"unit\", {unit}]']")


def select_units(page: Any, *units: int) -> None:
    for k, unit in enumerate(units):
        unit_row(page, unit).locator("td").first.click(modifiers=["Control"] * bool(k))


def lasso(page: Any, corners: list[tuple[float, float]], *, shift: bool = False) -> None:
    """Through these pixels of the page."""
    page.mouse.move(*corners[0])
    if shift:
        page.keyboard.down("Shift")
    page.mouse.down()
    for corner in [*corners[1:], corners[0]]:
        page.mouse.move(*corner, steps=3)
    page.mouse.up()
    if shift:
        page.keyboard.up("Shift")


def double_click(button: Any) -> None:
    if FIREFOX:  # its driver counts each click as a first one
        button.click()
        button.dispatch_event("click", {"detail": 2})
    else:
        button.dblclick(delay=100)
