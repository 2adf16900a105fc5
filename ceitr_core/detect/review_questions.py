"""What a review visit needs of the settings, and what it cannot be combined with."""

from collections.abc import Iterator

import numpy as np

from ceitr_core.cohort.arms import charges
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.continuing import costs_clearly_more
from ceitr_core.cohort.timeline import treatment_years
from ceitr_core.columns.vocabulary import category_named
from ceitr_core.common import TYPED, Answer, InputError, Notice, doubt
from ceitr_core.files.table import quoted
from ceitr_core.settings import TAIL_SETTINGS, Settings

_ONLY_THE_TREATED = 0.02  # the most that a control patient costs in such a category, as a share of a treated one
_FOR_BLANKS = 1.25  # a blank cost counts as none, so a price may seem this many times the recorded costs
_NO_RULE = Answer("Do without the stopping rule", stop_if="")
_NO_RECORDED_PRICE = Answer("Do without the recorded price", recorded_price=None)
_NO_REVIEW = Answer("Do without the review", review=None, review_covariates=None, continued=None, stop_if="")


def review_questions(cohort: Cohort, settings: Settings) -> list[Notice]:
    if not cohort.review:
        message = "A stopping rule (--stop-if) needs the time of the review. Give it in years with --review."
        return [doubt("no_review", message, Answer("Years to the review", review=TYPED), _NO_REVIEW)] * bool(
            settings.stop_if
        )
    return [*_unsupported(cohort, settings), *_own_cost(cohort, settings)]


def _unsupported(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    def either(what: str, why: str, *names: str) -> Notice:
        without = Answer(f"Do without {what.partition(' (')[0]}", **{name: getattr(Settings, name) for name in names})
        message = f"A review (--review) cannot be combined with {what}: {why}. Leave out one of the two."
        return doubt("not_with_review", message, without, _NO_REVIEW)

    if settings.extrapolate:
        why = "the data do not show what stopping does past follow-up"
        yield either("extrapolation (--extrapolate)", why, *TAIL_SETTINGS, "horizon", "smr")
    if settings.target is not None or settings.target_means:
        why = "their responses at the review are not known"
        yield either("your own patients (--target or --target-means)", why, "target", "target_means")
    if charges(cohort, settings, "extra_cost_per_year")[0]:
        why = "the data do not show whether those who stop would pay it"
        yield either("a yearly price of the control arm (--extra-cost-per-year)", why, "extra_cost_per_year")


def _own_cost(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    """Where nobody stopped, only the treatment's own later cost says what stopping would save."""
    if cohort.roles.continued and settings.benefit_lost != Settings.benefit_lost:
        yield Notice("benefit_observed", "--benefit-lost is not used, because the data show what stopping does.")
    if not settings.stop_if or cohort.roles.continued:
        return
    if cohort.untimed:
        message = (
            "Each patient has one total and no follow-up time, so the data do not say how much came after the "
            "review. A stopping rule (--stop-if) needs the follow-up, or the outcomes by period."
        )
        yield doubt("review_untimed", message, _NO_RULE)
    elif settings.recorded_price:
        yield from _recorded_price(cohort, settings, settings.recorded_price)
    elif not own_categories(cohort, settings):
        yield from _cost_unknown(cohort, settings)


def _cost_unknown(cohort: Cohort, settings: Settings) -> Iterator[Notice]:
    """A yearly price settles it, unless the recorded costs seem to hold more of the treatment's own."""
    priced, names = charges(cohort, settings, "extra_cost_per_year")[1] > 0, list(dict(cohort.category_ledgers))
    if priced and not (
        settings.recorded_price is None and costs_clearly_more(cohort, cohort.arm == 1, cohort.arm == 0)
    ):
        return
    message = "What does the treatment itself cost after the review? That is what stopping saves."
    answers = [Answer(f"It is '{name}'", treatment_cost=[name]) for name in names]
    if cohort.roles.has_costs:
        among = f"name it among {quoted(names)} with --treatment-cost, or " * bool(names)
        message += f" If it is in the recorded costs, {among}give its yearly price with --recorded-price."
        answers.append(Answer("Price a year, already in the recorded costs", recorded_price=TYPED))
    if priced:
        message += " The treated cost far more than the controls. If none of that is its own, give --recorded-price 0."
        answers.append(Answer("None of the recorded cost is the treatment's", recorded_price=0.0))
    else:
        message += " If it is not in the data, add its yearly price with --extra-cost-per-year."
        answers.append(Answer("Price a year, on top of the recorded costs", extra_cost_per_year=TYPED))
    yield doubt("no_own_cost", message, *answers, _NO_RULE)


def _recorded_price(cohort: Cohort, settings: Settings, price: float) -> Iterator[Notice]:
    ledger, treated = cohort.cost, cohort.arm == 1
    last = np.inf if ledger.kind == "total" else ledger.stop.max()
    years = np.minimum(np.minimum(cohort.time, cohort.treated_until), min(treatment_years(cohort, settings)[1], last))
    recorded = np.nansum(ledger.amount[treated[ledger.patient]]) / years[treated].sum()
    if settings.treatment_cost:
        message = "--recorded-price and --treatment-cost both say what the treatment costs. Leave out one of the two."
        yield doubt("own_cost_twice", message, Answer("Use the price", treatment_cost=()), _NO_RECORDED_PRICE)
    elif price > _FOR_BLANKS * recorded:
        message = (
            f"The treatment's recorded price (--recorded-price) is {price:,.0f} a year, but all the recorded costs of "
            f"the treated come to {recorded:,.0f} a year. Correct it, or use --extra-cost-per-year."
        )
        yield doubt("price_not_recorded", message, Answer("Price a year", recorded_price=TYPED), _NO_RECORDED_PRICE)


def own_categories(cohort: Cohort, settings: Settings) -> tuple[str, ...]:
    """The cost categories that are the treatment's own: as stated, or those that only the treated have, after the
    review too.
    """
    ledgers, found = dict(cohort.category_ledgers), []
    for stated in settings.treatment_cost:
        if (category := category_named(stated, list(ledgers))) is None:
            known = f"the cost categories are {quoted(ledgers)}" if ledgers else "the cost has no parts (--cost-parts)"
            raise InputError(f"--treatment-cost names '{stated}', but {known}.")
        found.append(category)
    for name, ledger in () if found or settings.recorded_price else ledgers.items():
        amounts, arm = np.nan_to_num(ledger.amount), cohort.arm[ledger.patient]
        control, treated = np.bincount(arm, amounts, 2) / np.bincount(cohort.arm)
        later = ledger.kind == "total" or amounts[ledger.stop > (cohort.roles.review or 0)].any()
        found += [name] * bool(later and abs(control) < _ONLY_THE_TREATED * treated)
    return tuple(dict.fromkeys(found))
