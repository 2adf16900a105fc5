"""The groups that the advice and the written criteria cut the patients into."""

import numpy as np
import pandas as pd

from ceitr_core.common import SMALLEST_GROUP
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.policy.clauses import leaves_of
from ceitr_core.policy.groups import Group
from ceitr_core.policy.options import Options
from ceitr_core.policy.strategies import REFERENCE, Strategy
from ceitr_core.policy.written import Written
from ceitr_core.rules.points import Points


def advice_groups(expectation: Expectation, advice: Strategy, arms: Options) -> pd.DataFrame:
    """Treating, against the reference, among the patients whom the advice treats (`inside`) and those it leaves out.

    Outside, the treatment is the best other single arm. A group of too few patients has no row.
    """
    rows = []
    for given in [*arms.arms[1:], REFERENCE]:
        group = Group(expectation, advice.given == given)
        if group.members[expectation.rows].sum() >= SMALLEST_GROUP:
            arm = given or arms.rival_arm(REFERENCE)
            rows.append({"inside": given != REFERENCE, "share": group.share} | group.row(arm))
    return pd.DataFrame(rows)


def by_score(expectation: Expectation, written: Written) -> pd.DataFrame:
    """For a points score, a row per range of scores: its `arm`, `share`, and the upper arm's expected `lead`."""
    score, rows = written.criteria, []
    assert isinstance(score, Points)
    points = score.scores(written.covariates.values) - score.least(written.covariates.values)
    for side in (written.given == score.below, written.given == score.above):
        band = np.searchsorted(np.quantile(points[side], [1 / 3, 2 / 3], method="lower"), points)
        for inside in (side & (band == number) for number in np.unique(band[side])):
            if inside[expectation.rows].sum() >= SMALLEST_GROUP:
                group = Group(expectation, inside)
                row = {"from": points[inside].min(), "to": points[inside].max(), "arm": written.given[inside][0]}
                rows.append(row | {"share": group.share} | group.lead(score.above, score.below).named("lead"))
    return pd.DataFrame(rows, columns=["from", "to", "arm", "share", "lead", "lead_low", "lead_high"])


def by_leaf(expectation: Expectation, written: Written) -> pd.DataFrame:
    """For a tree, a row per leaf: its `path`, `arm`, `share` and expected `lead`, the largest first.

    Of two arms, the lead is that of treating. Of more, it is that of the leaf's arm over the next best.
    """
    tree, arms, rows = written.criteria, range(expectation.cohort.arm_count), []
    assert not isinstance(tree, Points)
    for path, arm, members in leaves_of(tree, written.covariates.values):
        group = Group(expectation, members)
        next_best = max((other for other in arms if other != arm), key=group.expected["nmb"][0].__getitem__)
        lead = group.lead(arm, next_best) if len(arms) > 2 else group.lead(1, REFERENCE)
        rows.append({"path": path, "arm": arm, "share": group.share} | lead.named("lead"))
    return pd.DataFrame(rows).sort_values("lead", ascending=False, kind="stable", ignore_index=True)
