"""The user's own rules, valued on the same scores and resamples as the learned one."""

import pandas as pd

from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.own_criteria import arms_given
from ceitr_core.policy.strategies import MEASURES, RULE, Options, compare_given, expected


def own_rules(held_out: HeldOut, learned: Options) -> pd.DataFrame:
    """A row per rule (`Analysis.own_rules` lists the columns). Its mean is `mean of score(the arm that it gives)`."""
    rows = []
    for text in held_out.settings.own_rule:
        arm, undecided = arms_given(text, held_out.cohort)
        own, modelled = compare_given(held_out, arm), expected(Expectation(held_out, every_covariate=True), arm)
        share = Estimate.of(held_out.bootstrap.means(1.0 * (arm > 0)[:, None]).clip(0, 1))
        row: dict[str, object] = {"rule": text, **share.named("treated_share")}
        for measure in MEASURES:
            row |= own.mean(measure, RULE).named(measure)
        row |= Estimate.of(own.nmb[:, RULE] - learned.nmb[:, RULE]).named("over_learned")
        row |= own.gain.named("gain") | {"undecided": int(undecided.sum())}
        row |= Estimate.of(modelled.gains_over_best).named("expected_gain") | {"probability": modelled.probability}
        rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else ["rule"])
