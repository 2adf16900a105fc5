"""Analyses, cached by the data's content and the settings. Only the same data can find an entry again."""

import threading
from collections.abc import Hashable

import numpy as np
import streamlit as st
from cachetools import TTLCache

from ceitr_core.api.analysis import Analysis, analyze, findings_of
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import ChoiceNeeded
from ceitr_core.compiling import COMPILING, is_compiled
from ceitr_core.detect.study_question import left_open
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.sweep import default_range
from ceitr_core.rules.growing import grow_trees
from ceitr_core.rules.trees import Trees
from ceitr_core.setting_kinds import is_stated
from ceitr_ui.display import progress_bar, waiting
from ceitr_ui.session import session, tab_id

CACHE_BYTES = 500 * 2**20
CACHE_SECONDS = 3600
_MOST_PREPARED = 20_000  # patients
_LEAST_BYTES = CACHE_BYTES // 25  # allows for the parts that pages add later


def _size(analysis: Analysis) -> int:
    findings = findings_of(analysis)
    written = findings.decision.written
    rules = HeldOut(written.crossfit, findings.held_out.settings, written.wtp).rules
    forests = [member for rule in rules for member in rule.members if isinstance(member, Trees)]
    working = findings.scored.working
    size = (
        3 * sum(forest.nodes.nbytes + forest.means.nbytes for forest in forests)  # with those of other WTPs to come
        + 8 * working.parts.cost.nbytes
        + 3 * working.predictors.matrix.nbytes
    )
    return min(max(size, _LEAST_BYTES), CACHE_BYTES)


_cache: TTLCache = TTLCache(CACHE_BYTES, CACHE_SECONDS, getsizeof=_size)
_holders: dict[Hashable, set[str]] = {}  # the tabs that have opened each cohort
_lock = threading.Lock()


def current_analysis(cohort: Cohort) -> Analysis:
    """The analysis of `cohort` under the session's settings. Its slower parts wait until they are asked for."""
    state, place = session(), st.empty()
    settings = state.settings
    key = cohort.key, settings, tuple(map(is_stated, vars(settings).values()))  # a default equals its value stated
    if doubts := left_open(cohort, settings):
        raise ChoiceNeeded.about(doubts)
    with _lock:
        analysis = _cache.get(key)
    if analysis is None:
        with place.container():
            if not is_compiled(grow_trees):
                st.info(COMPILING)
            with progress_bar() as progress:
                analysis = analyze(cohort, settings, progress, reuse=state.latest, lazy=True)
            with waiting("Writing the criteria"):
                findings_of(analysis).decision.options  # noqa: B018 - every page begins with them
        place.empty()
        with _lock:
            _cache[key] = analysis
    state.latest, written = analysis, findings_of(analysis).decision.written
    state.hold_criteria(cohort, written.wtp, written.prices)
    with _lock:
        _holders.setdefault(cohort.key, set()).add(tab_id())
    return analysis


def prepare_ahead() -> None:
    """Once a page is drawn, grow the forests for other values of willingness to pay. Any click cancels this."""
    analysis = session().latest
    if analysis is None or analysis.settings.grown_for_one_wtp or len(analysis.cohort) > _MOST_PREPARED:
        return
    crossfit, (low, high) = findings_of(analysis).held_out.crossfit, default_range(analysis.settings.wtp)
    wtps = np.linspace(low, high, 200).tolist()

    def stop_if_out_of_date(fraction: float, step: str) -> None:
        session()  # Streamlit raises here if the user has since changed anything

    crossfit.kept(("ahead", high), lambda: crossfit.prepare(wtps, stop_if_out_of_date))


def forget(closed: str) -> None:
    """Drop the analyses that only this tab had opened, and any that have lapsed."""
    with _lock:
        for key in list(_holders):
            _holders[key].discard(closed)
            if not _holders[key]:
                del _holders[key]
        _cache.expire()
        for entry in [entry for entry in _cache if entry[0] not in _holders]:
            del _cache[entry]
