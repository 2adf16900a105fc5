"""One analysis, as the app and the report take it: its `Decision`, its `FullRule`, and what describes the study."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.benefit.risks import Risk
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.held_values import shown_time
from ceitr_core.common import Array, InputError, Notice, Progress, silent
from ceitr_core.evaluation import diagnostics
from ceitr_core.evaluation.checks import check, check_review
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.evaluation.landmarks import landmarks
from ceitr_core.files.reading import open_file
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.baseline_risk import ByRisk, by_risk
from ceitr_core.policy.breakdown import breakdown
from ceitr_core.policy.chosen_group import ChosenGroup
from ceitr_core.policy.conditions import conditions, price_change
from ceitr_core.policy.groups import Group
from ceitr_core.policy.harms import deaths_by_risk, survival_by_advice
from ceitr_core.policy.projected import fits
from ceitr_core.policy.recommender import Recommender
from ceitr_core.policy.subgroups import subgroups
from ceitr_core.policy.target import Target, from_file, from_means
from ceitr_core.policy.under_plan import GroupUnderPlan
from ceitr_core.results.decision import Decision
from ceitr_core.results.evidence import Evidence
from ceitr_core.results.full_rule import FullRule
from ceitr_core.setting_kinds import HeldFrame
from ceitr_core.settings import Settings


class Findings:
    """Attributes:
    settings: With every default filled in.
    scored: What was observed, with no tail or change of price.
    expectation: Its forest is that of the WTP for which the criteria are written, so no other WTP moves its draws.
    study_arms: Each arm for all of the study's patients. The decision's are for the target, if there is one.
    conditions, cautions: What the headline must state; and the warnings about the data and the fit.
    groups, target: The subgroups and the patients that the user asked about. They are read at once, so that a fault
        in one is refused at once.
    """

    def __init__(self, held_out: HeldOut, saved_rule: Recommender | None = None) -> None:
        self.held_out, self.scored = held_out, held_out.crossfit.scored.observed
        self.cohort: Cohort = held_out.cohort
        self.settings: Settings = _filled_in(held_out)
        self.lifetime = held_out.crossfit.scored.lifetime
        self.can_tailor: bool = held_out.crossfit.trainer.can_tailor
        self.cautions = list(check(held_out.crossfit, held_out.settings))
        self.expectation = Expectation(held_out.at(held_out.settings.wtp, held_out.settings.criteria_wtp))
        self.target = self._target()
        self.evidence = Evidence(held_out, self.target, saved_rule)
        self.decision, self.full_rule = Decision(self.evidence, held_out.settings.wtp), FullRule(held_out)
        self.study_arms = replace(self.evidence.study.arms, wtp=held_out.settings.wtp)
        self.conditions = list(conditions(held_out, self.study_arms))
        self.groups = [
            ChosenGroup.of(text, self.expectation, self.group) for text in dict.fromkeys(self.settings.subgroup)
        ]
        self.cautions += [notice for each in (self.evidence.saved, self.target) if each for notice in each.notices]
        if self.evidence.at_review and self.cohort.roles.continued:
            self.cautions += check_review(self.evidence.at_review.second)

    @property
    def warnings(self) -> list[Notice]:
        return [*self.conditions, *self.cautions]

    def group(self, expectation: Expectation, members: Array) -> Group:
        """If the advice has a review, a subgroup's figures count it."""
        if self.decision.reviews:
            return GroupUnderPlan(expectation, members, self.decision.adviser.population.held_out)
        return Group(expectation, members)

    def _target(self) -> Target | None:
        file, means = self.settings.target, self.settings.target_means
        if file is None:
            return self.scored.kept(("target", means), lambda: from_means(self.cohort, means)) if means else None
        held = file if isinstance(file, HeldFrame) else open_file(file)  # by its content, which may have changed
        return self.scored.kept(("target", held), lambda: from_file(self.cohort, getattr(held, "frame", held)))

    @property
    def risks(self) -> tuple[Risk, ...]:
        """The causes and periods of death that the benefit model tells apart."""
        return self.held_out.crossfit.modeller().fitted(self.held_out.crossfit.final).risks

    @property
    def arms_by_criteria(self) -> Array:
        """Each of the study's patients' arm under `Decision.cut_off`."""
        return self.decision.cut_off[self.decision.written.group]

    def survival_by_advice(self) -> pd.DataFrame:
        return survival_by_advice(self.scored, self.arms_by_criteria)

    def deaths_by_risk(self) -> pd.DataFrame:
        return deaths_by_risk(self.scored, self.arms_by_criteria, self.risks)

    @property
    def shown_horizon(self) -> float | None:
        """The horizon, rounded if the data set it at one patient's follow-up."""
        horizon = self.settings.horizon
        return horizon if horizon in (None, self.held_out.settings.horizon) else shown_time(self.cohort, horizon or 0)

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table to save, with a column that says so if the price was changed."""
        changed = price_change(self.cohort, self.settings)
        return table.assign(price_changed=changed) if changed else table

    def importance_table(self, conditional: bool = False, progress: Progress = silent) -> pd.DataFrame:
        table = (self.full_rule.conditional_importance if conditional else self.full_rule.importance)(progress)
        if table is None:
            raise InputError(f"Conditional importance needs a forest or a tree, and {self.settings.method} is neither.")
        return table.assign(in_criteria=table.index.isin(self.decision.asks)).reset_index()

    def subgroups(self, name: str, progress: Progress = silent) -> pd.DataFrame:
        rule = self.full_rule
        return self.decision.kept(
            ("subgroups", name), lambda: subgroups(self.expectation, name, rule.relearned(progress), self.group)
        )

    def by_risk(self) -> ByRisk | None:
        values, arm = self.held_out.crossfit.trainer.values, self.decision.treatment
        return self.decision.kept(("by risk", arm), lambda: by_risk(self.expectation, values, arm))

    def survival(self) -> pd.DataFrame:
        return self.scored.kept("survival", lambda: diagnostics.survival(self.scored))

    def cumulative_cost(self) -> pd.DataFrame:
        return self.full_rule.kept("cumulative cost", lambda: diagnostics.cumulative_cost(self.held_out))

    def landmarks(self) -> pd.DataFrame:
        if not self.cohort.has_follow_up:
            raise InputError("These data have no follow-up time. Name it with --time and --event.")
        unpriced = self.held_out.crossfit.unpriced
        return unpriced.kept("landmarks", lambda: landmarks(unpriced)).copy()

    def breakdown(self) -> pd.DataFrame:
        crossfit = self.held_out.crossfit
        return crossfit.scored.kept("breakdown", lambda: breakdown(crossfit)).copy()

    def survival_fits(self) -> pd.DataFrame:
        if self.lifetime is None:
            raise InputError("Nothing was extrapolated. Set --extrapolate, and a --horizon past the end of follow-up.")
        return fits(self.held_out, self.lifetime)


def _filled_in(held_out: HeldOut) -> Settings:
    settings, cohort = held_out.settings, held_out.cohort
    labels = cohort.labels_with(settings.label)
    settings = replace(settings, effect_unit=settings.effect_unit or cohort.effect_unit, label=labels)
    if cohort.untimed:
        return replace(settings, width=None)
    edges = held_out.edges
    regular = np.allclose(np.diff(edges)[:-1], edges[1])
    return replace(
        settings,
        horizon=held_out.crossfit.horizon,
        width=edges[1] if regular else None,
    )
