"""The top of the Decision page, which fits a projector: the advice, its criteria and one table."""

from itertools import accumulate

import streamlit as st

from ceitr_core.reporting.panels import advice, options
from ceitr_core.results.findings import Findings
from ceitr_core.wording import headline, warnings
from ceitr_core.wording.glossary import explain
from ceitr_ui.display import limits_of_evidence, notices, result, table
from ceitr_ui.text import plain

_LINE = 78  # characters that fit across half of the page


def advice_card(findings: Findings) -> None:
    cohort = findings.cohort
    heading, gain = headline.decision(findings)
    with result("headline"):
        st.header(plain(heading), anchor=False, help=explain("NMB", "Expected gain", "95% CI"))
        st.markdown(plain(gain))
        if assumed := headline.assumptions(findings):
            st.caption(plain(assumed))
    limits_of_evidence(findings.cautions, cohort)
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
    notices(warnings.notes(findings.cautions), cohort)


def _points(items: list[str]) -> None:
    """A line for each item of a score, in two columns of about the same height."""
    lines = list(accumulate(-(-len(item) // _LINE) for item in items))
    half = 1 + min(range(len(items)), key=lambda last: max(lines[last], lines[-1] - lines[last]))
    for column, own in zip(st.columns(2), (items[:half], items[half:]), strict=True):
        column.markdown("  \n".join(own))
