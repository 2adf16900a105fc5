"""The user's own rules, valued on the same scores and resamples as the learned one."""

import numpy as np
import pandas as pd

from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import Estimate, smallest_of
from ceitr_core.policy.own_criteria import arms_given
from ceitr_core.policy.strategies import RULE, Comparison
from ceitr_core.rules.benefits import under


def own_rules(held_out: HeldOut, comparison: Comparison) -> pd.DataFrame:
    """A row per rule (`Analysis.own_rules` lists the columns). Its mean is `mean of score(the arm that it gives)`."""
    rows, scores = [], held_out.each_scores
    for text in held_out.settings.own_rule:
        arm, undecided = arms_given(text, held_out.cohort)
        columns = np.broadcast_arrays(under(scores.effect, arm), under(scores.cost, arm), arm > 0)
        effect, cost, share = held_out.bootstrap.means(np.stack(columns, axis=-1)).T
        nmb = comparison.wtp * effect - cost
        figures = {"treated_share": share.clip(0, 1), "nmb": nmb, "cost": cost, "effect": effect}
        row: dict[str, object] = {"rule": text}
        for name, means in (figures | {"over_learned": nmb - comparison.nmb[:, RULE]}).items():
            row |= Estimate.of(means).named(name)
        gain = smallest_of(nmb[:, None] - comparison.nmb[:, :RULE])
        rows.append(row | gain.named("gain") | {"undecided": int(undecided.sum())})
    return pd.DataFrame(rows, columns=None if rows else ["rule"])
