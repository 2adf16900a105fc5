"""The room's questions: another price, a rule of its own, other scenarios."""

from ceitr_core.reporting.panels import what_if
from ceitr_ui import widgets
from ceitr_ui.display import progress_bar, show, side_by_side
from ceitr_ui.frame import analysed, refusals
from ceitr_ui.own_rule_form import own_rule_form
from ceitr_ui.scenario_form import scenario_form
from ceitr_ui.session import session

findings = analysed("What if")
cohort = findings.cohort
section = widgets.section(
    "What if", ["Price", *["Your own rule"] * bool(cohort.covariates.names), "Scenarios", "Tornado"]
)

with refusals():
    if section == "Price":
        show(what_if.break_even(findings, session().choices.get("depth", 2)))
        if findings.can_tailor:
            arm = cohort.arm_labels[min(session().choices.get("priced arm", 1), cohort.arm_count - 1)]
            with progress_bar() as progress:
                maps = [what_if.price_map(findings, column, arm, progress) for column in ("share", "gain")]
            side_by_side(*maps)
    elif section == "Your own rule":
        own_rule_form(cohort)
        show(what_if.own_rules(findings))
    elif section == "Scenarios":
        scenario_form()
        with progress_bar() as progress:
            compared = what_if.scenarios(findings, session().pinned, progress)
        show(compared)
    else:
        with progress_bar() as progress:
            tornado = what_if.tornado(findings, progress)
        show(tornado)
