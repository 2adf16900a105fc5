"""Everything that the app and the report can show of one analysis, each part computed when first asked for."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ceitr_core.benefit.risks import Risk
from ceitr_core.cache import Part
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.held_values import shown_time
from ceitr_core.cohort.new_patients import rule_inputs
from ceitr_core.common import Array, InputError, Notice, Progress, part_of, silent
from ceitr_core.evaluation import diagnostics
from ceitr_core.evaluation.checks import check
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.evaluation.heterogeneity import Heterogeneity, heterogeneity
from ceitr_core.evaluation.importance import importance
from ceitr_core.evaluation.treated_proportion import Relearned, relearn, share_interval
from ceitr_core.files.reading import open_file
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.parallel import map_threads
from ceitr_core.policy.advice import Appraisal, appraise
from ceitr_core.policy.baseline_risk import ByRisk, by_risk
from ceitr_core.policy.budget import Allocation, Budget, allocate
from ceitr_core.policy.chosen_group import ChosenGroup
from ceitr_core.policy.conditions import conditions, price_change, withheld
from ceitr_core.policy.criteria_groups import advice_groups
from ceitr_core.policy.economics import acceptability, over_wtp
from ceitr_core.policy.fairness import Fairness, fairness
from ceitr_core.policy.harms import deaths_by_risk, survival_by_advice
from ceitr_core.policy.option_tables import options_table
from ceitr_core.policy.options import MEASURES, Options
from ceitr_core.policy.own_rules import OwnRule, own_rules
from ceitr_core.policy.price import break_even
from ceitr_core.policy.projected import fits
from ceitr_core.policy.recommender import Advice, Promise, Recommender
from ceitr_core.policy.saved_advice import SavedAdvice
from ceitr_core.policy.shareable import Shareable, rounded
from ceitr_core.policy.strategies import ARM, CRITERIA, REFERENCE, RULE, Strategy, arms_in_order, strategy_keys
from ceitr_core.policy.subgroups import subgroups
from ceitr_core.policy.sweep import default_range, grid, sweep, with_bands
from ceitr_core.policy.target import Target, from_file, from_means
from ceitr_core.policy.written import Written, advised_rule, criteria_check, firmness, folds_criteria, used_by, written
from ceitr_core.rules.certainty import TOO_CLOSE, class_names
from ceitr_core.rules.drafting import Criteria
from ceitr_core.setting_kinds import HeldFrame
from ceitr_core.settings import Settings

_PATIENTS_AT_ONCE = 5000


class Findings:
    """`settings` has every default filled in. `scored` is what was observed, with no tail or change of price.

    `warnings` are the `conditions`, which the headline states, and then the `cautions` about the data and the fit.
    `withheld` says why no advice can be given, if none can. `saved_rule` is the one that the settings name, as read.
    """

    def __init__(self, held_out: HeldOut, saved_rule: Recommender | None = None) -> None:
        self.held_out, self.scored = held_out, held_out.crossfit.scored.observed
        self.cohort: Cohort = held_out.cohort
        self.settings: Settings = _filled_in(held_out)
        self.cautions = list(check(held_out.crossfit, held_out.settings))
        self.expectation = Expectation(held_out)
        self.full_rule = appraise(self.expectation)
        self.comparison = self.full_rule.held_out
        self.lifetime = held_out.crossfit.scored.lifetime
        self.conditions = list(conditions(held_out, self.comparison))
        self.withheld = withheld(held_out)
        # What the user wrote or supplied is read now, so that a fault in it is refused at once.
        self.own = own_rules(self.expectation)
        self.groups = [ChosenGroup.of(text, self.expectation) for text in dict.fromkeys(self.settings.subgroup)]
        self.saved = SavedAdvice.of(saved_rule, self.expectation) if saved_rule else None
        self.target = self._target()
        self.cautions += [notice for each in (self.saved, self.target) if each for notice in each.notices]
        self.can_tailor: bool = held_out.crossfit.trainer.can_tailor
        self.keys = strategy_keys(self.cohort.arm_labels)

    @property
    def warnings(self) -> list[Notice]:
        return [*self.conditions, *self.cautions]

    def _target(self) -> Target | None:
        file, means = self.settings.target, self.settings.target_means
        if file is None:
            return self.scored.kept(("target", means), lambda: from_means(self.cohort, means)) if means else None
        held = file if isinstance(file, HeldFrame) else open_file(file)  # by its content, which may have changed
        return self.scored.kept(("target", held), lambda: from_file(self.cohort, getattr(held, "frame", held)))

    def kept(self, name: Hashable, compute: Callable[[], Part]) -> Part:
        """A result of this analysis, from the cache if it is there."""
        saved = self.saved and self.saved.expected.strategies[RULE].given.tobytes()  # its file may have been replaced
        return self.scored.kept((self.held_out.settings, saved, name), compute)

    def complete(self, progress: Progress = silent) -> None:
        """Compute what a lazy analysis leaves until it is asked for."""
        self.importance(part_of(progress, 0, 0.17))
        self.conditional_importance(part_of(progress, 0.17, 0.33))
        self.treated_share(part_of(progress, 0.33, 0.5))
        self.classes(part_of(progress, 0.5, 1))

    @cached_property
    def written(self) -> Written:
        return written(self.held_out, self.expectation)

    @cached_property
    def tailored(self) -> Appraisal | None:
        """The criteria or the full rule, whichever is advised. None if it is one arm, or if advice is withheld."""
        return None if self.withheld else advised_rule(self.full_rule, self.written, self.criteria_check)

    @property
    def form(self) -> str:
        """Whether the leading option is one arm, the written criteria or the full rule."""
        return self.tailored.expected.strategies[RULE].kind if self.tailored else ARM

    @cached_property
    def options(self) -> Options:
        """Each arm for everyone, then the advice if it tailors, then any saved advice and the user's own rules."""
        return self.comparison.arms_alone.with_rules_of(rule.expected for rule in self._rules)

    @cached_property
    def held_out_options(self) -> Options:
        """The same on held-out patients. Learned rules are then the folds' own."""
        return self.comparison.arms_alone.with_rules_of(rule.held_out for rule in self._rules)

    @cached_property
    def _rules(self) -> list[Appraisal | SavedAdvice | OwnRule]:
        """Without any that gives every patient the same arm as an earlier option, whose probability it would halve."""
        distinct, strategies = [], list(self.comparison.arms_alone.strategies)
        for rule in filter(None, (self.tailored, self.saved, *self.own)):
            if not any(map(rule.expected.strategies[RULE].agrees_with, strategies)):
                distinct.append(rule)
                strategies.append(rule.expected.strategies[RULE])
        return distinct

    def option_of(self, rule: SavedAdvice | OwnRule) -> int:
        """The option that stands for a rule: its own, or an earlier one that gives every patient the same arm."""
        return [*map(rule.expected.strategies[RULE].agrees_with, self.options.strategies)].index(True)

    @property
    def leading(self) -> int:
        """The option that views lead with: the advice or, if that is withheld, the best arm."""
        return self.cohort.arm_count if self.tailored else self.comparison.best_arm

    @property
    def advice(self) -> Strategy | None:
        return None if self.withheld else self.options.strategies[self.leading]

    @property
    def probability_of_gain(self) -> float:
        """That a rule beats the best single arm; or that an arm beats every other."""
        if self.tailored:
            return self.tailored.expected.probability
        return float(acceptability(self.options.arms_alone)[self.leading])

    def options_table(self) -> pd.DataFrame:
        return options_table(self.options, self.held_out_options, self.advice)

    def options_in_full(self) -> pd.DataFrame:
        """With each option's break-even price, and the added rules that it stands for."""
        rows, options = [], self.options
        for option, strategy in enumerate(options.strategies):
            added = [rule for rule in (self.saved, *self.own) if rule and self.option_of(rule) == option]
            names = [rule.expected.names[RULE] for rule in added]
            priced = break_even(self.held_out, options, option, strategy.main_arm)
            row = {f"break_even_{name}": value for name, value in priced.items() if name != "rival"}
            row["same_as"] = tuple(name for name in names if name != strategy.name)
            row["undecided"] = next((rule.undecided for rule in self.own if rule.expected.rules[0] is strategy), 0)
            rows.append(row)
        return self.options_table().join(pd.DataFrame(rows))

    def over_wtp(self, low: float | None, high: float | None) -> pd.DataFrame:
        return over_wtp(self.options, self._wtps(low, high))

    def advice_groups(self) -> pd.DataFrame:
        """Empty unless the advice tailors."""
        if not self.tailored:
            return pd.DataFrame()
        return advice_groups(self.expectation, self.options.strategies[self.leading], self.comparison)

    @cached_property
    def fairness(self) -> Fairness | None:
        return fairness(self.expectation, self.written, self.form, self.importance)

    def criteria_check(self) -> Options:
        return self.kept("criteria check", lambda: criteria_check(self.held_out, self._folds_criteria))

    @cached_property
    def _folds_criteria(self) -> list[Criteria]:
        return folds_criteria(self.held_out, self.written.barred)

    def criteria_items(self) -> pd.DataFrame:
        return firmness(self.written, self._folds_criteria)

    @property
    def groups_shown(self) -> Array:
        """Each patient's arm by the advice if it tailors, or else by the written criteria."""
        return self.options.strategies[self.leading].given if self.tailored else self.written.given

    @property
    def risks(self) -> tuple[Risk, ...]:
        """The causes and periods of death that the benefit model tells apart."""
        return self.held_out.crossfit.modeller().fitted(self.held_out.crossfit.final).risks

    def survival_by_advice(self) -> pd.DataFrame:
        return survival_by_advice(self.scored, self.groups_shown)

    def deaths_by_risk(self) -> pd.DataFrame:
        return deaths_by_risk(self.scored, self.groups_shown, self.risks)

    def recommender(self) -> Recommender:
        """The advice and the final rule, with all that applying them to new patients needs."""
        shareable, criteria = Shareable(self.cohort, self.written.covariates), self.written.criteria
        rule, posterior = shareable.rule(self.held_out.final_rule), shareable.posterior(self.expectation.posterior())
        advice = Advice(self.form, None if self.tailored else self.leading)
        if self.withheld:
            advice = Advice(None, withheld=self.withheld)
        promise = None if self.withheld else self._promise()
        cohort, settings = self.cohort, self.settings
        return Recommender(
            advice,
            rule,
            rule_inputs(cohort),
            cohort.roles.id or None,
            settings.currency.strip(),
            str(settings.effect_unit),
            str(settings.method),
            cohort.arm_labels,
            tuple(self.conditions),
            settings.label,
            settings.arm_label,
            posterior,
            criteria,
            promise,
        )

    @property
    def shown_horizon(self) -> float | None:
        """The horizon, rounded if the data set it at one patient's follow-up."""
        horizon = self.settings.horizon
        return horizon if horizon in (None, self.held_out.settings.horizon) else shown_time(self.cohort, horizon or 0)

    def _promise(self) -> Promise:
        options, settings = self.options, self.settings
        return Promise(
            len(self.cohort),
            rounded(options.strategies[self.leading].treated_share),
            options.rival_arm(self.leading),
            rounded(options.lead(self.leading)),
            self.shown_horizon,
            (settings.discount_cost, settings.discount_effect),
            settings.severity_weight,
            self.cohort.fingerprint,
        )

    def _final(self, progress: Progress = silent) -> pd.DataFrame:
        """The advice and the full rule's recommendation, for the study's own patients."""

        def applied() -> pd.DataFrame:
            step = "Advising each patient"
            progress(0.0, step)
            recommender, values = self.recommender(), self.held_out.crossfit.trainer.values
            blocks = np.array_split(values, -(-len(values) // _PATIENTS_AT_ONCE))
            tables = map_threads(
                lambda some: recommender.advise(some).join(recommender.by_full_rule(some)),
                blocks,
                self.settings.jobs,
                progress,
                step,
            )
            return pd.concat(tables, ignore_index=True)

        return self.kept("final", applied)

    def classes(self, progress: Progress = silent) -> pd.DataFrame:
        """A row per class: its `patients`, and their `share` of the population. The doubtful come in the middle."""
        called, (reference, *others, close) = (
            self._final(progress)["full_rule_class"],
            class_names(self.cohort.arm_labels),
        )
        rows = [
            {
                "class": name,
                "patients": int((called == name).sum()),
                "share": float(self.cohort.mean((called == name).to_numpy())),
            }
            for name in (*others, close, reference)
        ]
        return pd.DataFrame(rows)

    def overruled(self) -> int:
        """The patients whose class is clear, and to whom the advice gives another arm than the full rule does."""
        final = self._final()
        is_clear = final["full_rule_class"] != class_names(self.cohort.arm_labels)[TOO_CLOSE]
        return int((is_clear & final["full_rule_class"].notna() & (final["advice"] != final["full_rule"])).sum())

    def patients(self) -> pd.DataFrame:
        final = self._final()
        columns: dict[str, object] = dict(final[["advice", "advice_arm", "outside_range", "full_rule"]])
        columns |= {"full_rule_cv": self.held_out.arm}
        if self.cohort.roles.arms or self.cohort.arm_count > 2:
            labels = np.array(self.cohort.arm_labels, dtype=object)
            columns |= {"full_rule_arm": labels[final["full_rule"]], "full_rule_arm_cv": labels[self.held_out.arm]}
        return self.by_patient(**columns, **final.filter(regex="^full_rule_(benefit|class|probability|criteria)"))

    def by_patient(self, **columns: object) -> pd.DataFrame:
        """Ids and per-patient columns, in the order of the user's file."""
        table = pd.DataFrame({"id": self.cohort.given_ids, **columns})
        return self.marked(table.iloc[np.argsort(self.cohort.file_position)].reset_index(drop=True))

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table to save, with a column that says so if the price was changed."""
        changed = price_change(self.cohort, self.settings)
        return table.assign(price_changed=changed) if changed else table

    def relearned(self, progress: Progress = silent) -> Relearned:
        return self.kept("relearned", lambda: relearn(self.held_out, progress))

    def share(self, arms: Sequence[int], progress: Progress = silent) -> Estimate:
        """The share of patients to whom the rule gives one of `arms`."""
        return share_interval(self.comparison.shares, self.relearned(progress).shares(), arms)

    def treated_share(self, progress: Progress = silent) -> Estimate:
        return self.share(self.comparison.arms[1:], progress)

    def strategies(self, share_intervals: bool, progress: Progress = silent) -> pd.DataFrame:
        comparison, rows = self.comparison, []
        for strategy in [RULE] * self.can_tailor + arms_in_order(self.cohort.arm_count):
            arms = comparison.arms[1:] if strategy == RULE else [strategy]
            share = Estimate(float(comparison.shares[list(arms)].sum()))
            if share_intervals and self.can_tailor:
                share = self.share(arms, progress)
            treated = share if strategy == RULE else Estimate(float(strategy != REFERENCE))
            row = {"strategy": self.keys[strategy], **treated.named("treated_share")}
            for measure in MEASURES:
                row |= comparison.mean(measure, strategy).named(measure)
            rows.append(row | share.named("share"))
        return pd.DataFrame(rows)

    def allocation(self, budget: Budget) -> Allocation:
        check = self.held_out_options.only([*self.comparison.arms, self.leading])
        advised = self.options.strategies[self.leading].given
        return self.kept(("budget", budget), lambda: allocate(self.expectation, advised, check, budget))

    def patients_within(self, budget: Budget) -> pd.DataFrame:
        arm = self.allocation(budget).arm
        labels = np.array(self.cohort.arm_labels, dtype=object)
        return self.by_patient(treated_within_budget=(arm > 0).astype(int), arm=labels[arm])

    def importance(self, progress: Progress = silent) -> pd.DataFrame:
        return self.kept("importance", lambda: importance(self.held_out, progress))

    def conditional_importance(self, progress: Progress = silent) -> pd.DataFrame | None:
        """None for a method that has no trees to make the grid."""
        if not self.settings.grows_trees:
            return None
        return self.kept("conditional", lambda: importance(self.held_out, progress, self.importance()))

    def importance_table(self, conditional: bool = False, progress: Progress = silent) -> pd.DataFrame:
        table = self.conditional_importance(progress) if conditional else self.importance(progress)
        if table is None:
            raise InputError(f"Conditional importance needs a forest or a tree, and {self.settings.method} is neither.")
        asked = used_by(self.written.criteria, self.written.covariates) if self.form == CRITERIA else []
        return table.assign(in_criteria=table.index.isin(asked)).reset_index()

    def sweep(
        self, low: float | None, high: float | None, share_intervals: bool = True, progress: Progress = silent
    ) -> pd.DataFrame:
        wtps = self._wtps(low, high)
        curves = sweep(self.held_out, wtps, part_of(progress, 0, 0.7 if share_intervals else 1))
        if not share_intervals:
            return curves
        return self.kept(("bands", *wtps), lambda: with_bands(curves, self.held_out, part_of(progress, 0.7, 1)))

    def _wtps(self, low: float | None, high: float | None) -> list[float]:
        usual_low, usual_high = default_range(self.settings.wtp)
        return grid(usual_low if low is None else low, usual_high if high is None else high, self.settings.wtp)

    def heterogeneity(self) -> Heterogeneity:
        return self.kept("heterogeneity", lambda: heterogeneity(self.held_out))

    def subgroups(self, name: str, progress: Progress = silent) -> pd.DataFrame:
        return self.kept(("subgroups", name), lambda: subgroups(self.expectation, name, self.relearned(progress)))

    def by_risk(self) -> ByRisk | None:
        values, arm = self.held_out.crossfit.trainer.values, self.comparison.contest[0]
        return self.kept("by risk", lambda: by_risk(self.expectation, values, arm))

    def survival(self) -> pd.DataFrame:
        return self.kept("survival", lambda: diagnostics.survival(self.scored))

    def cumulative_cost(self) -> pd.DataFrame:
        return self.kept("cumulative cost", lambda: diagnostics.cumulative_cost(self.held_out))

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
    edges, lifetime = held_out.edges, held_out.crossfit.scored.lifetime
    regular = np.allclose(np.diff(edges)[:-1], edges[1])
    return replace(
        settings,
        horizon=lifetime.tail.projector.horizon if lifetime else edges[-1],
        width=edges[1] if regular else None,
    )
