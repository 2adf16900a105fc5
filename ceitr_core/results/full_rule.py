"""The paper's results for the rule that was learned: its treated proportion, mean NMB and variable importance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import pandas as pd

from ceitr_core.common import Progress, part_of, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.evaluation.heterogeneity import Heterogeneity, heterogeneity
from ceitr_core.evaluation.importance import importance
from ceitr_core.evaluation.treated_proportion import Relearned, relearn, share_interval
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.options import MEASURES, Options, compare
from ceitr_core.policy.strategies import REFERENCE, RULE, arms_in_order
from ceitr_core.policy.sweep import sweep, with_bands, wtps_between
from ceitr_core.settings import OF_THE_CRITERIA, Settings, calculation


class FullRule:
    """Its forests are grown when a result first needs them, so a new WTP or price need not wait for them.

    Attributes:
        kept: The results that depend on the scores and on the settings' `calculation`, and so outlast any wording.
    """

    def __init__(self, held_out: HeldOut) -> None:
        self._held_out = held_out
        settings = replace(held_out.settings, **{name: getattr(Settings, name) for name in OF_THE_CRITERIA})
        self.kept = held_out.crossfit.scored.kept.under(calculation(settings))

    @cached_property
    def held_out(self) -> HeldOut:
        self._held_out.crossfit.prepare([self._held_out.grown_at])
        return self._held_out

    @cached_property
    def expectation(self) -> Expectation:
        return Expectation(self.held_out)

    @cached_property
    def comparison(self) -> Options:
        """The arms and the folds' rules, on held-out patients."""
        return compare(self.held_out)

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
