"""Widgets that show, and change, a value held in the session."""

from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st
from starlette.formparsers import MultiPartParser
from streamlit.runtime.scriptrunner import get_script_run_ctx

from ceitr_core.files.limits import MAX_MEGABYTES
from ceitr_core.files.reading import Upload
from ceitr_ui.session import loaded_work, session

Save = Callable[[Any], None]

# Streamlit's web server would otherwise pass any upload over 1 MB through a temporary file.
MultiPartParser.spool_max_size = (MAX_MEGABYTES + 1) * 2**20


def _bound(name: str, value: Any, save: Save, options: Sequence[Any] = ()) -> dict[str, Any]:
    """A widget's key and callback. The key changes, which resets the widget, if anything else changed `value`."""
    shown = st.session_state.setdefault("shown", {})
    generation, *before = shown.get(name, (0, value, list(options)))
    generation += before != [value, list(options)]
    shown[name], key = (generation, value, list(options)), f"{name}.{generation}"
    loaded_work().saves[name] = save

    def changed() -> None:
        shown[name] = (generation, st.session_state[key], list(options))
        loaded_work().saves[name](st.session_state[key])

    return {"key": key, "on_change": changed}


def number(label: str, value: float | None, save: Save, clearable: bool = False, name: str = "", **options: Any) -> Any:
    """Here and below, `name` keys a control whose label the user may have given to another too."""
    binding = _bound(name or label, value, save)
    if not isinstance(value, int) and not isinstance(options.get("step"), int):
        options["format"] = "%.12g"
    if clearable:  # only a widget with no default can be emptied
        st.session_state.setdefault(binding["key"], value)
    return st.number_input(label, value=None if clearable else value, **binding, **options)


def slider(label: str, value: float, save: Save, top: float, **options: Any) -> Any:
    return st.slider(label, 0.0, top, value, top / 100, **_bound(label, value, save, [top]), **options)


def text(label: str, value: str, save: Save, **options: Any) -> Any:
    return st.text_input(label, value, **_bound(label, value, save), **options)


def switch(label: str, value: bool, save: Save, **options: Any) -> Any:
    return st.toggle(label, value, **_bound(label, value, save), **options)


def button(label: str, act: Callable[[], None], **options: Any) -> None:
    """For an action that holds patients' data, which Streamlit would keep after the tab has closed."""
    loaded_work().saves[f"button {label}"] = lambda _: act()
    st.button(label, on_click=lambda: loaded_work().saves[f"button {label}"](None), **options)


def tick(name: str, label: str, value: bool, save: Save) -> Any:
    return st.checkbox(label, value, **_bound(name, value, save))


def one_of(
    label: str, value: Any, save: Save, choices: Sequence[Any], clearable: bool = False, name: str = "", **options: Any
) -> Any:
    value = value if value in choices else None
    binding = _bound(name or label, value, save, choices)
    if clearable:
        st.session_state.setdefault(binding["key"], value)
    index = None if value is None or clearable else list(choices).index(value)
    return st.selectbox(label, choices, index, **binding, **options)


def some_of(label: str, value: Sequence[str], save: Save, choices: Sequence[str], **options: Any) -> Any:
    value = [item for item in value if item in choices]
    return st.multiselect(label, choices, value, wrap=True, **_bound(label, value, save, choices), **options)


def buttons(label: str, value: Any, save: Save, choices: Sequence[Any], **options: Any) -> Any:
    value = value if value in choices else choices[0]
    binding = _bound(label, value, save, choices)
    return st.segmented_control(label, choices, default=value, required=True, wrap=True, **binding, **options)


def choice(name: str, default: Any = None, allowed: Sequence[Any] | None = None) -> tuple[Any, Save]:
    """The `value` and `save` of a page's own control."""
    value = session().choices.get(name, default)
    value = value if allowed is None or value in allowed else default
    return value, lambda new: session().choices.update({name: new})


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
    counts = st.session_state.setdefault("uploads", {})
    key = f"{label}.{counts.get(label, 0)}"
    loaded_work().saves[f"upload {label}"] = save

    def changed() -> None:
        if (file := st.session_state[key]) is None:
            return
        counts[label] = counts.get(label, 0) + 1
        loaded_work().saves[f"upload {label}"](Upload(file.name, file.getvalue()))
        context = get_script_run_ctx()
        if context is not None and hasattr(context.uploaded_file_mgr, "remove_file"):
            context.uploaded_file_mgr.remove_file(context.session_id, file.file_id)

    st.file_uploader(label, key=key, on_change=changed, **options)
