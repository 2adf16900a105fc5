"""Which warning could change the decision, and warnings as a committee reads them."""

import re
from collections.abc import Iterable

from ceitr_core.common import Notice

_GRAVE = (
    *("unit_assumed", "doubtful_covariate", "higher_is_better", "no_price", "cost_scale", "other_events_censored"),
    *("real_values_blanked", "endpoint_not_death", "probable_cluster", "randomised_imbalance", "propensity_mismatch"),
    *("acute_rates", "short_follow_up", "no_later_cost", "weights_lose_patients"),
    *("outside_observed", "influential_patient", "extrapolation", "value_set_levels", "weights_unused"),
    *("arm_never_given", "poor_overlap", "no_life_table", "mixed_currencies"),
)
"""The codes of those that could, the gravest first."""

_SENTENCES = re.compile(r"(?<=[.?])\s+(?=[A-Z'])")
_OPTION = re.compile(r"(?<![\w'-])--[a-z]")
_VERBS = "check|compare|enter|give|name|list|leave|add|choose|mend|save|unmerge|blank|cap|analyse|use|drop|state"
_INSTRUCTION = re.compile(rf"^(?:{_VERBS})\b|^(?:if|to)\b.*, (?:{_VERBS})\b", re.IGNORECASE)


def ranked(notices: Iterable[Notice]) -> list[Notice]:
    return sorted(notices, key=lambda notice: _GRAVE.index(notice.code) if notice.code in _GRAVE else len(_GRAVE))


def gravest(notices: Iterable[Notice]) -> Notice | None:
    """The one warning that stands above the results, if any could change the decision."""
    return next((notice for notice in ranked(notices) if notice.code in _GRAVE), None)


def for_readers(text: str) -> str:
    """Without the sentences that tell the analyst what to do."""
    sentences = _SENTENCES.split(re.sub(r" \(--[a-z-]+\)", "", text))
    kept = [each for each in sentences if not (_OPTION.search(each) or _INSTRUCTION.search(each))]
    return " ".join(kept) or re.sub(r",? (?:with )?--[a-z-]+", "", sentences[0])
