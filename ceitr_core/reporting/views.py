"""Every view, and its place: in the app, the report's appendix, the saved tables and `Analysis.plot`.

To add one, compute it in `policy/`, `sensitivity/` or `funder/`, draw it in `panels/`, and list it here.
"""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from ceitr_core.evaluation.diagnostics import propensity_varies
from ceitr_core.reporting.panels import (
    advice,
    agreement,
    alternatives,
    assumptions,
    benefit,
    budget,
    data_checks,
    decision,
    extrapolation,
    harms,
    inputs,
    options,
    other_patients,
    planning,
    review,
    scenarios,
    tornado,
    trial_results,
    what_if,
    wtp_curves,
)
from ceitr_core.reporting.panels.panel import Panel
from ceitr_core.results.findings import Findings
from ceitr_core.settings import LIFE_TABLE

ADVICE, REVIEW = "The advice", "The review"
DECISION, CRITERIA, SUBGROUPS, IMPORTANCE = "Decision", "Criteria and risk", "Subgroups", "Variable importance"
OWN_RULE, CURVES, PRICE, BUDGET = "Your own rule", "Over a range", "Price", "Budget"
SENSITIVITY, EXTRAPOLATION, ASSUMPTIONS = "Sensitivity analysis", "Extrapolation", "Assumptions"
TARGET, IMPACT, TRIAL, SECOND_STUDY = "Our patients", "Budget impact", "A further trial", "A second study"
CHECKS, METHODS, STUDY, INPUTS = "Data checks", "Methods", "The study", "Inputs"


def _always(findings: Findings) -> bool:
    return True


@dataclass(frozen=True)
class View:
    """Attributes:
    name: Of its saved table, if its panel has one.
    panel: Takes the findings, and any options by name. If it needs one that was not given, there is no panel.
    section: Where it is shown.
    plot: Its name for `Analysis.plot`.
    priced: Whether a change of price changes its table, which must then say so.
    decides: Whether it is about the target, if there is one. Any other is about the study's patients.
    counts_review: Whether it counts an advised review, as those that decide do.
    """

    name: str
    panel: Callable[..., Panel | None]
    section: str
    plot: str = ""
    applies: Callable[[Findings], bool] = _always
    priced: bool = True
    decides: bool = False
    counts_review: bool = False

    @cached_property
    def options(self) -> dict[str, inspect.Parameter]:
        return dict(list(inspect.signature(self.panel).parameters.items())[1:])

    def of(self, findings: Findings, **options: Any) -> Panel | None:
        """Options that are None, or that this view does not take, are passed over."""
        given = {name: value for name, value in options.items() if name in self.options and value is not None}
        lacking = [
            name for name, option in self.options.items() if option.default is option.empty and name not in given
        ]
        if lacking or not self.applies(findings):
            return None
        panel = self.panel(findings, **given)
        if panel and findings.target and self.section != TARGET:
            whose = "This is about your patients." if self.decides else "This is about the study's patients."
            panel = replace(panel, note=f"{panel.note} {whose}".strip())
        if panel and findings.cohort.roles.continued and self.priced and not (self.decides or self.counts_review):
            panel = replace(panel, note=f"Treatment here is as in the study, where some stopped. {panel.note}".strip())
        return panel and replace(panel, name=self.name)


def _tailors(findings: Findings) -> bool:
    return findings.can_tailor


def _has_criteria(findings: Findings) -> bool:
    return findings.decision.shows_groups


def _was_weighted(findings: Findings) -> bool:
    return propensity_varies(findings.scored)


def _has_covariates(findings: Findings) -> bool:
    return bool(findings.cohort.covariates.names)


def _has_trees(findings: Findings) -> bool:
    return findings.can_tailor and findings.settings.grows_trees


def _has_two_covariates(findings: Findings) -> bool:
    return findings.can_tailor and len(findings.cohort.covariates.names) > 1


def _fits_curves(findings: Findings) -> bool:
    return findings.lifetime is not None and findings.settings.extrapolate != LIFE_TABLE


def _advises(findings: Findings) -> bool:
    return not findings.decision.withheld


def _has_review(findings: Findings) -> bool:
    return bool(findings.cohort.review) and _advises(findings)


def _has_uptake(findings: Findings) -> bool:
    return bool(findings.settings.uptake) and _advises(findings)


VIEWS = (
    View("who", advice.in_brief, ADVICE, "who", decides=True),
    View("review", review.whom_to_stop, REVIEW, applies=_has_review, decides=True),
    View("review_groups", review.groups, REVIEW, applies=_has_review, decides=True),
    View("options", options.table, DECISION, decides=True),
    View("groups", advice.groups, DECISION, "groups", decides=True),
    View("advice_groups", options.groups, DECISION, decides=True),
    View("plane", options.plane, DECISION, "plane", decides=True),
    View("treated_proportion", decision.treated_proportion, DECISION, "treated_proportion", _tailors),
    View("strategies", decision.strategies, DECISION, "mean_nmb"),
    View("observed_means", agreement.observed_and_adjusted, DECISION, priced=False),
    View("cost_categories", decision.cost_categories, DECISION, priced=False),
    View("breakdown", trial_results.breakdown, DECISION),
    View("criteria", advice.criteria, CRITERIA, "criteria", _has_criteria, decides=True),
    View("criteria_lengths", advice.lengths, CRITERIA, "criteria_lengths", _has_criteria),
    View("criteria_items", advice.firmness, CRITERIA, applies=_has_criteria),
    View("survival_by_advice", harms.survival, CRITERIA, "survival_by_advice", _tailors),
    View("deaths_by_risk", harms.deaths, CRITERIA, applies=_tailors),
    View("baseline_risk", advice.baseline_risk, CRITERIA, "baseline_risk"),
    View("classes", benefit.classes, CRITERIA, "classes", _tailors),
    View("chosen_subgroups", other_patients.subgroups, SUBGROUPS, counts_review=True),
    View("subgroups", benefit.subgroups, SUBGROUPS, "subgroups", _has_covariates, counts_review=True),
    View("realised_benefit", benefit.realised, SUBGROUPS, "realised_benefit", _tailors),
    View("importance", decision.importance, IMPORTANCE, "importance", _tailors),
    View(
        "conditional_importance",
        partial(decision.importance, conditional=True),
        IMPORTANCE,
        "conditional_importance",
        _has_trees,
    ),
    View("decision_map", benefit.map_of, IMPORTANCE, "decision_map", _has_two_covariates),
    View("own_rules", what_if.own_rules, OWN_RULE, decides=True),
    View("saved_rule", other_patients.second_study, SECOND_STUDY),
    View("acceptability", wtp_curves.acceptability, CURVES, "acceptability", decides=True),
    View("switches", wtp_curves.switches, CURVES, applies=_advises, decides=True),
    View("thresholds", options.at_thresholds, CURVES, decides=True),
    View("value_of_information", wtp_curves.value_of_information, CURVES, "value_of_information", decides=True),
    View("willingness_to_pay", wtp_curves.shares, CURVES, "shares", decides=True),
    View("gain_curves", wtp_curves.gains, CURVES, "gain_curves", _tailors),
    View("highest_prices", what_if.prices, PRICE, decides=True),
    View("budget", budget.purchases, BUDGET, decides=True),
    View("target", other_patients.our_patients, TARGET),
    View("target_means", other_patients.differences, TARGET, priced=False),
    View("budget_impact", planning.budget_impact, IMPACT, "budget_impact", _has_uptake, decides=True),
    View("budget_impact_by_category", planning.by_category, IMPACT, applies=_has_uptake, decides=True),
    View("further_trial", planning.value_of_a_trial, TRIAL, "further_trial", _advises, decides=True),
    View("evppi", inputs.worth_knowing, INPUTS, "evppi", decides=True),
    View("inputs", inputs.table, INPUTS, decides=True),
    View("tornado", tornado.tornado, SENSITIVITY, "tornado", decides=True),
    View("scenarios", scenarios.side_by_side, SENSITIVITY, priced=False, decides=True),
    View("projection", extrapolation.projection, EXTRAPOLATION, "projection", priced=False),
    View("survival_fits", extrapolation.fits, EXTRAPOLATION),
    View("progression_free", extrapolation.progression_free, EXTRAPOLATION, "progression_free", priced=False),
    View("other_distributions", alternatives.other_distributions, EXTRAPOLATION, applies=_fits_curves, decides=True),
    View("not_at_random_effect", assumptions.not_at_random, ASSUMPTIONS, "missing_not_at_random", decides=True),
    View("not_at_random_cost", partial(assumptions.not_at_random, outcome="cost"), ASSUMPTIONS, decides=True),
    View("confounding", assumptions.confounding, ASSUMPTIONS),
    View("arms", decision.study_arms, STUDY, priced=False),
    View("population", decision.population, STUDY, priced=False),
    View("agreement", agreement.does_it_agree, CHECKS, priced=False),
    View("missing", agreement.who_is_missing, CHECKS, priced=False),
    View("overlap", data_checks.overlap, CHECKS, "overlap", _was_weighted, priced=False),
    View("balance", data_checks.balance, CHECKS, "balance", priced=False),
    View("survival", data_checks.survival, CHECKS, "survival", priced=False),
    View("landmarks", trial_results.landmarks, CHECKS, priced=False),
    View("cumulative_cost", data_checks.cumulative_cost, CHECKS, "cumulative_cost", priced=False),
    View("censoring_weights", data_checks.censoring, CHECKS, "censoring_weights", priced=False),
    View("effective_sizes", data_checks.effective_sizes, CHECKS, priced=False),
    View("partition_widths", alternatives.partition_widths, CHECKS, decides=True),
    View("other_methods", alternatives.other_methods, METHODS),
)
NAMED = {view.name: view for view in VIEWS}


def section(findings: Findings, title: str, **options: Any) -> Iterator[Panel]:
    """A section's panels, each computed when it is reached."""
    panels = (view.of(findings, **options) for view in VIEWS if view.section == title)
    return filter(None, panels)
