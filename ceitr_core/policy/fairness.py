"""Whether the advice rests on age, sex or ethnicity, and what it would lose without them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.columns.vocabulary import protected
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.policy.options import expected
from ceitr_core.policy.strategies import ARM, CRITERIA, RULE
from ceitr_core.policy.written import Written, used_by, written
from ceitr_core.rules.benefits import best_arm


@dataclass(frozen=True)
class Fairness:
    """The protected covariates that the advice `used`, and the expected NMB per patient that is lost without any."""

    used: tuple[str, ...]
    loss: Estimate


def fairness(
    expectation: Expectation, criteria: Written, form: str, importance: Callable[[], pd.DataFrame]
) -> Fairness | None:
    """None if the advice uses none. Criteria are drafted again without them; a full rule's model is fitted again."""
    held_out, tailor = expectation.held_out, expectation.cohort.tailor
    labels = expectation.cohort.labels_with(held_out.settings.label)
    barred = tuple(name for name in tailor if protected(name) or protected(labels.get(name, "")))
    if form == ARM or not barred:
        return None
    relied_on = (
        used_by(criteria.criteria, criteria.covariates)
        if form == CRITERIA
        else importance().query("estimate > 0").index
    )
    if not (used := tuple(name for name in barred if name in relied_on)):
        return None
    if form == CRITERIA:
        advised, without = criteria.expected, written(held_out, expectation, barred).expected
    else:
        crossfit, allowed = held_out.crossfit, tuple(name for name in tailor if name not in barred)
        contrasts = crossfit.modeller(allowed).calibrated(crossfit.final).predicted
        given = best_arm(contrasts + crossfit.one_off, held_out.settings.wtp)
        advised, without = expected(expectation, held_out.final_arm), expected(expectation, given)
    best = int(np.argmax(without.nmb[0]))  # one arm for all may then be better than any rule
    return Fairness(used, Estimate.of(advised.nmb[:, RULE] - without.nmb[:, best]))
