"""Warnings about how far the data can bear the analysis."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ceitr_core.benefit.fitter import (
    FEWEST_EVENTS,
    FEWEST_IN_ARM,
    NOT_CONVERGED,
    TOO_FEW_EVENTS,
    TOO_FEW_PATIENTS,
)
from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort
from ceitr_core.cohort.currency import currency_named
from ceitr_core.cohort.inputs import Inputs
from ceitr_core.cohort.timeline import CALENDAR_SLACK, followed_until, recorded_boundaries, supported_horizon
from ceitr_core.common import Notice, counted, listed, roughly
from ceitr_core.detect.past_follow_up import past_follow_up
from ceitr_core.evaluation.agreement import agreement
from ceitr_core.evaluation.assignment import check_assignment
from ceitr_core.evaluation.diagnostics import effective_size
from ceitr_core.files.table import quoted
from ceitr_core.fitting.crossfit import CrossFit
from ceitr_core.input_rows import OF_ARM, SMR, YEARLY_COST
from ceitr_core.rules.benefits import net_benefits
from ceitr_core.scores.aipw import Scores
from ceitr_core.scores.dropout import weight_floor
from ceitr_core.scores.partition import Partition, cost_lines
from ceitr_core.scores.stated_inputs import already_discounted
from ceitr_core.settings import BUDGET_YEARS, LIFE_TABLE, Settings

_SMALL_ARM = 50
_MUCH_MISSING, _MANY_BLANK_STATES = 0.3, 0.05
_FEW_CLUSTERS = 30
_LONG_HORIZON = 20  # years


def check(crossfit: CrossFit, settings: Settings) -> list[Notice]:
    cohort, parts, scores = crossfit.cohort, crossfit.parts, crossfit.scored.observed.scores
    return [
        *_lifetime(crossfit, settings),
        *_unused_inputs(cohort, settings),
        *cohort.notices,
        *_size(crossfit, settings),
        *_weights(cohort),
        *budget_limits(crossfit, settings),
        *_benefit_model(crossfit),
        *_horizon(cohort, parts, settings),
        *_totals(cohort, parts, settings),
        *_discounted(cohort, settings),
        *_outcomes(cohort, parts, settings),
        *_support(crossfit),
        *crossfit.scored.observed.kept("assignment", lambda: list(check_assignment(cohort, scores.propensity))),
        *_censoring(cohort, scores),
        *_influence(cohort, scores, settings),
    ]


def check_review(second: CrossFit) -> Iterator[Notice]:
    """The limits of the evidence on stopping, from the review's second cohort."""
    cohort, chances = second.cohort, second.scored.scores.propensity
    if (fewer := np.bincount(cohort.arm).min()) < _SMALL_ARM:
        what = ("stopped", "went on")[np.bincount(cohort.arm).argmin()]
        yield Notice("small_sample", f"Only {fewer} patients {what} at the review, so what stopping does is unsure.")
    for notice in check_assignment(cohort, chances):
        if notice.code == "poor_overlap":
            yield replace(notice, message=f"At the review, o{notice.message[1:]}")


def _lifetime(crossfit: CrossFit, settings: Settings) -> Iterator[Notice]:
    if lifetime := crossfit.scored.lifetime:
        projector, early = lifetime.tail.projector, lifetime.tail.survival.fits[0].data.start
        yield from lifetime.tail.survival.choice.notices
        yield from _blank_states(crossfit.cohort, projector.start)
        doubts = past_follow_up(crossfit.cohort, settings)  # only roles that are unquestioned come here with any
        yield from doubts
        if not doubts and projector.cohort.mortality is None and projector.horizon > _LONG_HORIZON:
            message = "With no life table, nothing stops patients from outliving the general population."
            yield Notice("no_life_table", f"The horizon is {projector.horizon:g} years. {message}")
        if early:
            yield Notice(
                "early_period",
                f"The treatment's effect on death clearly changes after about {roughly(float(f'{early:.1g}'))} years. "
                "The survival curves are fitted only to the later period, so that early deaths do not bend them.",
            )
        if crossfit.cohort.roles.has_costs and not lifetime.tail.rates.yearly.values.any() and not doubts:
            yield Notice("no_later_cost", "A survivor's later years are taken to cost nothing.")
        for change in lifetime.tail.rates.changes:
            what = f"cost of '{change.category}'" if change.category else "cost"
            yield Notice(
                "cost_rate_changed",
                f"In arm '{crossfit.cohort.arm_labels[change.arm]}', the yearly {what} went from about "
                f"{roughly(change.before)} to {roughly(change.after)} at year {change.years:.3g}. Only the "
                "later rate is carried "
                "past follow-up.",
            )
    elif settings.extrapolate:
        yield Notice("nothing_to_extrapolate", "The horizon is within follow-up, so nothing was extrapolated.")
    elif crossfit.cohort.mortality is not None:
        yield Notice("life_table_unused", "The life table applies only past follow-up, with --extrapolate.")


def _unused_inputs(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    by_reason: dict[str, list[str]] = {}
    for each in Inputs.of(cohort, settings).unused:
        why = "each state, or each arm, has its own. A treatment's own yearly price is --extra-cost-per-year"
        if not settings.extrapolate:
            why = "only the years of follow-up are counted"
        elif each.kind == SMR and settings.extrapolate != LIFE_TABLE:
            why = "a mortality ratio applies only to a life table alone"
        elif each.kind != YEARLY_COST or each.join != OF_ARM:
            why = "each state, or each arm, has its own"
        by_reason.setdefault(why, []).append(each.name)
    for why, names in by_reason.items():
        yield Notice("inputs_unused", f"No use was made of the input {quoted(names, 8)}, because {why}.")


def _blank_states(cohort: Cohort, end: float) -> Iterator[Notice]:
    """Among those followed to the `end`. A state lasts for life, so even a few blanks can matter."""
    if cohort.states is None:
        return
    survived = ~cohort.died & (cohort.time >= end - TIME_TOLERANCE)
    blank = np.bincount(cohort.arm, (cohort.states.of_patient < 0) & survived).astype(int)
    alive = np.bincount(cohort.arm, survived).astype(int)
    if blank.any():
        per_arm = listed(
            f"{b:,} of {n:,} in arm '{arm}'" for b, n, arm in zip(blank, alive, cohort.arm_labels, strict=True)
        )
        yield Notice(
            "much_state_missing" if (blank > _MANY_BLANK_STATES * alive).any() else "missing_state",
            f"Some survivors have no state in '{cohort.roles.state}': {per_arm}. They are taken to be like the others "
            "of their arm and baseline. If they are worse off, their arm's lifetime is overvalued.",
        )


def _size(crossfit: CrossFit, settings: Settings) -> Iterator[Notice]:
    cohort = crossfit.cohort
    if not crossfit.trainer.can_tailor:
        yield Notice(
            "nothing_to_tailor",
            "There is no covariate for the rule to use, so there is nothing to tailor on. This is the "
            "ordinary cost-effectiveness analysis: one arm for everyone.",
        )
    sizes = zip(cohort.arm_labels, np.bincount(cohort.arm), strict=True)
    if small := [f"arm '{label}' has only {size} patients" for label, size in sizes if size < _SMALL_ARM]:
        yield Notice(
            "small_sample",
            f"The sample is small: {listed(small)}. The intervals are widened for that, but one or two very costly "
            "patients can still make them too narrow.",
        )
    if cohort.cluster is not None and (clusters := cohort.cluster.max() + 1) < _FEW_CLUSTERS:
        folds = f" There are {clusters} folds, one for each." if clusters < settings.folds else ""
        message = f"There are only {clusters} clusters. The intervals are widened for that, and are approximate."
        yield Notice("few_clusters", message + folds)


def _weights(cohort: Cohort) -> Iterator[Notice]:
    if (size := effective_size(cohort.weights)) < len(cohort) / 2:
        yield Notice(
            "weights_lose_patients",
            f"The weights in '{cohort.roles.weights}' leave an effective sample of {size:,.0f} of the {len(cohort):,} "
            "patients, and the rule is learned from so few, which can hide a real subgroup. If they stand for your own "
            "patients, drop them and describe those with --target or --target-means, which learn from everyone.",
        )


def budget_years(crossfit: CrossFit) -> int:
    """The whole years of the horizon, from one to five; or all five, if every treatment is said to end within it."""
    horizon = crossfit.horizon * (1 + CALENDAR_SLACK)
    return BUDGET_YEARS if max(crossfit.prices.until[1:]) <= horizon else int(np.clip(horizon, 1, BUDGET_YEARS))


def budget_limits(crossfit: CrossFit, settings: Settings) -> Iterator[Notice]:
    """What the data cannot tell a budget impact."""
    cohort, horizon = crossfit.cohort, crossfit.horizon
    if not settings.uptake:
        if settings.incidence and not settings.trial_cost:
            yield Notice("no_uptake", "No uptake is stated, so there is no budget impact. Give it with --uptake.")
        return
    if cohort.untimed:
        when = "in a patient's first year" if horizon <= 1 else f"evenly over {horizon:g} years"
        kept = ", as they were discounted" * bool(cohort.cost.discounted_at)
        yield Notice("budget_untimed", f"The total costs have no dates, so the budget impact counts them {when}{kept}.")
    if horizon * (1 + CALENDAR_SLACK) >= BUDGET_YEARS:
        return
    span = "year" if f"{horizon:.2g}" == "1" else f"{horizon:.2g} years"
    said = f"No cost or saving is known after a patient's first {span}"
    if (years := budget_years(crossfit)) == BUDGET_YEARS:
        yield Notice("budget_past_horizon", f"{said}, by when treatment has ended, so the budget impact counts none.")
    else:
        yield Notice(
            "budget_past_horizon",
            f"{said}, so the budget impact covers only {counted(years, 'year')}. What happens after that? If treatment "
            "has ended by then, say when with --treatment-years."
            + " If it goes on, use a --horizon of 5 years or more, with --extrapolate."
            * cohort.has_follow_up,
        )


def _benefit_model(crossfit: CrossFit) -> Iterator[Notice]:
    """Say where it could not use the covariates."""
    if not crossfit.trainer.can_tailor:
        return
    fitted = crossfit.modeller().fitted(crossfit.final)
    reasons = {
        TOO_FEW_PATIENTS: f"an arm has fewer than {FEWEST_IN_ARM} patients",
        TOO_FEW_EVENTS: f"there are fewer than {FEWEST_EVENTS} events",
        NOT_CONVERGED: "its fit did not converge",
    }
    for code, reason in reasons.items():
        if outcomes := fitted.fell_back(code):
            yield Notice(
                "benefit_model_fallback",
                f"The benefit model could not relate the {listed(outcomes)} to the covariates, because {reason}. It "
                "takes all patients to be alike in that, and only the forest can tell them apart.",
            )


def _horizon(cohort: Cohort, parts: Partition, settings: Settings) -> Iterator[Notice]:
    horizon, limit = parts.edges[-1], followed_until(cohort)
    if horizon > limit + TIME_TOLERANCE:
        followed = listed(f"{n:,}" for n in cohort.arms(horizon)["followed_to_horizon"])
        advice = f"The data support a horizon of up to {min(supported_horizon(cohort) or limit, limit):.3g} years."
        advice += " To go further, with intervals that do, use --extrapolate."
        yield Notice(
            "extrapolation",
            f"Few patients were followed to {horizon:.4g} years ({followed} in the arms), so the later "
            f"years are extrapolation from the models, which the intervals do not allow for. {advice}",
        )
    if cohort.untimed and settings.width is not None and settings.width < horizon - TIME_TOLERANCE:
        yield Notice("width_unused", "Totals with no follow-up cannot be partitioned, so the width was not used.")
    boundaries = recorded_boundaries(cohort)
    if boundaries is not None and horizon < boundaries[-1] and np.abs(boundaries - horizon).min() > TIME_TOLERANCE:
        yield Notice(
            "horizon_within_period",
            f"The horizon of {horizon:.4g} years falls inside a recording period, whose outcomes were "
            "counted in proportion to the time.",
        )


def _totals(cohort: Cohort, parts: Partition, settings: Settings) -> Iterator[Notice]:
    """Say how totals were spread over follow-up, whenever that can change the result."""
    if not (cohort.has_totals and cohort.has_follow_up):
        return
    horizon = parts.edges[-1]
    if beyond := (cohort.time > horizon + 1e-3).sum():
        yield Notice(
            "totals_past_horizon",
            f"{counted(beyond, 'patient')} had follow-up past the horizon of {horizon:.4g} years. Their totals were "
            "taken to cover all of it, and only the part before the horizon was counted. If the totals stop at the "
            f"horizon, cap '{cohort.roles.time}' there too.",
        )
    if beyond > _MUCH_MISSING * len(cohort):
        yield Notice(
            "totals_cut", f"The result rests on when {beyond:,} patients' totals accrued, which was not recorded."
        )
    discounts = (settings.discount_cost or settings.discount_effect) and not settings.already_discounted
    if not (beyond or parts.censored.any() or discounts):
        return
    shapes = []
    if cohort.cost.kind == "total":
        lines = listed(
            f"{up_front:,.0f} up front, {yearly:,.0f} a year and {terminal:,.0f} at death in arm '{label}'"
            for label, (up_front, yearly, terminal) in zip(cohort.arm_labels, cost_lines(cohort), strict=True)
        )
        shapes.append(f"Each patient's total cost was spread over their follow-up in proportion to {lines}.")
    if cohort.effect is not None and cohort.effect.kind == "total":
        shapes.append("Each patient's total effect was spread evenly over their follow-up.")
    yield Notice(
        "totals_spread",
        f"{' '.join(shapes)} The result assumes that shape, and its intervals do not allow for doubt about it.",
    )


def _discounted(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    if not settings.already_discounted:
        return
    rates = {name: getattr(settings, f"discount_{name}") for name in already_discounted(cohort)}
    said = listed(f"{name}s at {100 * rate:g}% a year" for name, rate in rates.items())
    message = f"The file's amounts were taken as already discounted, and were not discounted again: {said}."
    if not any(rates.values()):
        message = "The file's amounts were said to be discounted already, but no rate is recorded for them. Give the "
        message += "rates that were used with --discount-cost and --discount-effect."
    yield Notice("already_discounted", message)


def _outcomes(cohort: Cohort, parts: Partition, settings: Settings) -> Iterator[Notice]:
    for name, amounts in (("cost", parts.cost), ("effect", parts.effect)):
        blanks = np.isnan(amounts).sum(axis=1)
        if blanks.any():
            per_arm = listed(
                f"{counted(blanks[cohort.arm == arm].sum(), 'interval')} of " * (amounts.shape[1] > 1)
                + f"{counted((blanks[cohort.arm == arm] > 0).sum(), 'patient')} in arm '{label}'"
                for arm, label in enumerate(cohort.arm_labels)
            )
            yield Notice(
                f"missing_{name}",
                f"The {name} is missing within follow-up for {per_arm}. These were taken as missing at random, "
                f"given {_predicted_from(cohort)}, and not read as zero. If a blank or an absent row means zero, "
                f"enter 0.{_name_earlier_measures(cohort, name)}",
            )
        if (share := np.isnan(amounts).sum() / max(parts.seen.sum(), 1)) > _MUCH_MISSING:
            message = f"{share:.0%} of the {name} is missing, so the result rests on its being missing at random."
            yield Notice(f"much_{name}_missing", message)
    if cohort.currency and currency_named(settings.currency) != cohort.currency:
        yield Notice(
            "other_currency",
            f"The costs are typed in {cohort.currency}, but the results are labelled '{settings.currency}'. Nothing "
            "was converted. To change the label, use --currency.",
        )
    if settings.age_utility and settings.extrapolate and parts.effect_is_years and not settings.reference_case:
        yield Notice("age_utility_unused", "The effect is life-years, which have no utility to fall with age.")
    if parts.effect_is_years and not parts.died.any():
        yield Notice("no_deaths", "Nobody died within the horizon, so the arms differ only in cost, not in life-years.")


def _predicted_from(cohort: Cohort) -> str:
    earlier = [f"the earlier {quoted(cohort.auxiliary.names, 8)}"] if cohort.auxiliary else []
    return listed(["the arm", "the covariates", "the patient's recorded costs and effects", *earlier])


def _name_earlier_measures(cohort: Cohort, outcome: str) -> str:
    if cohort.auxiliary or not cohort.unused_columns or getattr(cohort, outcome).kind != "total":
        return ""
    return f" If the file has earlier measures of the {outcome}, name them with --auxiliary."


def _support(crossfit: CrossFit) -> Iterator[Notice]:
    for outcome, found in agreement(crossfit).items():
        for arm in found.unsupported:
            ours, low, high = map(roughly, (found.ours[arm], *found.supported[arm]))
            yield Notice(
                "outside_observed",
                f"The mean {outcome} in arm '{crossfit.cohort.arm_labels[arm]}' is estimated at {ours}, but the "
                f"observed outcomes support only {low} to {high}. It rests on the models more than on data. Compare "
                "the analyses under 'Agreement with simple analyses', and check the covariates for extreme values.",
            )


def _influence(cohort: Cohort, scores: Scores, settings: Settings) -> Iterator[Notice]:
    benefits = net_benefits(scores.contrasts, settings.wtp)
    by_arm = (cohort.weights[:, None] * (benefits - cohort.mean(benefits))) ** 2
    squares = max(by_arm.T, key=lambda column: column.max() / (column.sum() or 1.0))
    if squares.max() > squares.sum() / 2:
        yield Notice(
            "influential_patient",
            "One patient accounts for over half of the variation in NMB, so the result rests on them. "
            "Check their values for an error.",
            quoted([cohort.ids[squares.argmax()]]),
        )


def _censoring(cohort: Cohort, scores: Scores) -> Iterator[Notice]:
    if floored := (scores.least_uncensored < (floor := weight_floor(len(cohort)))).sum():
        yield Notice(
            "censoring_weights_clipped",
            f"Weights for censoring and dropout were clipped at {1 / floor:.0f} for {counted(floored, 'patient')}. "
            "A shorter horizon would lean less on the outcome models.",
        )
