"""The top of the Decision page, which fits a projector: the advice, its criteria and one table."""

from itertools import accumulate

import streamlit as st

from ceitr_core.reporting.panels import advice, options
from ceitr_core.results import Findings
from ceitr_core.wording import headline
from ceitr_core.wording.glossary import explain
from ceitr_ui.display import gravest_warning, notices, result, table
from ceitr_ui.role_changes import set_roles
from ceitr_ui.text import plain

_LINE = 78  # characters that fit across half of the page


def advice_card(findings: Findings) -> None:
    cohort = findings.cohort
    grave = gravest_warning(findings.cautions, cohort)
    if grave and grave.code == "doubtful_covariate":
        confirmed = [*(cohort.roles.confirm_baseline or ()), *dict(cohort.doubted)]
        _settle("Confirm that they were known before treatment", confirm_baseline=confirmed)
    elif grave and grave.code == "unit_assumed":
        _settle("Confirm that it is in years", time_unit="years")
    heading, gain = headline.decision(findings)
    with result("headline"):
        st.header(plain(heading), anchor=False, help=explain("NMB", "Expected gain", "95% CI"))
        st.markdown(plain(gain))
        if assumed := headline.assumptions(findings):
            st.caption(plain(assumed))
    with result("who"):
        if who := advice.in_brief(findings):
            st.subheader(plain(who.lead), anchor=False, help=plain(who.note))
            if who.table is not None:
                _points([f"**{plain(item)}:** {plain(points)}" for item, points in who.table.to_numpy()])
    compared = options.table(findings)
    with result("advice"):
        table(compared.table)
        st.caption(plain(compared.note), help=explain("Options", "ICER", "Frontier", "Net health benefit"))
    with result("qualifications"):
        st.markdown(plain(headline.qualifications(findings)))
    with result("check"):
        st.markdown(plain(compared.verdict))
    notices([notice for notice in findings.cautions if notice is not grave], cohort)


def _settle(answer: str, **roles: object) -> None:
    with result("settle"):
        st.button(answer, on_click=set_roles, kwargs=roles)


def _points(items: list[str]) -> None:
    """A line for each item of a score, in two columns of about the same height."""
    lines = list(accumulate(-(-len(item) // _LINE) for item in items))
    half = 1 + min(range(len(items)), key=lambda last: max(lines[last], lines[-1] - lines[last]))
    for column, own in zip(st.columns(2), (items[:half], items[half:]), strict=True):
        column.markdown("  \n".join(own))
