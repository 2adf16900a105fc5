"""Downloads. A click only asks for one; the page makes it as it is drawn, so it holds what is then on screen."""

import secrets
from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from ceitr_core.reporting.figures.style import FIGURE_FORMATS, download_buttons
from ceitr_core.reporting.panels.panel import Panel
from ceitr_ui import widgets
from ceitr_ui.session import loaded_work, session
from ceitr_ui.user_input import WANTED


def download(label: str, content: Callable[[], bytes | str], name: str, **options: Any) -> None:
    widgets.button(label, partial(_want, name), name=f"download {name}", icon=":material/download:", **options)
    if loaded_work().visit.get(WANTED) == name:
        # Streamlit knows a large file by its type and a sample of its bytes, and would hand over an earlier look-alike.
        key = _new_key()
        _delivery().download_button(
            name, content(), name, f"application/octet-stream; id={key}", key, on_click="ignore"
        )
        loaded_work().visit.pop(WANTED, None)


def figure_downloads(panel: Panel, key: str) -> None:
    """The browser draws the file, from the figure as it shows it. A draft waits for the figure that replaces it."""
    with st.container(key=f"corner-{key}", horizontal=True, gap="xxsmall", width="content"):
        for kind in FIGURE_FORMATS:
            widgets.button(kind.upper(), partial(_want, f"{panel.name}.{kind}"), name=f"{key}.{kind}")
        for kind in FIGURE_FORMATS:
            if key == panel.name and loaded_work().visit.get(WANTED) == f"{key}.{kind}":
                button = download_buttons(panel.name, panel.title, session().context, [kind])
                _delivery().html(f'<div class="st-key-{_new_key()}">{button}</div>')
                loaded_work().visit.pop(WANTED, None)


def _want(name: str) -> None:
    loaded_work().visit[WANTED] = name


def _delivery() -> DeltaGenerator:
    return st.container(key="hidden-delivery")


def _new_key() -> str:
    """clicks.js presses each such button once. A key on its container could be seen beside the last one."""
    return f"deliver-{secrets.token_hex(8)}"
