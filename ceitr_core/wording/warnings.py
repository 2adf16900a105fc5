"""Which notices are limits of the evidence, and notices as a committee reads them."""

import re
from collections.abc import Iterable, Sequence

from ceitr_core.common import Notice

_LIMITS = (
    *("doubtful_covariate", "other_events_censored", "inputs_unused", "no_later_cost"),
    *("no_life_table", "extrapolation", "outside_observed", "influential_patient"),
    *("arm_never_given", "poor_overlap", "weights_lose_patients", "benefit_model_fallback", "no_deaths"),
    *("much_state_missing", "much_cost_missing", "much_effect_missing", "totals_cut", "censoring_weights_clipped"),
    *("few_clusters", "small_sample"),
)
"""The codes of the limits of the evidence, the gravest first. Any other notice cannot change the decision."""

_SENTENCES = re.compile(r"(?<=[.?])\s+(?=[A-Z'])")
_OPTION = re.compile(r"(?<![\w'-])--[a-z]")
_VERBS = "check|compare|enter|give|name|list|leave|add|choose|mend|save|unmerge|blank|cap|analyse|use|drop|state"
_INSTRUCTION = re.compile(rf"^(?:{_VERBS})\b|^(?:if|to)\b.*, (?:{_VERBS})\b", re.IGNORECASE)


def limits(notices: Iterable[Notice]) -> list[Notice]:
    """Those that stand beside the headline. A doubt is among them only for roles that are `unquestioned`."""
    found = [notice for notice in notices if notice.is_doubt or notice.code in _LIMITS]
    return sorted(found, key=lambda notice: -1 if notice.is_doubt else _LIMITS.index(notice.code))


def notes(notices: Sequence[Notice]) -> list[Notice]:
    """All the others."""
    return [notice for notice in notices if not limits([notice])]


def for_readers(text: str, instructions: bool = False) -> str:
    """Without the sentences that tell the analyst what to do; with `instructions`, only those that name an option."""
    sentences = _SENTENCES.split(re.sub(r" \(--[a-z-]+( [^()]+)?\)", "", text))
    kept = [
        each for each in sentences if not (_OPTION.search(each) or (not instructions and _INSTRUCTION.search(each)))
    ]
    return " ".join(kept) or re.sub(r",? (?:with )?--[a-z-]+", "", sentences[0])
