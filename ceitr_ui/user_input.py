"""Acting on what the user did: every edit, and then every click, before a page is drawn.

Streamlit stops a run as soon as the next input comes, even in the middle of a widget's callback, and never calls that
again. So each run compares the widgets with what they last held, and takes up whatever the run before left undone.
"""

import html
import json
import secrets
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import streamlit as st

from ceitr_core.common import InputError
from ceitr_ui.session import ON_SUCCESSOR, Session, loaded_work, working_on
from ceitr_ui.text import in_app_terms

Save = Callable[[Any], object]
"""It may run after other edits than those that were drawn, so it must read the session when it runs."""

WANTED = "download"
"""In `Session.visit`: the download that was clicked. Any later input withdraws it."""

OF_COVARIATES = "covariates"
"""In `Session.visit`: whether the last input changed the covariates."""


@dataclass
class _Control:
    """A widget as it was last drawn. `held` is its value, or an upload's id, as last acted on."""

    save: Save
    key: str = ""
    held: Any = None
    options: Sequence[Any] = ()
    of_successor: bool = field(default_factory=ON_SUCCESSOR.get)

    def act(self, work: Session, value: Any) -> None:
        work.visit.pop(WANTED, None)
        work.visit.pop(OF_COVARIATES, None)
        work.dropped = work.dropped if work.kept_from else ()
        with working_on(work, self.of_successor):
            try:
                self.save(value)
            except InputError as error:
                st.toast(in_app_terms(error), duration="infinite")


def key_for(name: str, value: Any, save: Save, options: Sequence[Any] = ()) -> str:
    """A widget's key. It changes, which resets the widget, if anything else has changed `value` or the `options`."""
    controls = loaded_work().controls
    before = controls.get(name, _Control(save, f"{name}.0", value, list(options)))
    generation = int(before.key.rpartition(".")[2]) + ((before.held, before.options) != (value, list(options)))
    controls[name] = _Control(save, f"{name}.{generation}", value, list(options))
    return controls[name].key


def on_press(name: str, act: Callable[[], object]) -> dict[str, Any]:
    """A button's key and callback. The callback only notes the click, which nothing can interrupt."""
    key = f"button {name}"
    loaded_work().controls[key] = _Control(lambda _: act())
    return {"key": key, "on_click": st.session_state.setdefault("pressed", []).append, "args": (key,)}


def act_on_input() -> None:
    with st.session_state.setdefault("acting", threading.Lock()):  # the run before may still be reading an upload
        work, widgets = loaded_work(), st.session_state.to_dict()
        for control in [control for control in work.controls.values() if control.key in widgets]:
            value = widgets[control.key]
            if (held := getattr(value, "file_id", value)) != control.held:
                control.act(work, value)
                control.held = held
        while widgets.get("pressed"):
            work.controls[widgets["pressed"].pop(0)].act(work, None)
        boxes = (each for each in work.controls.values() if isinstance(each.held, str | int | float | None))
        acted_on = {each.key: each.held for each in boxes}
    receipt = html.escape(json.dumps(acted_on | {"": secrets.token_hex(4)}))  # for clicks.js
    st.container(key="hidden-receipt").html(f'<span data-receipt="{receipt}"></span>')
