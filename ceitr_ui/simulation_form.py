"""The methods on synthetic cohorts, where the truth is known."""

import streamlit as st

from ceitr_core.files.reading import Upload
from ceitr_core.reporting.spreadsheets import as_csv
from ceitr_core.settings import METHODS, PAPER_METHODS
from ceitr_core.simulation import panels
from ceitr_core.simulation.replicate import Plan, draw_replicate
from ceitr_core.simulation.scenarios import SCENARIOS
from ceitr_ui import widgets
from ceitr_ui.display import progress_bar, show, side_by_side
from ceitr_ui.navigation import page
from ceitr_ui.session import Source, session
from ceitr_ui.successor import begin_with


def simulation_form() -> None:
    state = session()
    st.caption(
        "For experts: the methods on synthetic cohorts, where every patient's best arm is known. Your data play "
        "no part."
    )
    with st.container(horizontal=True):
        held = widgets.choice("simulation scenario", next(iter(SCENARIOS)))
        name = widgets.one_of("Scenario", *held, list(SCENARIOS), format_func=lambda name: SCENARIOS[name].title)
        held = widgets.choice("simulation replicates", 5)
        replicates = widgets.number("Replicates", *held, min_value=1, max_value=100, width=160)
    methods = widgets.some_of("Methods", *widgets.choice("simulation methods", PAPER_METHODS), METHODS)
    with st.container(horizontal=True, vertical_alignment="center"):
        run = st.button("Run", type="primary")
        send = st.button("Analyse a cohort from this scenario")
        published = widgets.switch("With the paper's own models", *widgets.choice("simulation published", False))
    plan = Plan(tuple(methods), published, trees=state.settings.trees, seed=state.settings.seed)
    request = (name, replicates, plan)
    if send:
        file = Upload(f"synthetic_{name}.csv", as_csv(draw_replicate(name, 0, plan).drawn.long()))
        begin_with(Source(file, synthetic=f"Synthetic: {SCENARIOS[name].title}"))
        state.set(wtp=SCENARIOS[name].wtp)
        st.switch_page(page("decision"))
    if run:
        state.choices["simulation run"] = request
    if state.choices.get("simulation run") == request:
        with progress_bar() as progress:
            table, boundaries = state.last("simulation").get(request, lambda: panels.study(*request, progress))
        show(table)
        st.caption("Below, each dot is a patient of the first replicate: orange if treated, grey if not.")
        side_by_side(*boundaries, across=4)
