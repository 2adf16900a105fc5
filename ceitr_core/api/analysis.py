"""`analyze`: from a cohort and settings to a rule and an honest account of its worth."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ceitr_core.cohort.arms import check_arm_names
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import ChoiceNeeded, InputError, Progress, part_of, silent
from ceitr_core.detect.defaults import with_defaults
from ceitr_core.detect.study_question import left_open
from ceitr_core.detect.tested_covariates import likely_to_hang
from ceitr_core.files.data_files import as_upload
from ceitr_core.files.reading import Source, paths_of
from ceitr_core.files.table import quoted
from ceitr_core.fitting.crossfit import cross_fit
from ceitr_core.funder.budget_impact import budget_impact
from ceitr_core.funder.further_trial import further_trial
from ceitr_core.funder.highest_price import highest_prices
from ceitr_core.funder.second_study import promise_kept
from ceitr_core.parallel import limit_library_threads
from ceitr_core.policy.budget import Budget
from ceitr_core.policy.chosen_group import ChosenGroup, inside_and_outside
from ceitr_core.policy.option_tables import draws_table
from ceitr_core.policy.strategies import strategy_keys
from ceitr_core.policy.written import ready_to_advise
from ceitr_core.results.curves import over_wtp, switches_table
from ceitr_core.results.findings import Findings
from ceitr_core.results.inputs import evppi_table, inputs_table
from ceitr_core.results.patients import classes, patients, recommender
from ceitr_core.saved.rule_file import read_rule
from ceitr_core.sensitivity import confounding, not_at_random, one_way
from ceitr_core.sensitivity import scenarios as named_scenarios
from ceitr_core.sensitivity.other_reading import compare_readings
from ceitr_core.settings import FILE_SETTINGS, Settings
from ceitr_core.summary import summary
from ceitr_core.wording.budgets import budget_table

if TYPE_CHECKING:
    import plotly.graph_objects as go


class Analysis:
    """The result of `analyze`. In a notebook, it shows its headline.

    With a target, the decision is about the target's patients.

    Its methods return tidy DataFrames, which are yours to change. A figure `x` has its 95% interval in `x_low` and
    `x_high`. Money is in the data's currency, and figures are per patient and discounted unless a method says
    otherwise. One arm for everyone is named "treat_all" or "treat_none" if there are two arms, or else by its label.
    The `option` named "rule" is the advice. In the paper's results, the `strategy` named "rule" is the full rule.

    Attributes:
        cohort: The patients.
        settings: With every default filled in.

    Examples:
        The examples of the methods use this analysis.

        >>> from ceitr_core import Settings, analyze, load_cohort
        >>> cohort = load_cohort("sample_data/synthetic_four_arm_trial.csv", arms="all")
        >>> analysis = analyze(cohort, Settings(wtp=50_000, trees=100, refits=40))
        >>> analysis.settings.horizon
        10.0
    """

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.cohort: Cohort = findings.cohort
        self.settings: Settings = findings.settings

    def __repr__(self) -> str:
        return f"<Analysis: {self.settings.method} on {self.cohort.description}>"

    def _repr_html_(self) -> str:
        from ceitr_core.reporting.notebook import as_html  # Plotly is slow to load, and scripts seldom draw

        return as_html(self._findings)

    def summary(self) -> dict[str, Any]:
        """The results as plain values: the content of summary.json (docs/reference.md).

        Examples:
            >>> analysis.summary()["recommendation"]["expected_gain"]["low"] > 0
            True
        """
        return summary(self._findings)

    def options(self) -> pd.DataFrame:
        """The fully incremental analysis: a row per `option`, of which one is `advised`.

        Its `kind` is "arm", "advice" (named "rule", if the advice tailors), "saved" or "own". `cost`, `effect`, `nmb`
        and `net_health_benefit` are expected values, and `incremental_nmb` is over the reference. `status` is
        "frontier", "dominated" or "extendedly dominated". On the frontier, `extra_cost`, `extra_effect` and `icer` are
        `against` the option before; `pairwise_icer` is against the reference. `probability` is that of being the best
        option. `gain` is the NMB over the best other single arm, and `held_out_gain` the check on it that assumes no
        model. If the advice is withheld, none is advised.

        A rule that gives every patient the same arm as an earlier option has no row: that option names it in
        `same_as`. `undecided` counts the patients for whom a blank left a rule of your own open. They count as not
        meeting it.

        Examples:
            >>> analysis.options().query("advised")["option"].item()
            'rule'
        """
        return self._findings.decision.table_in_full()

    def draws(self) -> pd.DataFrame:
        """The probabilistic analysis: a row per `draw` and `option`, with its mean `cost`, `effect` and `nmb`.

        Examples:
            >>> analysis.draws().pivot(index="draw", columns="option", values="cost").shape
            (1000, 5)
        """
        return draws_table(self._findings.decision.options)

    def acceptability(self, low: float | None = None, high: float | None = None) -> pd.DataFrame:
        """The CEAC: a row per `wtp` and `option` there, with its `nmb` and `probability` of being the best.

        They are the figures of `options` at that WTP under the same criteria, so "rule" has a row only where it is
        `advised`. `best` marks the highest NMB, and `evpi` is the same for every option. The values run from `low` to
        `high`, by default from 0 to about twice the current one, and include the `switches`.

        Examples:
            >>> float(analysis.acceptability().query("wtp == 50_000")["probability"].sum().round(9))
            1.0
        """
        return over_wtp(self._findings.decision, low, high)

    def switches(self) -> pd.DataFrame:
        """A row per `wtp` at which the advice changes, with the `treated_share` from there on, and that just below.

        Examples:
            >>> analysis.switches()["wtp"].is_monotonic_increasing
            True
        """
        return switches_table(self._findings.decision)

    def groups(self) -> pd.DataFrame:
        """A row per `group` of the criteria and `arm` but the reference, with its `share` and the `advised` arm.

        `cost`, `effect`, `nmb`, `verdict` and `icer` are as in `subgroup`. `highest_price` is the `Settings.extra_cost`
        at which the arm breaks even with the best other for that group, if `Settings.written_for` holds the criteria.
        If the covariates are not shown to matter and the advice is one arm, the only group is "Everyone".

        Examples:
            >>> float(analysis.groups().query("arm == 'Drug'")["share"].sum().round(9))
            1.0
        """
        return self._findings.decision.groups_table()

    def highest_prices(self) -> pd.DataFrame:
        """The `highest_price` of `groups`, and then of "Everyone". `highest_yearly_price` is the same if it is yearly.

        Examples:
            >>> analysis.highest_prices()["group"].iloc[-1]
            'Everyone'
        """
        return highest_prices(self._findings).copy()

    def criteria_lengths(self) -> pd.DataFrame:
        """What simplicity costs: a row per number of `conditions`, with the `form` of the best such criteria.

        `share_kept` is their share of the full rule's predicted gain, where they were written. One row is `chosen`.

        Examples:
            >>> int(analysis.criteria_lengths()["chosen"].sum())
            1
        """
        return self._findings.decision.written.by_length.reset_index(drop=True)

    def advice_groups(self) -> pd.DataFrame:
        """What an `arm` adds over the reference, `inside` the group that the advice gives it to, and outside them all.

        Each row has the group's `share`, and the figures of `subgroup`. The table is empty unless the advice tailors.

        Examples:
            >>> bool(analysis.advice_groups().query("inside")["nmb"].gt(0).all())
            True
        """
        return self._findings.decision.advice_groups()

    def criteria_items(self) -> pd.DataFrame:
        """How firm the written criteria are: for each `covariate`, the `folds` whose own include it, and their `share`.

        Examples:
            >>> analysis.criteria_items().columns.tolist()
            ['covariate', 'folds', 'share']
        """
        return self._findings.decision.written.firmness()

    def deaths_by_risk(self) -> pd.DataFrame:
        """The `deaths` and their cumulative `incidence`, by each `cause` and period that the benefit model tells apart.

        There are rows for each `arm` among the patients who are `advised` each arm, by the advice if it tailors or else
        by the written criteria. Arms are numbered as in `patients`.

        Examples:
            >>> bool(analysis.deaths_by_risk()["incidence"].between(0, 1).all())
            True
        """
        return self._findings.deaths_by_risk()

    def baseline_risk(self) -> pd.DataFrame:
        """The incremental `nmb` of each `arm` in bands of baseline `risk`. `kind` is "expected" or "held out".

        Risk is the probability of dying within follow-up under the reference arm or, if no covariate predicts death,
        the effect expected under that arm.

        Examples:
            >>> analysis.baseline_risk().query("kind == 'held out' and arm == 'Drug'").shape[0]
            4
        """
        found = self._findings.by_risk()
        if found is None:
            raise InputError("There is no baseline risk, because no covariate predicts death or the effect.")
        return found.table.copy()

    def patients(self) -> pd.DataFrame:
        """A row per patient, in the file's order, with `id` in the type that it came in.

        `advice` is the arm that the headline gives, as its place in `cohort.arm_labels` (of two, 1 treats), and
        `advice_arm` its name. Both are blank if the advice is withheld. `group` is one of `groups`.

        The other columns are not the advice. `full_rule` is the full rule's arm, and `full_rule_cv` that of a rule that
        never saw the patient. After `full_rule_`: `benefit` is the predicted net benefit of the best arm but the
        reference, over the reference; `probability` is that of its arm being the patient's best, and from 0.95 their
        `class` is clear; `criteria` is the arm by the criteria that were written from it. With several arms, `arm` and
        `arm_cv` give the labels, and `benefit_<label>` each arm's net benefit over the reference.

        Examples:
            >>> import pandas as pd
            >>> trial = pd.read_csv("sample_data/synthetic_four_arm_trial.csv")
            >>> len(trial.merge(analysis.patients(), on="id", suffixes=("", "_advised")))
            2000
        """
        return patients(self._findings)

    def classes(self, *, progress: Progress | None = None) -> pd.DataFrame:
        """A row per `class` that the full rule puts patients in: how many are in it, and their `share`.

        Examples:
            >>> analysis.classes()["class"].tolist()[-2:]
            ['too close to call', 'clearly Usual care']
        """
        return classes(self._findings, progress or silent)

    def strategies(self, *, share_intervals: bool = True, progress: Progress | None = None) -> pd.DataFrame:
        """The paper's results: a row per `strategy`, with its mean `nmb`, `cost` and `effect` on held-out patients.

        `treated_share` is the share that the strategy gives any arm but the reference. An arm's `share` is the
        share to whom the rule gives it. Their intervals need relearned rules, unless `share_intervals` is False.

        Examples:
            >>> analysis.strategies().sort_values("nmb")["strategy"].iloc[-1]
            'rule'
        """
        return self._findings.full_rule.strategies(share_intervals, progress or silent)

    def importance(self, *, conditional: bool = False, progress: Progress | None = None) -> pd.DataFrame:
        """A row per `covariate`, largest first: the net benefit lost if it is shuffled (`estimate`, `low`, `high`).

        It is the full rule's, and `in_criteria` marks those in the advised criteria. `conditional` shuffles a
        covariate only among patients alike in the covariates that go with it.

        Examples:
            >>> sorted(analysis.importance()["covariate"].head(2))
            ['biomarker', 'frail']
        """
        return self._findings.importance_table(conditional, progress or silent)

    def subgroups(self, covariate: str | None = None, *, progress: Progress | None = None) -> pd.DataFrame:
        """A row per `group` of a `covariate` (by default, of each) and `arm`; of two arms, only the treated one.

        The figures are those of `subgroup`, for giving the arm to the whole group. `probability` is that of the arm
        being best for the group, and from 0.95 its `class` is clear. `full_rule_share` is the share of the group to
        whom the full rule gives the arm. Groups of under 10 patients get no figures.

        Examples:
            >>> analysis.subgroups("frail")[["group", "arm"]].values.tolist()[:2]
            [['No', 'Usual care'], ['No', 'Combined']]
        """
        names = self.cohort.covariates.names
        if not names or covariate not in (None, *names):
            raise InputError(f"Subgroups need one of the covariates, which are: {quoted(names, 30) or 'none'}.")
        wanted = names if covariate is None else [covariate]
        return pd.concat([self._findings.subgroups(name, progress or silent) for name in wanted], ignore_index=True)

    def sweep(
        self,
        low: float | None = None,
        high: float | None = None,
        *,
        share_intervals: bool = True,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """The full rule, learned afresh at each willingness to pay, by default from 0 to about twice the current one.

        A row per `wtp` and `strategy`: its `nmb`, and whether the advice there is that arm, or tailors (`best`).
        For an arm, `share` is the share to whom the rule gives it and `gain` is the rule's gain over it.
        For the rule, they are the treated proportion and the gain over the best arm. `final_share` and `expected_gain`
        are the same for the final rule, under the posterior.

        Examples:
            >>> curves = analysis.sweep(0, 100_000, share_intervals=False)
            >>> curves.query("wtp == 0 and strategy == 'Usual care'")["share"].item() > 0.5
            True
        """
        table = self._findings.full_rule.sweep(low, high, share_intervals, progress or silent)
        decision, keys = self._findings.decision, strategy_keys(self.cohort.arm_labels)
        advised = {wtp: keys[decision.at(wtp).leading] for wtp in table["wtp"].unique().tolist()}
        return table.assign(best=table["strategy"] == table["wtp"].map(advised))

    def budget(self, population: float, budget: float | None = None, cap: float | None = None) -> pd.DataFrame:
        """What a limit buys, with a row for patients `chosen` by a cut-off on the criteria and one for a lottery.

        `cost`, `effect` and `nmb` are expected totals for the population, over giving everyone the reference, and
        `held_out_nmb` is the check. Spending stays within the limit in nine draws of ten. `criteria` says
        whom the cut-off treats.

        Args:
            population: The number of eligible patients.
            budget: The most extra spending, in all and over the horizon.
            cap: Or else the largest share that may be treated, such as 0.3.

        Examples:
            >>> bool(analysis.budget(10_000, cap=0.25)["treated_share"].round(9).le(0.25).all())
            True
        """
        return budget_table(self._findings, Budget(population, budget, cap))

    def target(self) -> pd.DataFrame:
        """`options`, which are for the patients of `Settings.target` or `target_means`. `best` marks the highest NMB.

        Examples:
            >>> from dataclasses import replace
            >>> frailer = replace(analysis.settings, target_means={"frail": 0.6})
            >>> int(analyze(cohort, frailer, reuse=analysis, lazy=True).target()["best"].sum())
            1
        """
        if self._findings.target is None:
            raise InputError("Describe your patients first, by a file (--target) or by their means (--target-means).")
        table = self._findings.decision.table()
        return table.assign(best=table.index == self._findings.decision.options.best)

    def budget_impact(
        self, population: float | None = None, incidence: float | None = None, uptake: Sequence[float] | None = None
    ) -> pd.DataFrame:
        """A row per `option`, cost `category` and `year`: its `starters`, `cost` and `cumulative_cost`.

        `cost_per_treated` is one patient's in that year of their own treatment. The years run from 1 to 5, or to the
        horizon if that is sooner and treatment is not said to have ended.

        The options are the advice and the best arm but the reference. The category "all" is the sum of the others.
        Costs are undiscounted totals, over giving everyone the reference. The patients are like the target, if there
        is one. An argument stands in for the setting of its name.

        Examples:
            >>> impact = analysis.budget_impact(population=10_000, incidence=1000, uptake=[0.1, 0.3])
            >>> impact.query("not advised and category == 'all'")["starters"].round().tolist()
            [1100.0, 2300.0, 300.0, 300.0, 300.0]
        """
        return budget_impact(self._findings, self._with(population=population, incidence=incidence, uptake=uptake))

    def further_trial(
        self,
        sizes: Sequence[int] | None = None,
        *,
        population: float | None = None,
        incidence: float | None = None,
        trial_cost: tuple[float, float] | None = None,
        decision_years: float | None = None,
    ) -> pd.DataFrame:
        """A row per size of a further trial, in `patients`: its `evsi`, and the `evpi`, per patient who is affected.

        Given the numbers affected, `population_evsi` is for all of them. Given the costs too, there are its
        `trial_cost` and `enbs`, and the `best` size is marked, if any is worth its cost. By default the sizes are round
        numbers, up to ten times this study's. A keyword stands in for the setting of its name.

        Examples:
            >>> analysis.further_trial([500, 5000], population=100_000, trial_cost=(1e6, 2000))["trial_cost"].tolist()
            [2000000.0, 11000000.0]
        """
        given = {"population": population, "incidence": incidence, "trial_cost": trial_cost}
        return further_trial(self._findings, self._with(**given, decision_years=decision_years), sizes)

    def _with(self, **given: Any) -> Settings:
        return replace(self.settings, **{name: value for name, value in given.items() if value is not None})

    def saved_rule(self) -> pd.DataFrame:
        """One row for `Settings.saved_rule`: its `treated_share`, `gain` and `held_out_gain` here, and its promise.

        The gains are `against` the best other arm in this study, at the rule's own `wtp`. `difference_p` tests whether
        the held-out gain differs from the `promised_gain`. It is blank if that was `promised_against` another arm, if
        these are the `same_data`, or if something is not as the rule expects, which `differs_in` then names. A rule
        saved before format 6 made no promise.

        Examples:
            >>> from dataclasses import replace
            >>> from ceitr_core import save_results
            >>> save_results(analysis, "first", report=False)
            >>> again = analyze(cohort, replace(analysis.settings, saved_rule="first/rule.json"), reuse=analysis)
            >>> again.saved_rule()["promised_patients"].item()
            2000
        """
        return promise_kept(self._findings)

    def subgroup(self, criteria: str | None = None) -> pd.DataFrame:
        """What each `arm` adds over the reference, `inside` a group and outside it; by default, `Settings.subgroup`.

        `cost`, `effect`, `nmb`, `verdict` and `icer` are expected values, and the same after `held_out_` assume no
        model. `verdict` is "buys" (more health for more money), "saves" (less for less), "dominates", "dominated" or
        "same"; only the first two have an `icer`. Weighted by `share`, the two sides add up to the whole.
        `interaction_p_nmb`, `interaction_p_cost` and `interaction_p_effect` test whether the held-out sides differ.
        The `undecided`, who have a blank, are outside. An advised review is counted.

        Examples:
            >>> float(analysis.subgroup("age >= 70").query("arm == 'Drug'")["share"].sum().round(9))
            1.0
        """
        findings = self._findings
        chosen = (
            findings.groups if criteria is None else [ChosenGroup.of(criteria, findings.expectation, findings.group)]
        )
        return inside_and_outside(chosen)

    def tornado(self, *, progress: Progress | None = None) -> pd.DataFrame:
        """A row per `input` and `value` tried, with the options held fixed: the `best`, and the `advice_gain`.

        That gain is the NMB of the advice over the best other single arm, exactly as a whole analysis with that value
        would put it. `incremental_nmb` is that of the `arm` whose price is varied, `against` its strongest rival.
        `base` is the input's value as analysed. For "distribution", −1 is the least favourable and 1 the most.

        Examples:
            >>> analysis.tornado()["input"].unique().tolist()
            ['as analysed', 'price', 'horizon', 'discount']
        """
        return one_way.tornado(self._findings, progress or silent)

    def compare(self, scenarios: Mapping[str, Settings], *, progress: Progress | None = None) -> pd.DataFrame:
        """A row for each of up to four named settings, with the `preferred` option there.

        `extra_cost`, `extra_effect`, `icer` and `incremental_nmb` are of giving everyone `arm`, over the reference.
        The scenario's own advice has a `form`, an `advice_share` and an `advice_gain`. With this analysis's options
        held fixed, `present_gain` is the gain of its advice, and `best` the option with the highest NMB. A scenario
        that cannot be run raises a `UserWarning`, and its row has only its `problem`.

        Examples:
            >>> from dataclasses import replace
            >>> cheaper = replace(analysis.settings, extra_cost={"Drug": -5000})
            >>> analysis.compare({"List price": analysis.settings, "Discount": cheaper})["preferred"].tolist()
            ['rule', 'rule']
        """
        runs = named_scenarios.analysed(self._findings, scenarios, progress or silent)
        for problem in named_scenarios.problems(runs):
            warnings.warn(problem, stacklevel=2)
        return named_scenarios.table(runs)

    def survival_fits(self) -> pd.DataFrame:
        """With `Settings.extrapolate`, a row per `distribution` and `arm`.

        `aic`, `bic`, `weight` and `fault` are the distribution's. `life_years` is the area under its fitted curve to
        the horizon, undiscounted. `effect` and `cost` are the arm's results if that distribution alone is used.

        Examples:
            >>> for_life = Settings(extrapolate="auto", life_table="us", trees=20)
            >>> lifetime = analyze(cohort, for_life, lazy=True)
            >>> lifetime.survival_fits()["distribution"].nunique()
            8
        """
        return self._findings.survival_fits()

    def inputs(self) -> pd.DataFrame:
        """A row per stated `input` that is used: its `value`, `se`, `distribution`, `source` and `evppi`.

        `assumed` marks a standard error that was not stated.

        Examples:
            >>> stated = [{"input": "cost", "value": 900, "se": 150}]
            >>> longer = Settings(extrapolate="weibull", horizon=15, inputs=stated, trees=20)
            >>> analyze(cohort, longer, lazy=True).inputs()["distribution"].item()
            'gamma'
        """
        return inputs_table(self._findings.decision)

    def evppi(self) -> pd.DataFrame:
        """The worth of knowing each `input`, or the trial's estimates: the `evppi` per patient, largest first.

        `error` is its Monte Carlo standard error.

        Examples:
            >>> analysis.evppi()["input"].tolist()
            ["the trial's estimates"]
        """
        return evppi_table(self._findings.decision)

    def breakdown(self) -> pd.DataFrame:
        """Each `arm`'s `mean` and `increment` for the study's patients, by `outcome` and `part`.

        The outcomes are "life_years", "effect" and "cost". The parts are states, cost categories or periods, and add up
        to the part "in all".

        Examples:
            >>> analysis.breakdown()["outcome"].unique().tolist()
            ['life_years', 'effect', 'cost']
        """
        return self._findings.breakdown()

    def landmarks(self) -> pd.DataFrame:
        """Each `arm`'s `estimate`, `low` and `high`, for an `endpoint`: "overall" or "progression-free" survival.

        The `measure` is its "hazard ratio" against the reference, or its survival at some `years`, "observed" or
        "extrapolated".

        Examples:
            >>> analysis.landmarks().query("measure == 'hazard ratio'")["arm"].tolist()
            ['Combined', 'Drug', 'Exercise']
        """
        return self._findings.landmarks()

    def missing_not_at_random(self, outcome: str = "effect", shifts: Sequence[float] | None = None) -> pd.DataFrame:
        """The `incremental_nmb` of an `arm` `against` its rival, if what went unobserved was worse than assumed.

        A row per `shift` in that arm and `shift_against` in the other. `best` is the option with the highest NMB, and
        `advice_lead` the NMB of the advice over the best other option.

        Args:
            outcome: "effect", for a utility (or yearly effect) lower by the shift; "cost", for costs higher by that
                percentage.
            shifts: By default, from 0 to a little past where the decision tips.

        Examples:
            >>> analysis.missing_not_at_random("cost", [0, 20]).shape[0]
            4
        """
        return not_at_random.missing_not_at_random(self._findings, outcome, shifts)

    def confounding(self, *, by_covariate: bool = False, advised: bool = True) -> pd.DataFrame:
        """How strong an unmeasured confounder would have to be to erase the `incremental_nmb` and the `advice_gain`.

        `robustness` is the share of the remaining variation, in both the arm and the outcome, that it must explain.
        `by_covariate` gives instead the shares `of_arm` and `of_outcome` that each measured covariate explains, and
        the most that a confounder as strong could bias each quantity. The `advice_gain` is there if the advice tailors,
        unless `advised` is False.

        Examples:
            >>> analysis.confounding()["quantity"].tolist()
            ['incremental_nmb', 'advice_gain']
        """
        found = confounding.confounding(self._findings)
        quantities = found.quantities if advised else found.quantities.query("quantity != 'advice_gain'")
        return (found.covariates if by_covariate else quantities).copy()

    def predict(self, data: Source, *, keep_columns: bool = False) -> pd.DataFrame:
        """The advice for new patients, from a DataFrame or a file. It needs only the columns that the advice uses.

        `outside_range` names each patient's values that are far outside the study's, and `missing` those that the
        advice asks for and lacks. `advice` is blank where it depends on one, unless the study lacked that value too.
        The other columns are the full rule's, and are blank if the data lack a column that it uses. Those of
        `patients` mean the same here. After `full_rule_`, `extra_effect` and `extra_cost` are what `benefit` is made
        of, and `break_even_wtp` is the nearest willingness to pay at which its arm changes (with several arms, to
        `arm_past_break_even`); blank if there is none. Anything else that you should know raises a `UserWarning`.
        A column may go by its label, and `keep_columns` adds the data's own columns at the end.

        Examples:
            >>> import pandas as pd
            >>> new = pd.read_csv("sample_data/synthetic_four_arm_trial.csv").head(2)
            >>> analysis.predict(new.assign(frail="No", biomarker=[2.0, -2.0]))["full_rule_arm"].tolist()
            ['Combined', 'Exercise']
        """
        return recommender(self._findings).predict(data, keep_columns)

    def template(self) -> pd.DataFrame:
        """The columns that `predict` needs for the advice, with one made-up row.

        Examples:
            >>> sorted(analysis.template().columns)
            ['biomarker', 'frail', 'id']
        """
        return recommender(self._findings).template()

    def plot(self, name: str, **options: Any) -> "go.Figure":
        """One of the figures of the app and the report, as a Plotly figure. docs/reference.md lists them.

        Args:
            name: Such as "plane", "acceptability", "importance" or "criteria". A wrong one is told the others.
            **options: `low` and `high` for curves over willingness to pay, `covariate` for "subgroups", and
                `across` and `up` for "decision_map".

        Examples:
            >>> analysis.plot("plane").layout.title.text
            'Cost-effectiveness plane'
        """
        from ceitr_core.reporting.notebook import plot

        return plot(self._findings, name, **options)


def _complete(findings: Findings, progress: Progress) -> None:
    """Compute what a lazy analysis leaves until it is asked for."""
    findings.full_rule.importance(part_of(progress, 0, 0.17))
    findings.full_rule.conditional_importance(part_of(progress, 0.17, 0.33))
    findings.full_rule.treated_share(part_of(progress, 0.33, 0.5))
    classes(findings, part_of(progress, 0.5, 1))


def findings_of(analysis: Analysis) -> Findings:
    """The detail behind an analysis, for the app and the report. It is not part of the public interface."""
    return analysis._findings


def inputs_of(analysis: Analysis) -> list[Path]:
    """The files on disk that it was read from, which no result may overwrite."""
    return [*analysis.cohort.read_from, *paths_of(*(getattr(analysis.settings, name) for name in FILE_SETTINGS))]


def analyze(
    cohort: Cohort,
    settings: Settings | None = None,
    progress: Progress | None = None,
    *,
    reuse: Analysis | None = None,
    lazy: bool = False,
) -> Analysis:
    """Learn whom to treat, and measure on held-out patients what that is worth.

    The work runs on threads of its own, so the first call keeps BLAS to one thread for the rest of the process.

    Args:
        cohort: From `load_cohort`.
        settings: Willingness to pay, horizon, method and the rest.
        progress: Called with the fraction done and the current step. Raising from it cancels the work.
        reuse: An earlier analysis. All of its work that still applies is reused, as its models and forests are at
            another willingness to pay or price. The result is the same either way.
        lazy: Learn what the advice needs now, but leave the rest until it is first asked for.

    Raises:
        InputError: If the settings do not suit the data, or leave open something that the advice hangs on.

    Examples:
        >>> from ceitr_core import Settings, analyze, load_cohort
        >>> cohort = load_cohort("sample_data/synthetic_small_trial.csv")
        >>> first = analyze(cohort, Settings(wtp=30_000), lazy=True)
        >>> analyze(cohort, Settings(wtp=20_000), reuse=first, lazy=True).settings.wtp
        20000.0
    """
    if not isinstance(cohort, Cohort):
        raise TypeError("analyze() takes a Cohort. Make one with load_cohort(data, ...).")
    limit_library_threads()
    settings, progress = with_defaults(settings or Settings(), cohort), progress or silent
    if doubts := left_open(cohort, settings):
        raise ChoiceNeeded.about([*doubts, *likely_to_hang(cohort, settings)])
    check_arm_names(cohort.arm_labels, settings.arm_label)
    saved_rule = settings.saved_rule and read_rule(as_upload(settings.saved_rule))
    first = part_of(progress, 0, 1 if lazy else 0.7)
    earlier = None if reuse is None else findings_of(reuse).held_out.crossfit
    crossfit = cross_fit(cohort, settings, part_of(first, 0, 0.45), earlier)
    held_out = ready_to_advise(crossfit, part_of(first, 0.45, 1))
    findings = Findings(held_out, saved_rule)
    compare_readings(findings)
    if not lazy:
        _complete(findings, part_of(progress, 0.7, 1))
    progress(1.0, "Finishing the analysis")
    return Analysis(findings)
