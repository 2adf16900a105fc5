"""Refusing roles that are missing or contradict each other."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ceitr_core.cohort.layouts import baseline_covariates, baseline_name
from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import EFFECT_ROLES, OUTCOME_FAMILIES, PROGRESSION, SINGLE_COLUMNS, Roles, flag
from ceitr_core.columns.visits import is_baseline, times_in
from ceitr_core.common import STAND_IN, ChoiceNeeded, InputError
from ceitr_core.files.table import quoted
from ceitr_core.prepare.costing import priced_columns
from ceitr_core.prepare.eq5d import answer_columns

WITHOUT_A_REVIEW = (
    "leave out the review's options, name who went on with --treatment, and add the review's measures to --covariates"
)
_MAY_SHARE_A_COLUMN = ({"time", "effect"}, {"start", "stop"})


def checked(roles: Roles, columns: list[str]) -> Roles:
    """The roles, with the covariates in the file's order."""
    roles = _without_baseline_cost(roles)
    _check_review(roles)
    _check_complete(roles, columns)
    _check_one_layout(roles)
    return _with_ordered_covariates(roles, columns, _claimed(roles, columns))


def _without_baseline_cost(roles: Roles) -> Roles:
    """A first cost column that is named for baseline is history, not outcome, unless periods count from 0."""
    first, *rest = roles.cost_columns or ("",)
    if rest and is_baseline(first) and not roles.period and times_in([first, *rest]):
        return replace(roles, cost_columns=tuple(rest), covariates=(*(roles.covariates or ()), first))
    return roles


def _check_complete(roles: Roles, columns: list[str]) -> None:
    columns = [column for column in columns if not column.endswith(STAND_IN)]

    def need(role: str, what: str, alternative: str = "") -> ChoiceNeeded:
        message = f"Which column holds {what}? Name it with {flag(role)}{alternative}. The columns are "
        return ChoiceNeeded(f"{message}{quoted(columns, 15)}.", role, columns)

    if not roles.treatment:
        everyone = f". If everyone was started, {WITHOUT_A_REVIEW}" * bool(roles.continued)
        raise need("treatment", "the treatment arm", everyone)
    if roles.cost is None and not roles.cost_columns:
        if counts := [column for column in columns if vocabulary.counts_resources(column)]:
            raise need("cost", "the cost", f", or price counts such as {quoted(counts, 3)} with --unit-costs")
        raise need(
            "cost",
            "the cost",
            ", or a column per period with --cost-columns. If there is none, use --cost '' and "
            "give the treatment's price with --extra-cost",
        )
    if roles.time and not roles.event:
        raise need(
            "event", f"whether follow-up in '{roles.time}' ended in death", " (or, for no follow-up, use --time '')"
        )
    if roles.event and not roles.time:
        raise need("time", f"the follow-up time that goes with '{roles.event}'")
    if bool(roles.progression_time) != bool(roles.progression_event):
        if roles.progression_time:
            raise need("progression_event", f"whether the time in '{roles.progression_time}' ended in progression")
        raise need("progression_time", "the time to progression")
    if roles.progression_time and not roles.time:
        raise need("time", "the time to death or last contact, which progression states need")
    if (roles.state or roles.treatment_until) and not roles.time:
        raise need("time", f"the follow-up time, which {'--state' if roles.state else '--treatment-until'} needs")
    if roles.treatment_until == PROGRESSION and not roles.progression_time:
        raise need("progression_time", "the time to progression, at which treatment ends")
    if not roles.time and not any(getattr(roles, role) for role in EFFECT_ROLES):
        if answers := answer_columns(columns):
            raise ChoiceNeeded(
                f"{quoted(next(iter(answers.values())))} look like EQ-5D answers. To turn them into utilities, give "
                "your country's value set with --value-set. Or name another --effect.",
                "value_set",
            )
        raise need(
            "effect",
            "the health effect",
            ". Unless it is QALYs, give --wtp for one unit of it, and --higher-is-better or --lower-is-better. For "
            "life-years, give --time and --event, or the --entry-date and so on",
        )
    if roles.layout in ("long", "billing", "visits") and not roles.id:
        raise need("id", "the patient's id")
    if roles.layout == "billing" and not (roles.start and roles.stop):
        raise need("stop" if roles.start else "start", "the other end of each billing record")


def _check_one_layout(roles: Roles) -> None:
    for alternatives in (EFFECT_ROLES, ("cost_columns", "interval_end", "stop", "visit"), ("cost", "cost_columns")):
        if len(clash := [role for role in alternatives if getattr(roles, role)]) > 1:
            raise InputError(f"Give only one of {' and '.join(map(flag, clash))}: they are different layouts.")
    if roles.lower_is_better and not (roles.effect or roles.effect_total or roles.effect_columns):
        raise InputError(
            "--lower-is-better is for a harm or a symptom score, not life-years or utilities. Name its --effect."
        )


def _check_review(roles: Roles) -> None:
    if (roles.continued or roles.review_covariates) and not roles.review:
        raise ChoiceNeeded("When was the review visit? Give its time in years with --review.", "review")
    if roles.continued and roles.continued == roles.treatment:
        raise InputError(
            f"Column '{roles.continued}' is named for both --treatment and --continued. A review needs an untreated "
            f"arm too. If everyone was started, {WITHOUT_A_REVIEW}."
        )
    if roles.review and roles.imputation:
        raise InputError("A review (--review) cannot be analysed with stacked imputations. Use the data with blanks.")
    if both := [name for name in roles.review_covariates or () if name in (roles.covariates or ())]:
        raise InputError(
            f"{quoted(both)} is in both --covariates and --review-covariates. What is measured at the review cannot "
            "decide who starts, and the review may use every baseline covariate anyway. Keep it in one of the two."
        )


def _claimed(roles: Roles, columns: Sequence[str]) -> dict[str, str]:
    """Each column that is an outcome or part of the design, with its role."""
    claimed = {column: "cost_parts" for column, item in priced_columns(roles, columns).items() if not item.is_baseline}
    named = [(role, getattr(roles, role)) for role in SINGLE_COLUMNS if role not in ("cluster", "trial_period")]
    for role, column in named + [(r, c) for r in OUTCOME_FAMILIES for c in getattr(roles, r) or ()]:
        if column in claimed and {claimed[column], role} not in _MAY_SHARE_A_COLUMN:
            raise InputError(f"Column '{column}' is named for both {flag(claimed[column])} and {flag(role)}.")
        if column:
            claimed[column] = role
    return {str(roles.treatment_until): "treatment_until"} | claimed if roles.treatment_until in columns else claimed


def _with_ordered_covariates(roles: Roles, columns: list[str], claimed: dict[str, str]) -> Roles:
    derived = baseline_covariates(roles)
    lists = {
        role: {baseline_name(name) if baseline_name(name) in derived else name for name in names}
        for role in ("covariates", "tailor", "modifiers")
        if (names := getattr(roles, role)) is not None
    }
    for name in lists.get("covariates", ()):
        if name not in columns + derived:
            raise InputError(f"There is no column '{name}' (--covariates).")
        if name in claimed and (name,) != (roles.utility_columns or ())[:1]:
            raise InputError(
                f"Column '{name}' is the {flag(claimed[name])} column, so it cannot be a covariate. "
                "Covariates are characteristics known before treatment."
            )
    for role, names in lists.items():
        if stray := sorted(names - lists.get("covariates", set())):
            raise InputError(f"{flag(role)} names {quoted(stray)}, which must also be in --covariates.")
    ordered: dict[str, Any] = {role: tuple(c for c in columns + derived if c in names) for role, names in lists.items()}
    return replace(roles, **ordered)
