"""The controls of the written criteria. They stay as the WTP and the price move, until they are rewritten."""

import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.fitting.prices import as_written_at
from ceitr_core.reporting.panels import advice
from ceitr_core.results.findings import Findings
from ceitr_core.settings import DECLARED, MAX_WTP, MOST_CONDITIONS
from ceitr_core.wording.names import Names
from ceitr_ui import widgets
from ceitr_ui.display import result
from ceitr_ui.session import session
from ceitr_ui.text import LABELS, plain

_REWRITE = "Rewrite the criteria"


def criteria_form(cohort: Cohort | None) -> None:
    settings = session().settings
    if not (cohort and cohort.tailor):
        return
    with widgets.stays_open("Criteria", bool(settings.rule_out) or settings.conditions < MOST_CONDITIONS):
        widgets.number(
            LABELS["conditions"],
            settings.conditions,
            lambda most: session().set(conditions=most),
            min_value=1,
            max_value=MOST_CONDITIONS,
            help=DECLARED["conditions"].help,
        )
        widgets.some_of(
            LABELS["rule_out"],
            settings.rule_out,
            lambda names: session().set(rule_out=names),
            list(dict.fromkeys([*cohort.tailor, *settings.rule_out])),
            format_func=Names.of(cohort, settings).column,
            help=DECLARED["rule_out"].help,
        )
        widgets.number(
            LABELS["written_for"],
            settings.criteria_wtp,
            lambda wtp: session().set(written_for=wtp, written_at=session().settings.written_at),
            min_value=0.0,
            max_value=MAX_WTP,
            step=1000.0,
            help="The criteria stay as they are while you move the willingness to pay or the price.",
        )
        widgets.button(_REWRITE, _rewrite, help="Write them for the present willingness to pay and price.")


def _rewrite() -> None:
    state = session()
    state.set(written_for=state.settings.wtp, written_at=as_written_at(state.settings))


def offer_to_rewrite(findings: Findings) -> None:
    with result("rewrite"):
        if said := advice.outdated(findings):
            with st.container(horizontal=True, vertical_alignment="center"):
                st.markdown(f":orange[:material/warning:] {plain(said)}", width="content")
                widgets.button(_REWRITE, _rewrite, name="rewrite, as offered", type="primary")
