"""Everything that the app and the report can show of one analysis, each part computed when first asked for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Notice, Progress, silent
from ceitr_core.evaluation import diagnostics
from ceitr_core.evaluation.checks import check
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.heterogeneity import Heterogeneity, heterogeneity
from ceitr_core.evaluation.importance import importance
from ceitr_core.evaluation.memo import Memo
from ceitr_core.evaluation.share import Relearned, relearn
from ceitr_core.policy.alternatives import Alternative, other_methods, other_settings, try_alternatives
from ceitr_core.policy.short_rule import ShortRule, short_rule
from ceitr_core.policy.strategies import compare
from ceitr_core.policy.subgroups import subgroups
from ceitr_core.policy.sweep import grid, sweep
from ceitr_core.rules.rule import Rule
from ceitr_core.settings import Settings


class Findings:
    """`settings` has every default filled in."""

    def __init__(self, held_out: HeldOut) -> None:
        self.held_out, self.scoring = held_out, held_out.crossfit.scoring
        self.cohort: Cohort = held_out.crossfit.cohort
        self.settings: Settings = _filled_in(held_out)
        self.warnings: list[Notice] = check(held_out.crossfit, held_out.settings)
        self.comparison = compare(held_out)
        self.can_tailor: bool = held_out.crossfit.trainer.can_tailor
        self.memo = Memo(30)

    def rule(self) -> Rule:
        """The final rule, learned from everyone."""
        crossfit, settings = self.held_out.crossfit, self.settings
        return self.memo.get("rule", lambda: crossfit.learn(len(crossfit.folds), settings.wtp, settings.trees))

    def patients(self) -> pd.DataFrame:
        benefit = self.memo.get("benefit", lambda: self.rule().benefit(self.held_out.crossfit.trainer.values))
        return self.by_patient(
            recommend=(benefit > 0).astype(int),
            recommend_cv=self.held_out.treated.astype(int),
            benefit=benefit,
        )

    def by_patient(self, **columns: object) -> pd.DataFrame:
        """Ids and per-patient columns, in the order of the user's file."""
        table = pd.DataFrame({"id": self.cohort.ids, **columns})
        return table.iloc[np.argsort(self.cohort.file_position)].reset_index(drop=True)

    def relearned(self, progress: Progress = silent) -> Relearned:
        return relearn(self.held_out.crossfit, self.settings, progress)

    def treated_share(self, progress: Progress = silent) -> Estimate:
        return self.memo.get("share", lambda: self.relearned(progress).interval(self.comparison.treated_share))

    def importance(self, progress: Progress = silent) -> pd.DataFrame:
        return self.memo.get("importance", lambda: importance(self.held_out, progress))

    def conditional_importance(self, progress: Progress = silent) -> pd.DataFrame | None:
        """None for a method that has no trees to make the grid."""
        if self.settings.learner not in ("CRF", "DT"):
            return None
        return self.memo.get("conditional", lambda: importance(self.held_out, progress, self.importance()))

    def sweep(self, low: float, high: float, bands: bool, progress: Progress = silent) -> pd.DataFrame:
        wtps = grid(low, high, self.settings.wtp)
        return self.memo.get(("sweep", low, high, bands), lambda: sweep(self.held_out, wtps, bands, progress))

    def short_rule(self, depth: int) -> ShortRule:
        return self.memo.get(("short", depth), lambda: short_rule(self.held_out, self.rule(), depth))

    def heterogeneity(self) -> Heterogeneity:
        return self.memo.get("heterogeneity", lambda: heterogeneity(self.held_out))

    def subgroups(self, name: str, progress: Progress = silent) -> pd.DataFrame:
        return self.memo.get(("subgroups", name), lambda: subgroups(self.held_out, name, self.relearned(progress)))

    def survival(self) -> pd.DataFrame:
        return self.memo.get("survival", lambda: diagnostics.survival(self.scoring))

    def cumulative_cost(self) -> pd.DataFrame:
        return self.memo.get("cumulative cost", lambda: diagnostics.cumulative_cost(self.held_out))

    def other_settings(self, progress: Progress = silent) -> list[Alternative]:
        variants = other_settings(self.held_out)
        return self.memo.get("settings", lambda: try_alternatives(self.held_out, variants, progress))

    def other_methods(self, progress: Progress = silent) -> list[Alternative]:
        variants = other_methods(self.held_out.settings)
        return self.memo.get("methods", lambda: try_alternatives(self.held_out, variants, progress))


def _filled_in(held_out: HeldOut) -> Settings:
    settings, cohort = held_out.settings, held_out.crossfit.cohort
    settings = replace(settings, effect_unit=settings.effect_unit or cohort.effect_unit)
    if cohort.untimed:
        return replace(settings, width=None)
    edges = held_out.crossfit.scoring.scorer.parts.edges
    regular = np.allclose(np.diff(edges)[:-1], edges[1])
    return replace(settings, horizon=edges[-1], width=edges[1] if regular else None)
