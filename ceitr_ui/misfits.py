"""Taking out of the settings what the data no longer have a place for, one item at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from ceitr_core.cohort.arms import by_arm, check_arm_names
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.inputs import Inputs, as_rows
from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.detect.defaults import with_defaults
from ceitr_core.detect.review_questions import own_categories
from ceitr_core.fitting.prices import Prices, settings_of_criteria
from ceitr_core.fitting.scoring import ScoreInputs
from ceitr_core.input_rows import InputRows
from ceitr_core.policy.chosen_group import enough_members
from ceitr_core.policy.own_criteria import arms_given
from ceitr_core.policy.saved_advice import check_applies
from ceitr_core.policy.stopping_rule import stopped_by
from ceitr_core.policy.target import from_file, from_means
from ceitr_core.saved.rule_file import read_rule
from ceitr_core.setting_kinds import NamedAmounts, NamedTexts, Texts
from ceitr_core.settings import DECLARED, Settings

Check = Callable[[Cohort, Settings], object]
"""It raises an `InputError`, or returns False, if the last item of its setting does not fit."""


def _timeline(cohort: Cohort, settings: Settings) -> None:
    try:
        ScoreInputs.of(cohort, with_defaults(settings, cohort))
    except ChoiceNeeded as question:
        if question.option != "male":  # which the user can answer
            raise


def _arm_label(cohort: Cohort, settings: Settings) -> bool:
    check_arm_names(cohort.arm_labels, settings.arm_label)
    return set(dict(settings.arm_label)) <= set(cohort.arm_labels)


def _label(cohort: Cohort, settings: Settings) -> bool:
    columns = {*cohort.covariates.names, *cohort.unused_columns, *dict(cohort.category_ledgers)}
    columns |= {*(cohort.roles.review_covariates or ())}
    return set(dict(settings.label)) <= columns | set(cohort.roles.structural_columns())


OF_NAMES: dict[str, tuple[str, Check]] = {
    "extra_cost": ("the extra cost", Prices.of),
    "extra_cost_per_year": ("the extra cost a year", Prices.of),
    "scale_cost": ("the change in price", Prices.of),
    "treatment_years": ("the years of treatment", Prices.of),
    "tail_cost": ("the later yearly cost", lambda cohort, its: by_arm(its.tail_cost, cohort.arm_labels, "")),
    "tail_utility": ("the later utility", lambda cohort, its: by_arm(its.tail_utility, cohort.arm_labels, "")),
    "inputs": (
        "the input",
        lambda cohort, its: as_rows(cohort, Settings(inputs=its.inputs, effect_unit=its.effect_unit)),
    ),
    "likely_modifiers": ("the modifier", lambda cohort, its: its.likely_modifiers[-1] in cohort.covariates.names),
    "rule_out": ("ruling out", lambda cohort, its: its.rule_out[-1] in cohort.covariates.names),
    "written_at": ("the criteria's price", lambda cohort, its: Prices.of(cohort, settings_of_criteria(its))),
    "own_rule": ("your rule", lambda cohort, its: arms_given(its.own_rule[-1], cohort, its)),
    "stop_if": ("the stopping rule", lambda cohort, its: bool(cohort.review) and stopped_by(cohort, its)),
    "treatment_cost": ("the treatment's own cost", own_categories),
    "subgroup": ("the subgroup", lambda cohort, its: enough_members(its.subgroup[-1], cohort, its)),
    "target_means": ("your patients' mean", lambda cohort, its: from_means(cohort, its.target_means)),
    "target": ("the file of your patients", lambda cohort, its: from_file(cohort, its.target)),
    "saved_rule": ("the saved rule", lambda cohort, its: check_applies(read_rule(its.saved_rule), cohort, its)),
}
"""The settings that name a covariate, an arm or a cost: what to call each, and its check."""

OF_ANOTHER_FILE: dict[str, tuple[str, Check]] = {
    "label": ("the label", _label),
    "arm_label": ("the name", _arm_label),
    "as_published": ("the paper's own models", lambda cohort, _: cohort.arm_count == 2),
    "state_utilities": ("the utilities by state", Inputs.of),
    "state_costs": ("the costs by state", Inputs.of),
    "extrapolate horizon life_table smr waning": ("the horizon and any extrapolation", _timeline),
    "width": ("the partition width", _timeline),
} | OF_NAMES
"""With those that only a new file drops. In the same file, the user is told what is wrong and can correct it."""


def fitted(settings: Settings, cohort: Cohort, checks: dict[str, tuple[str, Check]]) -> tuple[Settings, list[str]]:
    """The settings without their misfits, and what to call those. Each item is tried with all that were kept before."""
    kept = replace(settings, **{name: getattr(Settings, name) for names in checks for name in names.split()})
    dropped: list[str] = []
    for names, (called, check) in checks.items():
        for change, which in _items(settings, names.split()):
            try:
                tried = replace(kept, **change(kept))
                fits = check(cohort, tried) is not False
            except InputError:
                fits = False
            kept, dropped = (tried, dropped) if fits else (kept, [*dropped, called + which])
    # A price of 0 has no item, but it answers a question.
    empty: Any = {name: value for name, value in vars(settings).items() if value == ()}
    return replace(kept, **empty) if dropped else settings, dropped


def _items(settings: Settings, names: Sequence[str]) -> Iterator[tuple[Callable[[Settings], dict[str, Any]], str]]:
    """For each item of a list, or else for the settings as a whole: how to add it, and the words that name it."""
    name, whole = names[0], {name: getattr(settings, name) for name in names}
    if not isinstance(DECLARED[name].kind, NamedAmounts | NamedTexts | Texts | InputRows):
        if any(value != getattr(Settings, each) for each, value in whole.items()):
            yield lambda _: whole, ""
        return
    for item in whole[name]:
        which = f" '{item}'" if isinstance(item, str) else f" for '{item[0]}'" * bool(item[0])
        yield lambda kept, item=item: {name: (*getattr(kept, name), item)}, which  # type: ignore[misc]
