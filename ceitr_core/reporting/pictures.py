"""Figures as SVG and PNG files. Kaleido draws them in a browser that is already on this computer."""

import asyncio
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import plotly.graph_objects as go

from ceitr_core.common import Progress, silent

WIDTH = 680
"""In pixels, as in the HTML report."""

KINDS = {"svg": 1, "png": 3}
"""Each with its scale. A PNG then has over 300 dots an inch across a page."""

_OFFLINE = ("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND")


class NoBrowser(RuntimeError):
    """No browser could be found, or it failed to draw."""


def pictures(figures: Mapping[str, go.Figure], progress: Progress = silent) -> dict[str, dict[str, bytes]]:
    """Each figure's content, by kind."""
    from choreographer.browsers import Chromium
    from kaleido import Kaleido

    class Offline(Chromium):
        def get_cli(self) -> Sequence[str]:
            return [*super().get_cli(), *_OFFLINE]

    class OnePage(Kaleido):
        async def _return_kaleido_tab(self, tab: Any) -> None:
            """Kaleido would load Plotly again after each picture, which takes far longer than drawing it."""
            await self.tabs_ready.put(tab)

    async def start() -> Any:
        browser = OnePage(mathjax=False, browser_cls=Offline)
        try:
            await browser.open()
        except BaseException:
            await browser.close()
            raise
        return browser

    # A notebook has an event loop running already, so ours has a thread of its own.
    loop, found = asyncio.new_event_loop(), dict[str, dict[str, bytes]]()
    with ThreadPoolExecutor(1) as thread, closing(loop):

        def run(step: Any) -> Any:
            try:
                return thread.submit(loop.run_until_complete, step).result()
            except Exception as error:  # a browser can fail in many ways, and the document is wanted all the same
                raise NoBrowser from error

        browser = run(start())
        try:
            for name, figure in figures.items():
                progress(len(found) / len(figures), "Drawing the figures")
                plain = figure.to_dict()
                plain["layout"] |= {"paper_bgcolor": "white"}
                size = {"width": WIDTH, "height": figure.layout.height}
                found[name] = {
                    kind: run(browser.calc_fig(plain, size | {"format": kind, "scale": scale}))
                    for kind, scale in KINDS.items()
                }
        finally:
            run(browser.close())
    return found
