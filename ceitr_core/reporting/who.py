"""Who gets what, in words."""

import math
import re

from ceitr_core.cohort.codings import NO, YES
from ceitr_core.common import exact
from ceitr_core.files.cells import value_key
from ceitr_core.policy.criteria import Condition, Path, conditions, needed
from ceitr_core.policy.short_rule import ShortRule
from ceitr_core.policy.strategies import Comparison
from ceitr_core.reporting.formats import percent
from ceitr_core.reporting.names import Names
from ceitr_core.reporting.sentences import capitalised

_WITH_UNIT = re.compile(r"(.+?)\s*\(([^()]{1,20})\)")


def _label_and_unit(condition: Condition, names: Names) -> tuple[str, str]:
    label = names.column(condition.name)
    split = _WITH_UNIT.fullmatch(label) if condition.name in names.columns and not condition.levels else None
    return (split[1], split[2] if split[2] == "%" else f" {split[2]}") if split else (label, "")


def _values(condition: Condition, unit: str) -> str:
    """Such as '145 mmHg or more', 'under 60' or 'Former or Never'."""
    low, high = condition.low, condition.high
    if condition.levels:
        return condition.values
    if not condition.whole:
        return condition.values + unit
    if math.isinf(low):
        return f"under {exact(math.floor(high) + 1)}{unit}"
    least = exact(math.floor(low) + 1)
    if math.isinf(high):
        return f"{least}{unit} or more"
    return " to ".join(dict.fromkeys([least, exact(math.floor(high))])) + unit


def clause(condition: Condition, names: Names) -> str:
    """Such as 'systolic pressure is 145 mmHg or more'."""
    label, unit = _label_and_unit(condition, names)
    if _is_present_or_absent(condition, names):
        return _trait(condition, names)
    return f"{_within_sentence(label)} is {_values(condition, unit)}{' (or not recorded)' * condition.or_missing}"


def _is_present_or_absent(condition: Condition, names: Names) -> bool:
    keys = {value_key(level) for level in condition.levels}
    return bool(keys) and condition.name in names.columns and (keys <= YES or keys <= NO)


def _within_sentence(label: str) -> str:
    return label[0].lower() + label[1:] if label[1:2].islower() else label


def group(path: Path, rule: ShortRule, names: Names) -> str:
    found = conditions(path, rule.covariates)
    text = " and ".join(clause(each, names) for each in found) or "Everyone"
    return capitalised(text) if found and found[0].name in names.columns else text


def _trait(condition: Condition, names: Names) -> str:
    """What follows 'those with'. A bare column's name may not be a noun, so it is written as a comparison."""
    label, unit = _label_and_unit(condition, names)
    label, values = _within_sentence(label), _values(condition, unit)
    if _is_present_or_absent(condition, names):
        trait = label if value_key(values) in YES else f"no {label}"
    elif condition.levels:
        trait = f"{label} = {values}"
    else:
        trait = f"{label} {'of ' * (values[0] not in 'oua')}{values}"
    return trait + " (or not recorded)" * condition.or_missing


def in_words(rule: ShortRule, names: Names) -> str:
    """Such as 'Treat those with prior cardiovascular disease, or systolic pressure of 145 mmHg or more.'"""
    paths: dict[int, list[Path]] = {}
    for leaf in sorted(rule.leaves, key=lambda leaf: (-leaf.arm, len(leaf.path))):
        paths.setdefault(leaf.arm, []).append(needed(leaf.path, leaf.arm))
    if len(paths) == 1:
        return f"No rule this short improves on {names.phrases[rule.leaves[0].arm]}."

    def those(arm: int) -> str:
        each = (" and ".join(_trait(one, names) for one in conditions(path, rule.covariates)) for path in paths[arm])
        return f"those with {', or with '.join(each)}"

    *spelled_out, rest = sorted(paths, key=lambda arm: (len(paths[arm]), arm == 0))
    if not names.several:
        return f"Treat {those(1)}." if rest == 0 or len(paths[1]) <= 2 else f"Treat everyone except {those(0)}."
    parts = [f"'{names.labels[arm]}' to {those(arm)}" for arm in spelled_out]
    return f"Give {'; '.join(parts)}; and '{names.labels[rest]}' to the rest."


def what_it_keeps(rule: ShortRule, comparison: Comparison, treated: float, names: Names) -> str:
    """`treated` is the share of patients whom the short rule treats."""
    kept = rule.gain.estimate / comparison.gain.estimate
    part = f"about {percent(kept)}"
    if not 0 < kept < 0.995:
        part = "all" if kept > 0 else "none"
    covers = "" if names.several else f"covers {percent(treated)} of patients, and "
    return f"That wording {covers}keeps {part} of the full rule's gain."
