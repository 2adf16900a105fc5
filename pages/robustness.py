"""Whether the result can be trusted."""

import streamlit as st

from ceitr_core.analysis import findings_of
from ceitr_core.reporting.panels import agreement, alternatives, robustness
from ceitr_ui import widgets
from ceitr_ui.display import notices, progress_bar, show, side_by_side
from ceitr_ui.frame import analysed

findings = findings_of(analysed("Robustness"))
section = widgets.section("Robustness", ["Data checks", "Other settings", *["Other methods"] * findings.can_tailor])

if section == "Data checks":
    notices(findings.warnings, fold_minor=False)
    show(agreement.does_it_agree(findings))
    show(agreement.who_is_missing(findings))
    side_by_side(*robustness.data_checks(findings))
else:
    by_method = section == "Other methods"
    try_each = findings.other_methods if by_method else findings.other_settings
    panel = alternatives.other_methods if by_method else alternatives.other_settings
    table, tried = st.empty(), []
    with progress_bar() as progress:
        for alternative in try_each(progress):
            tried.append(alternative)
            with table:
                show(panel(findings, tried, complete=False), draft=len(tried))
    with table:
        show(panel(findings, tried))
