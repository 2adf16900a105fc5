"""Saying what has not loaded, what did not carry over, and how to go back."""

from functools import partial

import streamlit as st

from ceitr_core.common import listed
from ceitr_core.files.table import quoted
from ceitr_ui import widgets
from ceitr_ui.loading import Loaded
from ceitr_ui.session import ON_SUCCESSOR, Source, loaded_work, session
from ceitr_ui.successor import REFUSAL, afresh, go_back, offer
from ceitr_ui.text import as_label, in_app_terms, plain
from ceitr_ui.user_input import OF_COVARIATES


def change_notices(loaded: Loaded) -> None:
    work = loaded_work()
    if refusal := work.visit.get(REFUSAL):
        st.error(in_app_terms(refusal))
    if work.successor:
        _pending(loaded)
    elif work.kept_from:
        _kept()
    elif work.dropped and not work.visit.get(OF_COVARIATES):
        st.toast(_dropped(), duration="infinite")
        work.dropped = ()
    if work.earlier and not work.successor and (ON_SUCCESSOR.get() or not work.confirmed):
        _ways_back()


def dropped_here() -> None:
    """Beside the covariates, if it was for the loss of one."""
    with st.container():
        if session().dropped and not session().kept_from and loaded_work().visit.get(OF_COVARIATES):
            st.warning(_dropped())


def _dropped() -> str:
    dropped = session().dropped
    return plain(f"Removed, as {'they no longer apply' if dropped[1:] else 'it no longer applies'}: {listed(dropped)}.")


def _pending(loaded: Loaded) -> None:
    work, here = loaded_work(), ON_SUCCESSOR.get()
    successor = work.successor or work
    if awaited := successor.source.awaited:
        said = f"The project was saved without its data. Upload {listed(map(repr, awaited))}"
        said += "." if here else " on the Data page."
    elif project := successor.waiting:
        said = f"These are not the data that the project was saved with. Upload '{project.files.name}'"
        said += " instead, with any file that went with it." if here else " on the Data page."
    else:
        said = f"{successor.source.title} has not loaded yet{'' if here else ': see the Data page'}."
    with st.container(horizontal=True, vertical_alignment="center"):
        st.info(plain(f"{said} Meanwhile, the sidebar and the results are still those of {work.source.title}."))
        if here and loaded.cohort:
            widgets.button("Use these data anyway", _use_anyway)
        widgets.button("Cancel", _give_up, name="give up the successor")


def _kept() -> None:
    work = loaded_work()
    said = f"Your set-up for {work.kept_from} has been kept"
    said += f", except for what does not fit this file: {listed(work.dropped)}." if work.dropped else " in full."
    if (before := work.earlier and work.earlier[0].cohort) and work.cohort:
        known = {*before.unused_columns, *before.covariates.names, *before.roles.structural_columns()}
        if unused := [name for name in work.cohort.unused_columns if name not in known]:
            said += f" New in this file, and not used: {quoted(unused, 10)}."
    (st.warning if work.dropped else st.info)(plain(said))


def _ways_back() -> None:
    work = loaded_work()
    titles = [each.source.title for each in work.earlier]
    with st.container(horizontal=True, vertical_alignment="center"):
        for place, (each, title) in enumerate(zip(work.earlier, titles, strict=True)):
            label = f"Go back to {title}" + f" (earlier{' still' * (place > 1)})" * (title in titles[:place])
            widgets.button(as_label(label), partial(go_back, each), name=f"go back {place}", icon=":material/undo:")
        if work.kept_from and ON_SUCCESSOR.get():
            widgets.button("Start afresh with this file", lambda: offer(afresh(Source(loaded_work().source.data))))


def _use_anyway() -> None:
    session().waiting, session().confirmed = None, False


def _give_up() -> None:
    loaded_work().successor = None
    loaded_work().visit.pop(REFUSAL, None)
