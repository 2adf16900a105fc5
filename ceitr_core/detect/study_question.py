"""What the data and the settings leave open: the unit and its direction, the price, the WTP and the horizon."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ceitr_core.cohort.cohort import EVENT_FREE_YEAR, LIFE_YEAR, QALY, TIME_TOLERANCE, Cohort
from ceitr_core.cohort.kaplan_meier import KaplanMeier
from ceitr_core.cohort.timeline import CALENDAR_SLACK, supported_horizon
from ceitr_core.columns import vocabulary
from ceitr_core.common import TYPED, Answer, Array, Notice, doubt, listed
from ceitr_core.detect.arm_differences import crude_increments
from ceitr_core.detect.defaults import unit_of_effect, usual_wtp, with_defaults
from ceitr_core.detect.gives_outcome import effect_and_cost
from ceitr_core.detect.past_follow_up import NOT_EXTRAPOLATED, lifetime_or_trial, past_follow_up, rounded_down
from ceitr_core.detect.review_questions import review_questions
from ceitr_core.files.table import quoted
from ceitr_core.setting_kinds import is_stated
from ceitr_core.settings import Settings

SURVIVAL_APART, NO_WTP = "survival_apart", "no_wtp"
_SHORT_TRIAL = 2.0  # years
_LARGE_GAP = 0.05  # in survival; a small trial cannot show that it is real, nor that it is not
_TINY_COST, _HUGE_COST = 1 / 500, 20  # a patient's, as a multiple of the willingness to pay


def left_open(cohort: Cohort, settings: Settings) -> list[Notice]:
    """The doubts that must be settled before these settings give a result."""
    if (of_review := review_questions(cohort, settings)) or cohort.roles.unquestioned:
        return of_review
    settings = with_defaults(settings, cohort)
    asks = (_endpoint, _direction, _price, _wtp, _scale, _discounted_twice, _horizon)
    doubts, later = [found for ask in asks for found in ask(cohort, settings)], past_follow_up(cohort, settings)
    asked_twice = SURVIVAL_APART if any(each.code == NOT_EXTRAPOLATED for each in later) else ""
    return [each for each in (*doubts, *later) if each.code != asked_twice]


def _endpoint(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    if cohort.effect_unit == EVENT_FREE_YEAR and not settings.effect_unit:
        yield doubt(
            "endpoint_not_death",
            f"Follow-up in '{cohort.roles.time}' seems to end at an event other than death, such as progression, so "
            "its years are not life-years. Give overall survival instead, or say what these years are with "
            "--effect-unit.",
            Answer("They are event-free years", effect_unit=EVENT_FREE_YEAR),
            Answer("They are life-years", effect_unit=LIFE_YEAR),
        )


def _direction(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    roles = cohort.roles
    if not roles.effect_column or roles.lower_is_better or roles.higher_is_better:
        return
    is_health = unit_of_effect(settings, cohort) in (QALY, LIFE_YEAR, EVENT_FREE_YEAR)
    if not is_health or vocabulary.names_a_loss(roles.effect_column):
        yield doubt(
            "no_direction",
            f"Is more of '{roles.effect_column}' better (--higher-is-better), or worse (--lower-is-better)?",
            Answer("More is better", higher_is_better=True),
            Answer("Less is better", lower_is_better=True),
        )


def _price(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    stated = is_stated(settings.extra_cost) or is_stated(settings.extra_cost_per_year)
    if cohort.roles.has_costs or stated:
        return
    if cohort.arm_count > 2:
        message = (
            "The data have no costs, so what does each arm cost? Give --extra-cost or --extra-cost-per-year for each"
        )
        yield doubt("no_price", f"{message}, as in '{cohort.arm_labels[1]}=500'. A price may be 0.")
    else:
        yield doubt(
            "no_price",
            "The data have no costs, so what does the treatment cost? Give its price, which may be 0, with "
            "--extra-cost or --extra-cost-per-year.",
            Answer("Price, paid once", extra_cost=TYPED),
            *([Answer("Price a year", extra_cost_per_year=TYPED)] if cohort.has_follow_up else []),
        )


def _costs(cohort: Cohort) -> Array:
    """The size of each total that has no blank."""
    costs = np.abs(effect_and_cost(cohort)[1])
    return costs[~np.isnan(costs)] if not np.isnan(costs).all() else np.zeros(1)


def _wtp(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    if is_stated(settings.wtp):
        return
    unit, usual = unit_of_effect(settings, cohort), usual_wtp(settings, cohort)
    if unit not in (QALY, LIFE_YEAR):
        column = cohort.roles.effect_column
        what = f"one unit of '{column}'" if column and not settings.effect_unit else f"one {unit}"
        why = "The usual thresholds are for a QALY or a life-year" + " (--effect-unit)" * bool(column)
    elif usual is None:
        what, why = f"one {unit}", f"No threshold is assumed for costs in {cohort.currency or settings.currency}"
    elif (
        not (cohort.currency or is_stated(settings.currency))
        and (median := np.median(_costs(cohort))) > _HUGE_COST * usual
    ):
        what, why = (
            f"one {unit}",
            f"With a median of {median:,.0f}, the costs may not be in dollars (--currency)",
        )
    else:
        return
    message = f"{why}. What is {what} worth? Give the willingness to pay with --wtp."
    yield doubt(NO_WTP, message, Answer(f"Willingness to pay for {what}", wtp=TYPED))


def _scale(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    """Costs and a willingness to pay of which only one may be in thousands."""
    roles, wtp, named = cohort.roles, settings.wtp, quoted([column for column, _ in cohort.headings][:1])
    if not roles.has_costs or unit_of_effect(settings, cohort) not in (QALY, LIFE_YEAR):
        return
    if roles.costs_in and "costs_in" in roles.guessed and 0 < wtp < 1000:
        yield doubt(
            "cost_scale",
            f"The costs in {named} are in {roles.costs_in}, and were multiplied out, so --wtp is in whole money too. "
            f"Correct it or, if {wtp:g} is meant, confirm with --costs-in {roles.costs_in}.",
            Answer("Willingness to pay", wtp=TYPED),
            Answer(f"{wtp:g} is meant", costs_in=roles.costs_in),
        )
    elif (
        not (roles.costs_in or cohort.currency or roles.unit_costs)
        and 0 < (mean := _costs(cohort).mean()) < _TINY_COST * wtp
    ):
        effect, cost = crude_increments(cohort.covariates, cohort.arm, effect_and_cost(cohort))
        if not is_stated(wtp) or (wtp * effect - cost).argmax() != (wtp * effect - 1000 * cost).argmax():
            yield doubt(
                "cost_scale",
                f"The mean cost in {named} is only {mean:,.3g}, against a --wtp of {wtp:,.0f}. Are the costs in "
                "thousands (--costs-in thousands), or not (--costs-in units)?",
                Answer("They are in thousands", costs_in="thousands"),
                Answer("They are as they stand", costs_in="units"),
            )


def _discounted_twice(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    effect = cohort.roles.effect_column
    named = [
        column
        for column, heading in cohort.headings
        if vocabulary.says_discounted(heading)
        and (settings.discount_effect if column == effect else settings.discount_cost)
    ]
    if named and settings.already_discounted is None:
        yield doubt(
            "discounted_twice",
            f"By its heading, {quoted(named, 3)} has been discounted, and would be again. Were the file's amounts "
            "discounted (--already-discounted), or not (--no-already-discounted)? If only some were, give those a "
            "rate of 0.",
            Answer("They are already discounted", already_discounted=True),
            Answer("They are not", already_discounted=False),
        )


def _horizon(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    """The extra survivors of a short trial go on to live years that it cannot count."""
    if settings.horizon or settings.extrapolate or not cohort.has_follow_up:
        return
    end = supported_horizon(cohort) or 0.0
    if end >= _SHORT_TRIAL * (1 - CALENDAR_SLACK) or unit_of_effect(settings, cohort) not in (QALY, LIFE_YEAR):
        return
    alive, variance = np.array([_alive_at(cohort, arm, end) for arm in range(cohort.arm_count)]).T
    gap, error = np.ptp(alive), np.sqrt(variance[[alive.argmin(), alive.argmax()]].sum())
    pairs = cohort.arm_count * (cohort.arm_count - 1) / 2
    if gap > ndtri(1 - 0.025 / pairs) * error or gap > max(_LARGE_GAP, error / 2):
        months, end = f"{12 * end:.2g}", rounded_down(end)
        shares = listed(f"{share:.0%} in '{label}'" for share, label in zip(alive, cohort.arm_labels, strict=True))
        yield doubt(
            SURVIVAL_APART,
            f"Follow-up ends after {months} month{'s' * (months != '1')} with survival still apart "
            f"({shares}). Should the survivors' later years count? Count them with --extrapolate life-table and a "
            f"--life-table, or only the trial's with --horizon {end:g}.",
            *lifetime_or_trial(cohort, settings, end),
        )


def _alive_at(cohort: Cohort, arm: int, time: float) -> tuple[float, float]:
    """An arm's Kaplan–Meier survival, and its variance by Greenwood's formula."""
    inside = cohort.arm == arm
    fit = KaplanMeier.of(cohort.time[inside], cohort.died[inside])
    by_then = fit.times <= time + TIME_TOLERANCE
    alive = fit.survival[by_then].min(initial=1.0)
    return alive, alive**2 * (fit.events / (fit.at_risk * np.maximum(fit.at_risk - fit.events, 1)))[by_then].sum()
