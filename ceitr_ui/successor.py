"""Changing the files. Nothing replaces the loaded work until its successor has loaded, and then it is put aside."""

from dataclasses import replace
from typing import Any

import streamlit as st

from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.setting_kinds import is_stated
from ceitr_core.settings import DECLARED, Settings
from ceitr_ui.carry_over import Change
from ceitr_ui.loading import Loaded, load, tables_of
from ceitr_ui.session import Arrival, Session, Source, loaded_work, session
from ceitr_ui.text import plain

REFUSAL = "refusal"
"""In `Session.visit`: why the last upload could not be read."""

_MOST_PUT_ASIDE = 3
_OF_THE_TAB = ("earlier", "page", "visit", "controls")
_OF_THE_DATA = tuple(name for name, declared in DECLARED.items() if declared.of_the_data)


def draft(of: Session | None = None) -> Session:
    """A copy of what the Data page shows, to change and then `offer`."""
    state = (of or session()).copy()
    state.successor, state.earlier, state.latest, state.expired = None, (), None, False
    state.caches = {name: cache for name, cache in state.caches.items() if name == "simulation"}
    return state


def afresh(source: Source) -> Session:
    """Other data, with none of the set-up but the settings that are about no one study, such as the method."""
    work, successor = loaded_work(), Session.of(source)
    in_own_money = is_stated(work.stated.currency) and work.stated.currency != Settings.currency
    forgets = tuple(DECLARED) if work.from_project else (*_OF_THE_DATA, *["wtp"] * in_own_money)
    choices = {name: value for name, value in work.choices.items() if name.startswith("simulation")}
    arrival = Arrival("afresh", forgets)
    return replace(successor, choices=choices, caches=draft(work).caches, cohort=work.cohort, arrival=arrival)


def in_place_of(state: Session, source: Source) -> Session | None:
    """Other data, with all of the `state`'s set-up that fits them. None if they are plainly another study's."""
    loaded = load(state)
    successor = replace(draft(state), source=source, confirmed=False, dropped=())
    try:
        change = Change(loaded.roles, loaded.tables, tables_of(successor, source))
    except InputError:
        return None
    if not (loaded.tables and change.fits) or (state.source.synthetic and not has_set_up(state)):
        return None
    dropped: list[str] = []
    if not (same_patients := change.same_patients):  # their ids may well match those of the old side files
        dropped += [f"the file '{table.name}'" for table in change.new[1:]]
        successor.source = replace(source, costs=None, costs_sheet=None, join=())
        change = replace(change, new=change.new[:1])
    of_sample: Any = dict.fromkeys(state.source.roles.given())
    successor.roles, of_roles = change.carried(replace(state.roles, **of_sample))
    successor.choices.pop("covariate reasons", None)
    if state.arrival.kind in ("more", "kept"):
        successor.arrival, successor.dropped = Arrival("kept", same_patients=same_patients), (*dropped, *of_roles)
    return successor


def has_set_up(state: Session) -> bool:
    """Whether the user has said anything about these data, beyond confirming them."""
    roles = replace(state.roles, confirm_baseline=state.source.roles.confirm_baseline)
    stated = any(getattr(state.stated, name) != getattr(Settings, name) for name in _OF_THE_DATA)
    return bool(stated or state.pinned or state.report or roles != state.source.roles)


def offer(successor: Session, upload: Source | None = None) -> None:
    """Begin to open its files, unless they, or the one new `upload` among them, cannot be read at all."""
    work = loaded_work()
    work.visit.pop(REFUSAL, None)
    try:
        if upload or not (successor.waiting and successor.source.awaited):
            tables_of(successor, upload or successor.source)
    except InputError as error:
        if not isinstance(error, ChoiceNeeded) and "--encoding" not in str(error):
            work.visit[REFUSAL] = f"{error} {work.source.title} is still loaded."
            return
    work.successor = successor


def load_latest() -> Loaded:
    """What the page shows, after a successor that has loaded has taken the place of the work before it."""
    work, successor = loaded_work(), session()
    if successor is work:
        return load(work)
    _inherit(successor, work)
    loaded = load(successor)
    if loaded.cohort is None or work.successor is not successor:
        return loaded
    if project := successor.waiting:
        difference = project.difference(loaded.cohort)
        if difference and not project.with_data:
            return loaded
        successor.confirmed = not difference
    take_over(work, successor)
    if project:
        st.toast(plain(difference or "Opened the project."), duration="long")
    return loaded


def _inherit(successor: Session, work: Session) -> None:
    """The sidebar and the other pages go on changing the loaded work, so its set-up is taken at the last moment."""
    if successor.arrival.kind == "project":
        return
    successor.stated, successor.cohort = work.stated, work.cohort
    successor.unset(*successor.arrival.forgets)
    if successor.arrival.kind != "afresh":
        successor.pinned, successor.report = dict(work.pinned), dict(work.report)


def take_over(work: Session, successor: Session) -> None:
    """Work of the user's own is put aside, unless only the files beside its data have changed."""
    if successor.arrival.kind != "more" and (has_set_up(work) or not work.source.synthetic):
        work.earlier = (replace(draft(work), kept_from="", dropped=()), *work.earlier)[:_MOST_PUT_ASIDE]
    if successor.arrival.kind == "afresh":
        successor.dropped = ()
    elif successor.arrival.kind == "kept" and (successor.dropped or has_set_up(work)):
        successor.kept_from = work.source.title
    of_the_tab = {name: getattr(work, name) for name in _OF_THE_TAB}
    vars(work).update(vars(successor) | of_the_tab | {"waiting": None, "arrival": Arrival()})


def begin_with(source: Source) -> None:
    """At once, for data that are sure to load."""
    work, successor = loaded_work(), afresh(source)
    _inherit(successor, work)
    load(successor)
    take_over(work, successor)


def go_back(to: Session) -> None:
    work = loaded_work()
    work.earlier = tuple(each for each in work.earlier if each is not to)
    take_over(work, replace(to.copy(), arrival=Arrival("project")))  # another tab may hold it too
