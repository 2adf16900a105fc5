"""One card on how an upload was read and what will be asked of it, to confirm before its first result."""

from functools import partial

import pandas as pd
import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import ChoiceNeeded, Notice
from ceitr_core.detect.defaults import unit_of_effect
from ceitr_core.detect.guess_covariates import is_doubt
from ceitr_core.detect.study_question import NO_WTP, SURVIVAL_APART, left_open
from ceitr_core.detect.tested_covariates import likely_to_hang
from ceitr_core.reporting.how_it_was_read import as_observed, how_it_was_read
from ceitr_core.settings import MAX_WTP
from ceitr_core.wording.formats import Units
from ceitr_core.wording.names import Names
from ceitr_ui import widgets
from ceitr_ui.change_notices import dropped_here
from ceitr_ui.display import table
from ceitr_ui.label_form import save_label
from ceitr_ui.loading import Loaded
from ceitr_ui.questions import ask
from ceitr_ui.role_changes import NONE, present_covariates, set_covariates, set_roles
from ceitr_ui.session import session
from ceitr_ui.sidebar import discount_control, horizon_control, setting
from ceitr_ui.text import LABELS, as_label, plain

CONFIRM = "Confirm, and see who to treat"
_MOST_BOXES = 40


def confirmation(loaded: Loaded, cohort: Cohort) -> bool:
    """Show the summary. True if the user has just confirmed it."""
    with st.container(border=True, key="card"):
        st.subheader("Is this right?", anchor=False)
        if doubts := [*left_open(cohort, session().settings), *likely_to_hang(cohort, session().settings)]:
            ask(ChoiceNeeded.about(doubts), loaded)
        summary = pd.DataFrame(how_it_was_read(cohort).items()).map(plain)
        st.table(summary, border="horizontal", hide_index=True, hide_header=True)
        _observed(cohort)
        _design(loaded, cohort)
        _question(cohort, doubts)
        _covariates(loaded, cohort)
        if st.button(CONFIRM, type="primary", disabled=bool(doubts)):
            # A covariate in doubt is asked about by itself, if the advice comes to hang on it.
            trusted = [name for name in cohort.covariates.names if name not in dict(cohort.doubted)]
            set_roles(confirm_baseline=trusted or None)
            session().confirmed, session().kept_from, session().dropped = True, "", ()
    return session().confirmed


def _observed(cohort: Cohort) -> None:
    settings = session().settings
    units = Units(settings.currency.strip(), settings.effect_unit or cohort.effect_unit)
    with st.container(key="observed"):
        table(as_observed(cohort, Names.of(cohort, settings), units))
    st.caption(
        "These are plain means of all that was recorded, among the patients with no blank in that outcome. Nobody is "
        "dropped for a blank: the results allow for missing data, and adjust for the covariates."
        + " Each patient counts here only until their last contact; the results allow for censoring too."
        * cohort.has_follow_up
    )


def _order_of_arms(cohort: Cohort) -> None:
    arms = cohort.arm_labels
    if len(arms) == 2:
        widgets.button("Swap the arms", partial(set_roles, treated=arms[0], control=arms[1]))
        return
    widgets.one_of(
        "Reference arm",
        arms[0],
        lambda first: set_roles(arms=[first, *(arm for arm in arms if arm != first)]),
        sorted(arms),
        format_func=Names.of(cohort, session().settings).label,
        width=200,
    )


def _design(loaded: Loaded, cohort: Cohort) -> None:
    settings, roles = session().settings, cohort.roles
    with st.container(horizontal=True, vertical_alignment="bottom"):
        for arm in cohort.arm_labels:
            label = dict(settings.arm_label).get(arm, "")
            widgets.text(
                as_label(f"Name of arm {arm}"), label, partial(save_label, "arm_label", arm), placeholder=arm, width=200
            )
        _order_of_arms(cohort)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        widgets.one_of(
            "Assigned in clusters, by",
            roles.cluster or NONE,
            lambda name: set_roles(cluster=name),
            [NONE, *loaded.columns],
            format_func=lambda name: name or "(no clusters)",
            width=200,
        )
        if roles.propensity is None:
            widgets.tick(
                "card randomised", LABELS["randomised"], cohort.randomised, lambda on: set_roles(randomised=on)
            )


def _question(cohort: Cohort, doubts: list[Notice]) -> None:
    """What the headline will rest on, filled in as the data imply. What they do not imply is asked above."""
    settings, asked = session().settings, {each.code for each in doubts}
    units = Units(settings.currency.strip(), unit_of_effect(settings, cohort))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        widgets.text("Currency of the costs", *setting("currency"), max_chars=12, width=135)
        if NO_WTP not in asked:
            label = as_label(f"Willingness to pay per {units.effect}")
            widgets.number(label, *setting("wtp"), min_value=0.0, max_value=MAX_WTP, step=1000.0, width=200)
        if not cohort.untimed and SURVIVAL_APART not in asked:
            horizon_control("Years to count", cohort, width=135)
        for name in () if cohort.untimed else ("discount_cost", "discount_effect"):
            discount_control(f"Discount on {name.removeprefix('discount_')}s (%)", name, width=165)


def _covariates(loaded: Loaded, cohort: Cohort) -> None:
    chosen = list(cohort.roles.covariates or ())
    # Every box keeps its place and its reason while it is ticked and unticked.
    reasons: dict[str, str] = session().choices.setdefault("covariate reasons", {})
    for name in chosen:
        reasons.setdefault(name, "")
    reasons |= {name: why for name, why in loaded.passed_over.items() if is_doubt(why)} | dict(cohort.doubted)
    taken = {*cohort.roles.structural_columns(), *(cohort.roles.review_covariates or ())} - set(chosen)
    offered = [name for name in reasons if name in chosen or (name in loaded.columns and name not in taken)]

    def box(name: str) -> None:
        def save(ticked: bool) -> None:
            others = [each for each in present_covariates(cohort.roles) if each != name]
            set_covariates(cohort.roles, [*others, *[name] * ticked])

        label = f"{name}: {reasons[name]}" if reasons[name] else name
        widgets.tick(f"covariate {name}", as_label(label), name in chosen, save)

    plain_ones, doubtful = ([name for name in offered if bool(reasons[name]) == doubt] for doubt in (False, True))
    st.markdown("**Covariates.** Tick only what was known before treatment began." if offered else "No covariates.")
    with st.container(horizontal=True):
        for name in plain_ones[:_MOST_BOXES]:
            box(name)
    for name in doubtful[:_MOST_BOXES]:
        box(name)
    if max(len(plain_ones), len(doubtful)) > _MOST_BOXES:
        st.caption("The rest are under Column roles on the Data page.")
    dropped_here()
