"""Changing the files. Nothing replaces the loaded work until its successor has loaded."""

import streamlit as st

from ceitr_core.common import ChoiceNeeded, InputError, listed
from ceitr_ui.loading import Loaded, load, tables_of
from ceitr_ui.session import Session, Source, loaded_work, session
from ceitr_ui.text import in_app_terms, plain


def draft() -> Session:
    """A copy of what the Data page shows, to change and then `offer`."""
    state = session().copy()
    state.successor, state.caches = None, {name: cache for name, cache in state.caches.items() if name == "simulation"}
    return state


def offer(successor: Session, upload: Source | None = None) -> None:
    """Begin to open its files, unless they, or the one new `upload` among them, cannot be read at all."""
    work = loaded_work()
    work.refusal = ""
    try:
        if upload or not (successor.waiting and successor.source.awaited):
            tables_of(successor, upload or successor.source)
    except InputError as error:
        if not isinstance(error, ChoiceNeeded) and "--encoding" not in str(error):
            work.refusal = f"{error} {session().source.title} is still loaded."
            return
    work.successor = successor


def load_latest(on_data_page: bool) -> Loaded:
    """What the page shows, after a successor that has loaded has taken the place of the work before it."""
    work = loaded_work()
    work.on_data_page, work.refusal = on_data_page, work.refusal * on_data_page
    loaded, successor = load(), work.successor
    if not (on_data_page and successor and loaded.cohort):
        return loaded
    if project := successor.waiting:
        difference = project.difference(loaded.cohort)
        if difference and not project.with_data:
            return loaded
        successor.confirmed = not difference
        st.toast(plain(difference or "Opened the project."), duration="long")
    vars(work).update(vars(successor) | {"waiting": None, "refusal": "", "saves": work.saves, "on_data_page": True})
    return loaded


def successor_notice(loaded: Loaded) -> None:
    """Say what has not loaded, and offer to give it up."""
    work = loaded_work()
    if work.refusal:
        st.error(in_app_terms(work.refusal))
    if (successor := work.successor) is None:
        return
    project, differs = successor.waiting, bool(work.on_data_page and loaded.cohort)
    if awaited := successor.source.awaited:
        said = f"The project was saved without its data. Upload {listed(map(repr, awaited))}"
        said += "." if work.on_data_page else " on the Data page."
    elif project:
        said = f"These are not the data that the project was saved with. Upload '{project.files.name}'"
        said += " instead, with any file that went with it." if work.on_data_page else " on the Data page."
    else:
        said = f"{successor.source.title} has not loaded yet{'' if work.on_data_page else ': see the Data page'}."
    with st.container(horizontal=True, vertical_alignment="center"):
        st.info(plain(f"{said} Meanwhile, the results are still those of {work.source.title}."))
        if differs:
            st.button("Use these data anyway", on_click=_use_anyway)
        st.button("Cancel", key="give up the successor", on_click=_give_up)


def _use_anyway() -> None:
    session().waiting, session().confirmed = None, False


def _give_up() -> None:
    loaded_work().successor, loaded_work().refusal = None, ""
