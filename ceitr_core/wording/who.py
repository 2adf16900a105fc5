"""Who gets what, in words."""

import re

import numpy as np

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.columns.codings import NO, YES
from ceitr_core.common import Array, counted
from ceitr_core.files.cells import value_key
from ceitr_core.policy.clauses import Condition, Path, alternatives, conditions
from ceitr_core.rules.criteria import Checklist, Criteria, features_of, points_of, with_arms
from ceitr_core.rules.questions import Split
from ceitr_core.wording.names import Names
from ceitr_core.wording.sentences import capitalised

_WITH_UNIT = re.compile(r"(.+?)\s*\(([^()]{1,20})\)")
# A scale's range or coding, an abbreviation, or a remark. 10^9/L and mL/min/1.73m² are units.
_NOT_A_UNIT = re.compile(
    r"\d\s*(-|–|—|to|\.\.)\s*[-−]?\d|=|^[\d\s.,/]+$|^(?!IU$)[A-Z][A-Z\d-]+$"
    r"|(?i:\b(out of|max\w*|at|baseline|higher|lower|yes|self|reported|log|scale|range)\b)"
)


def _label_and_unit(condition: Condition, names: Names) -> tuple[str, str]:
    label = names.column(condition.name)
    split = _WITH_UNIT.fullmatch(label) if condition.name in names.columns and not condition.levels else None
    if not split or _NOT_A_UNIT.search(split[2]):
        return label, ""
    return split[1], split[2] if split[2] == "%" else f" {split[2]}"


def clause(condition: Condition, names: Names) -> str:
    """Such as 'systolic pressure is 145 mmHg or more'."""
    label, unit = _label_and_unit(condition, names)
    if _is_present_or_absent(condition, names):
        return _trait(condition, names)
    return f"{_within_sentence(label)} is {condition.values(unit)}{' (or not recorded)' * condition.or_missing}"


def _is_present_or_absent(condition: Condition, names: Names) -> bool:
    keys = {value_key(level) for level in condition.levels}
    return bool(keys) and condition.name in names.columns and (keys <= YES or keys <= NO)


def _within_sentence(label: str) -> str:
    return label[0].lower() + label[1:] if label[1:2].islower() else label


def group(path: Path, covariates: Covariates, names: Names) -> str:
    found = conditions(path, covariates)
    text = ", and ".join(clause(each, names) for each in found) or "Everyone"
    return capitalised(text) if found and found[0].name in names.columns else text


def _trait(condition: Condition, names: Names) -> str:
    """What follows 'those with'. A bare column's name may not be a noun, so it is written as a comparison."""
    label, unit = _label_and_unit(condition, names)
    label, values = _within_sentence(label), condition.values(unit)
    if _is_present_or_absent(condition, names):
        trait = label if value_key(values) in YES else f"no {label}"
    elif condition.levels:
        trait = f"{label} {'= ' * (not values.startswith('other than '))}{values}"
    else:
        trait = f"{label} {'of ' * (values[0] not in 'oua')}{values}"
    return trait + " (or not recorded)" * condition.or_missing


def in_words(criteria: Criteria, choice: Array, covariates: Covariates, names: Names) -> str:
    """The `instruction`, and then any checklist."""
    return f"{instruction(criteria, choice, covariates, names)} {scoring(criteria, covariates, names)}".strip()


def scoring(criteria: Criteria, covariates: Covariates, names: Names) -> str:
    """A checklist as running text; empty for a tree."""
    listed = items(criteria, covariates, names) if isinstance(criteria, Checklist) else []
    return " ".join(f"{condition}: {counted(points, 'point')}." for condition, points in listed)


def instruction(criteria: Criteria, choice: Array, covariates: Covariates, names: Names) -> str:
    """Such as 'Treat those who score 5 points or more.' or 'Treat those with prior stroke, or age of 75 or more.'"""
    if not np.ptp(choice):
        return f"{capitalised(names.orders[choice[0]])}."
    if isinstance(criteria, Checklist):
        return _by_score(criteria, choice, names)
    tree = with_arms(criteria, choice)
    assert isinstance(tree, Split)
    return _by_tree(tree, covariates, names)


def _by_tree(tree: Split, covariates: Covariates, names: Names) -> str:
    paths = alternatives(tree, covariates.values)

    def those(arm: int) -> str:
        each = (" and ".join(_trait(one, names) for one in conditions(path, covariates)) for path in paths[arm])
        return f"those with {', or with '.join(each)}"

    *spelled_out, rest = sorted(paths, key=lambda arm: (len(paths[arm]), arm == 0))
    if not names.several:
        whom = those(1) if rest == 0 or len(paths[1]) <= 2 else f"everyone except {those(0)}"
        return f"{capitalised(names.treat)} {whom}."
    parts = [f"'{names.labels[arm]}' to {those(arm)}" for arm in spelled_out]
    return f"Give {'; '.join(parts)}; and '{names.labels[rest]}' to the rest."


def _by_score(checklist: Checklist, choice: Array, names: Names) -> str:
    changes = np.flatnonzero(np.diff(choice))
    *middle, least = (checklist.starts[last] for last in changes)
    highest = f"those who score {counted(least, 'point')} or more"
    if not names.several:
        return f"{capitalised(names.treat)} {highest}."
    given = [f"'{names.labels[choice[-1]]}' to {highest}"]
    for start in middle:
        scores = f"{start} to {least - 1}" if start < least - 1 else start
        given.append(f"'{names.labels[choice[changes[-1]]]}' to those who score {scores}")
    return f"Give {', '.join(given)}, and '{names.labels[choice[0]]}' to the rest."


def items(checklist: Checklist, covariates: Covariates, names: Names) -> list[tuple[str, int]]:
    """Each condition, and its points. Those of a covariate stand together, and the weightiest covariate is first."""
    weight = {k: sum(points_of(step) for step in checklist.steps if step.feature == k) for k in features_of(checklist)}
    steps = sorted(
        checklist.steps,
        key=lambda step: (-weight[step.feature], step.feature, step.threshold * (-1 if step.left else 1)),
    )
    return [(group(((step, bool(step.left)),), covariates, names), points_of(step)) for step in steps]
