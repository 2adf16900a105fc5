"""Figures as SVG and PNG files. Kaleido draws them in a browser that is already on this computer."""

import asyncio
import logging
import os
import shutil
import signal
import sys
import threading
from collections.abc import Awaitable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import plotly.graph_objects as go
from choreographer.browsers import Chromium
from kaleido import Kaleido
from kaleido.errors import BrowserClosedError, ChromeNotFoundError, JavascriptError, KaleidoError

from ceitr_core.common import Progress, silent

WIDTH = 680
"""In pixels, as in the HTML report."""

KINDS = {"svg": 1, "png": 3}
"""Each with its scale. A PNG then has over 300 dots an inch across a page."""

PATIENCE = 30
"""The seconds that the browser has to start, and then for each figure. Either takes under 3 on an idle computer."""

_MOMENT = 0.1  # seconds between looks at the other thread
_TO_CLOSE = 2  # seconds, after which Kaleido kills the browser
_OTHER_BROWSER = "give the path of Chrome, Chromium or Edge in the variable BROWSER_PATH"

logging.getLogger("choreographer").setLevel(logging.CRITICAL)  # `Pictures.fault` says it in the user's terms


@dataclass
class Pictures:
    """Each figure's content by its name and kind, and why any figures are missing."""

    drawn: dict[str, dict[str, bytes]] = field(default_factory=dict)
    fault: str = ""


class _Offline(Chromium):
    """It can look up no host, and leaves no folder behind."""

    def get_cli(self) -> Sequence[str]:
        return [*super().get_cli(), "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]

    def clean(self) -> None:
        with suppress(AttributeError, OSError):  # if it was killed, its socket's folder is left outside the profile
            shutil.rmtree((self.tmp_dir.path / "SingletonSocket").readlink().parent)
        super().clean()


def pictures(figures: Mapping[str, go.Figure], progress: Progress = silent) -> Pictures:
    """As many as can be drawn. However this ends, by Ctrl-C or an error from `progress` too, the browser is closed."""
    found, stop = Pictures(), threading.Event()
    if not figures:
        return found
    with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has an event loop running already
        try:
            drawing = thread.submit(asyncio.run, _draw(figures, found, stop))
            while not wait([drawing], _MOMENT).done:
                progress(len(found.drawn) / len(figures), "Drawing the figures")
        finally:
            stop.set()
    drawing.result()
    return found


async def _draw(figures: Mapping[str, go.Figure], found: Pictures, stop: threading.Event) -> None:
    try:
        browser = Kaleido(n=len(KINDS), timeout=None, mathjax=False, browser_cls=_Offline, enable_extensions=False)
    except ChromeNotFoundError:
        found.fault = f"No browser was found. Install one, or {_OTHER_BROWSER}."
        if stated := os.environ.get("BROWSER_PATH"):
            found.fault = f"No browser was found at '{stated}'. Correct or remove the variable BROWSER_PATH."
        return
    started = False
    asyncio.get_running_loop().set_exception_handler(lambda *_: None)  # steps that are given up on end in errors
    try:
        await _in_time(browser.open(), browser, stop)
        started = True
        for name, figure in figures.items():
            try:
                found.drawn[name] = await _in_time(_each_kind(browser, figure), browser, stop)
            except (KaleidoError, JavascriptError) as error:
                found.fault = f"Plotly could not draw '{name}': {error}."
    except (Exception, asyncio.CancelledError) as error:  # a browser that dies cancels all that was asked of it
        found.fault = _fault(error, started)
    finally:
        await _close(browser, started)


async def _close(browser: Kaleido, started: bool) -> None:
    if not started and sys.platform != "win32":  # Kaleido would take 10 seconds to give up on it
        with suppress(AttributeError, OSError):  # there may be no process
            os.killpg(browser.subprocess.pid, signal.SIGKILL)
    with suppress(Exception):
        await asyncio.wait_for(browser.close(), _TO_CLOSE)


async def _each_kind(browser: Kaleido, figure: go.Figure) -> dict[str, bytes]:
    """Side by side, in a tab each."""
    plain, size = figure.to_dict(), {"width": WIDTH, "height": figure.layout.height}
    plain["layout"] |= {"paper_bgcolor": "white"}
    calls = (browser.calc_fig(plain, size | {"format": kind, "scale": scale}) for kind, scale in KINDS.items())
    return dict(zip(KINDS, await asyncio.gather(*calls), strict=True))


async def _in_time(step: Awaitable[Any], browser: Kaleido, stop: threading.Event) -> Any:
    """Kaleido's own limit does not cover starting the browser, nor the reload that follows each picture."""
    task = asyncio.ensure_future(step)
    for _ in range(round(PATIENCE / _MOMENT)):
        if stop.is_set():
            break
        if (await asyncio.wait([task], timeout=_MOMENT))[0]:
            return task.result()
        if hasattr(browser, "subprocess") and browser.subprocess.poll() is not None:
            raise BrowserClosedError
    raise TimeoutError  # closing the browser ends the task


def _fault(error: BaseException, started: bool) -> str:
    if isinstance(error, TimeoutError) and not started:
        return (
            f"The browser started, but did not answer within {PATIENCE} seconds. On a managed computer, the usual "
            f"cause is the browser's policy RemoteDebuggingAllowed. Ask for that to be allowed, or {_OTHER_BROWSER}."
        )
    if isinstance(error, TimeoutError):
        return f"The browser did not answer for {PATIENCE} seconds while it was drawing. Try again."
    if started:
        return "The browser closed while it was drawing. Try again."
    return f"The browser was found, but could not be started. Try again, or {_OTHER_BROWSER}."
