"""Whether the result can be trusted."""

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
elif section == "Other settings":
    with progress_bar() as progress:
        tried = findings.other_settings(progress)
    show(alternatives.other_settings(findings, tried))
else:
    with progress_bar() as progress:
        tried = findings.other_methods(progress)
    show(alternatives.other_methods(findings, tried))
