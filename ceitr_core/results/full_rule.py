"""The paper's results for the rule that was learned: its treated proportion, mean NMB and variable importance."""

from collections.abc import Sequence

import pandas as pd

from ceitr_core.common import Progress, part_of, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.evaluation.heterogeneity import Heterogeneity, heterogeneity
from ceitr_core.evaluation.importance import importance
from ceitr_core.evaluation.treated_proportion import Relearned, relearn, share_interval
from ceitr_core.policy.advice import appraise
from ceitr_core.policy.options import MEASURES
from ceitr_core.policy.strategies import REFERENCE, RULE, arms_in_order
from ceitr_core.policy.sweep import sweep, with_bands, wtps_between
from ceitr_core.settings import calculation


class FullRule:
    """Attributes:
    appraisal: The final rule under the posterior, and its check. The advice starts from this.
    comparison: The arms and the folds' rules, on held-out patients.
    kept: The results that depend on the scores and on the settings' `calculation`, and so outlast any wording.
    """

    def __init__(self, expectation: Expectation) -> None:
        self.expectation, self.held_out = expectation, expectation.held_out
        self.appraisal = appraise(expectation)
        self.comparison = self.appraisal.held_out
        self.kept = self.held_out.crossfit.scored.kept.under(calculation(self.held_out.settings))

    def relearned(self, progress: Progress = silent) -> Relearned:
        return self.kept("relearned", lambda: relearn(self.held_out, progress))

    def share(self, arms: Sequence[int], progress: Progress = silent) -> Estimate:
        """The share of patients to whom the rule gives one of `arms`."""
        return share_interval(self.comparison.shares, self.relearned(progress).shares(), arms)

    def treated_share(self, progress: Progress = silent) -> Estimate:
        return self.share(self.comparison.arms[1:], progress)

    def strategies(self, share_intervals: bool, progress: Progress = silent) -> pd.DataFrame:
        """A row for the rule and for each arm (`Analysis.strategies` lists the columns)."""
        comparison, can_tailor, rows = self.comparison, self.held_out.crossfit.trainer.can_tailor, []
        for strategy in [RULE] * can_tailor + arms_in_order(len(comparison.arms)):
            arms = comparison.arms[1:] if strategy == RULE else [strategy]
            share = Estimate(float(comparison.shares[list(arms)].sum()))
            if share_intervals and can_tailor:
                share = self.share(arms, progress)
            treated = share if strategy == RULE else Estimate(float(strategy != REFERENCE))
            row = {"strategy": comparison.names[strategy], **treated.named("treated_share")}
            for measure in MEASURES:
                row |= comparison.mean(measure, strategy).named(measure)
            rows.append(row | share.named("share"))
        return pd.DataFrame(rows)

    def importance(self, progress: Progress = silent) -> pd.DataFrame:
        return self.kept("importance", lambda: importance(self.held_out, progress))

    def conditional_importance(self, progress: Progress = silent) -> pd.DataFrame | None:
        """None for a method that has no trees to make the grid."""
        if not self.held_out.settings.grows_trees:
            return None
        return self.kept("conditional", lambda: importance(self.held_out, progress, self.importance()))

    def sweep(
        self, low: float | None, high: float | None, share_intervals: bool = True, progress: Progress = silent
    ) -> pd.DataFrame:
        wtps = wtps_between(low, high, self.comparison.wtp)
        curves = sweep(self.held_out, wtps, part_of(progress, 0, 0.7 if share_intervals else 1))
        if not share_intervals:
            return curves
        return self.kept(("bands", *wtps), lambda: with_bands(curves, self.held_out, part_of(progress, 0.7, 1)))

    def heterogeneity(self) -> Heterogeneity:
        return self.kept("heterogeneity", lambda: heterogeneity(self.held_out))
