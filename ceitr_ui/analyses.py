"""Analyses, cached by the data's content and the settings. Only the same data can find an entry again."""

import threading

import streamlit as st
from cachetools import TTLCache

from ceitr_core.analysis import Analysis, analyze, findings_of
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.compiling import is_compiled
from ceitr_core.rules.growing import grow_trees
from ceitr_core.rules.trees import Trees
from ceitr_ui.display import progress_bar
from ceitr_ui.session import session

CACHE_BYTES = 500 * 2**20
CACHE_SECONDS = 3600
_LEAST_BYTES = CACHE_BYTES // 25  # allows for the parts that pages add later


def _size(analysis: Analysis) -> int:
    findings = findings_of(analysis)
    forests = [member for rule in findings.held_out.rules for member in rule.members if isinstance(member, Trees)]
    scorer = findings.scoring.scorer
    size = (
        sum(forest.nodes.nbytes + forest.means.nbytes for forest in forests)
        + 8 * scorer.parts.cost.nbytes
        + 3 * scorer.predictors.matrix.nbytes
    )
    return min(max(size, _LEAST_BYTES), CACHE_BYTES)


_cache: TTLCache = TTLCache(CACHE_BYTES, CACHE_SECONDS, getsizeof=_size)
_lock = threading.Lock()


def current_analysis(cohort: Cohort) -> Analysis:
    """The analysis of `cohort` under the session's settings. Its slower parts wait until they are asked for."""
    state, place = session(), st.empty()
    settings = state.settings
    with _lock:
        analysis = _cache.get((cohort.key, settings))
    if analysis is None:
        with place.container():
            if not is_compiled(grow_trees):
                st.info("Compiling for this computer. This happens once, and takes up to a minute.")
            with progress_bar() as progress:
                analysis = analyze(cohort, settings, progress, reuse=state.latest, lazy=True)
        place.empty()
        with _lock:
            _cache[cohort.key, settings] = analysis
    state.latest = analysis
    return analysis
