"""Who gets what, in words."""

import re

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.columns.codings import NO, YES
from ceitr_core.common import counted
from ceitr_core.files.cells import value_key
from ceitr_core.policy.clauses import Condition, Path, alternatives, bands_of, conditions
from ceitr_core.rules.drafting import Criteria
from ceitr_core.rules.points import Points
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
    text = " and ".join(clause(each, names) for each in found) or "Everyone"
    return capitalised(text) if found and found[0].name in names.columns else text


def _trait(condition: Condition, names: Names) -> str:
    """What follows 'those with'. A bare column's name may not be a noun, so it is written as a comparison."""
    label, unit = _label_and_unit(condition, names)
    label, values = _within_sentence(label), condition.values(unit)
    if _is_present_or_absent(condition, names):
        trait = label if value_key(values) in YES else f"no {label}"
    elif condition.levels:
        trait = f"{label} = {values}"
    else:
        trait = f"{label} {'of ' * (values[0] not in 'oua')}{values}"
    return trait + " (or not recorded)" * condition.or_missing


def in_words(criteria: Criteria, covariates: Covariates, names: Names) -> str:
    """Such as 'Treat those with prior cardiovascular disease, or systolic pressure of 145 mmHg or more.'"""
    if isinstance(criteria, int):
        return f"No rule this short improves on {names.phrases[criteria]}."
    if isinstance(criteria, Points):
        scored = (f"{item}: {points}." for item, points in items(criteria, covariates, names).items())
        return " ".join([threshold(criteria, covariates, names), *scored])
    paths = alternatives(criteria, covariates.values)

    def those(arm: int) -> str:
        each = (" and ".join(_trait(one, names) for one in conditions(path, covariates)) for path in paths[arm])
        return f"those with {', or with '.join(each)}"

    *spelled_out, rest = sorted(paths, key=lambda arm: (len(paths[arm]), arm == 0))
    if not names.several:
        whom = those(1) if rest == 0 or len(paths[1]) <= 2 else f"everyone except {those(0)}"
        return f"{capitalised(names.treat)} {whom}."
    parts = [f"'{names.labels[arm]}' to {those(arm)}" for arm in spelled_out]
    return f"Give {'; '.join(parts)}; and '{names.labels[rest]}' to the rest."


def threshold(score: Points, covariates: Covariates, names: Names) -> str:
    least = f"{counted(score.threshold - score.least(covariates.values), 'point')} or more"
    if not names.several:
        return f"{capitalised(names.treat)} those who score {least}."
    return (
        f"Give '{names.labels[score.above]}' to those who score {least}, and '{names.labels[score.below]}' to the rest."
    )


def items(score: Points, covariates: Covariates, names: Names) -> dict[str, str]:
    """Each item's label, and its points: such as '2 if 60 to 69; 5 if 70 or more'. Any other value scores none."""
    found = {}
    for feature in score.features:
        bands = [
            f"{points} if {condition.values()}{' (or not recorded)' if condition.or_missing else ''}"
            for condition, points in bands_of(score, feature, covariates)
            if points
        ]
        label = names.column(covariates.names[feature])
        found[covariates.names[feature] if label in found else label] = "; ".join(bands)
    return found
