"""Widgets that show, and change, a value held in the session."""

from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st
from starlette.formparsers import MultiPartParser
from streamlit.runtime.scriptrunner import get_script_run_ctx

from ceitr_core.files.limits import MAX_MEGABYTES
from ceitr_core.files.reading import Upload
from ceitr_ui.session import session
from ceitr_ui.text import plain
from ceitr_ui.user_input import Save, key_for, on_press

# Streamlit's web server would otherwise pass any upload over 1 MB through a temporary file.
MultiPartParser.spool_max_size = (MAX_MEGABYTES + 1) * 2**20


def number(label: str, value: float | None, save: Save, clearable: bool = False, name: str = "", **options: Any) -> Any:
    """Here and below, `name` keys a control whose label the user may have given to another too."""
    # Each page has its own copy of a widget. With no default, it would start empty, which reads as an edit.
    key = key_for(name or label, value, save, [session().page] * clearable)
    if not isinstance(value, int) and not isinstance(options.get("step"), int):
        options["format"] = "%.12g"
    if clearable:  # only a widget with no default can be emptied
        st.session_state.setdefault(key, value)
    return st.number_input(label, value=None if clearable else value, key=key, **options)


def slider(label: str, value: float, save: Save, top: float, **options: Any) -> Any:
    return st.slider(label, 0.0, top, value, top / 100, key=key_for(label, value, save, [top]), **options)


def text(label: str, value: str, save: Save, **options: Any) -> Any:
    return st.text_input(label, value, key=key_for(label, value, save), **options)


def switch(label: str, value: bool, save: Save, **options: Any) -> Any:
    return st.toggle(label, value, key=key_for(label, value, save), **options)


def button(label: str, act: Callable[[], object], name: str = "", **options: Any) -> None:
    st.button(label, **on_press(name or label, act), **options)


def tick(name: str, label: str, value: bool, save: Save) -> Any:
    return st.checkbox(label, value, key=key_for(name, value, save))


def one_of(
    label: str, value: Any, save: Save, choices: Sequence[Any], clearable: bool = False, name: str = "", **options: Any
) -> Any:
    value = value if value in choices else None
    key = key_for(name or label, value, save, choices)
    if clearable:
        st.session_state.setdefault(key, value)
    index = None if value is None or clearable else list(choices).index(value)
    return st.selectbox(label, choices, index, key=key, **options)


def some_of(label: str, value: Sequence[str], save: Save, choices: Sequence[str], **options: Any) -> Any:
    value = [item for item in value if item in choices]
    return st.multiselect(label, choices, value, wrap=True, key=key_for(label, value, save, choices), **options)


def buttons(label: str, value: Any, save: Save, choices: Sequence[Any], **options: Any) -> Any:
    value = value if value in choices else choices[0]
    key = key_for(label, value, save, choices)
    return st.segmented_control(label, choices, default=value, required=True, wrap=True, key=key, **options)


def choice(name: str, default: Any = None, allowed: Sequence[Any] | None = None) -> tuple[Any, Save]:
    """The `value` and `save` of a page's own control."""
    value = session().choices.get(name, default)
    value = value if allowed is None or value in allowed else default
    return value, lambda new: session().choices.update({name: new})


def removable(text: str, name: str, remove: Callable[[], object]) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(plain(text), width="content")
        button("Remove", remove, name=f"remove {name}")


def remove_item(setting: str, item: str) -> None:
    session().set(**{setting: [each for each in getattr(session().stated, setting) if each != item]})


def section(page: str, titles: Sequence[str]) -> str:
    """Like tabs, but only the chosen one is computed."""
    return buttons(f"{page} section", *choice(f"{page} section", titles[0]), titles, label_visibility="collapsed")


def stays_open(title: str, wanted: bool) -> Any:
    """An expander that opens when `wanted`, and that then only the user closes."""
    if wanted:
        st.session_state[f"open {title}"] = True
    return st.expander(title, expanded=st.session_state.get(f"open {title}", False))


def upload(label: str, save: Callable[[Upload], None], **options: Any) -> None:
    """Hand each upload to `save`, then clear the widget and free Streamlit's own copy."""

    def take(file: Any) -> None:
        if not hasattr(file, "getvalue"):  # it was removed again
            return
        save(Upload(file.name, file.getvalue()))
        context = get_script_run_ctx()
        if context is not None and hasattr(context.uploaded_file_mgr, "remove_file"):
            context.uploaded_file_mgr.remove_file(context.session_id, file.file_id)

    st.file_uploader(label, key=key_for(f"upload {label}", None, take), **options)
