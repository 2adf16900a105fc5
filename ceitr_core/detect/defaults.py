"""The defaults that follow the data and the reference case: the currency, the WTP and the discount rates."""

from dataclasses import replace

from ceitr_core.cohort.cohort import LIFE_YEAR, QALY, Cohort
from ceitr_core.cohort.currency import currency_named, same_currency
from ceitr_core.cohort.timeline import CALENDAR_SLACK, supported_horizon
from ceitr_core.columns import vocabulary
from ceitr_core.input_rows import UTILITY
from ceitr_core.prepare.input_table import with_inputs_read
from ceitr_core.setting_kinds import is_stated, unstated
from ceitr_core.settings import REFERENCE_CASES, USUAL_WTP, Settings

_NICE, _US = REFERENCE_CASES["nice"].settings, REFERENCE_CASES["us"].settings


def with_defaults(settings: Settings, cohort: Cohort) -> Settings:
    """Whatever the user did not state, as these data imply it. It stays unstated, so other data can change it again."""
    settings, case = with_inputs_read(settings), REFERENCE_CASES.get(str(settings.reference_case))
    if not is_stated(settings.currency):
        settings = replace(settings, currency=unstated(cohort.currency or (case.settings["currency"] if case else "$")))
    for row in settings.inputs:
        if row.currency and not same_currency(row.currency, settings.currency):
            said = f"is in {row.currency}, but the analysis is in {settings.currency}."
            raise row.refusal(f"{said} Nothing is converted: convert it, or change --currency.")
    rates = [rate for rate in (settings.discount_cost, settings.discount_effect) if is_stated(rate)]
    rate = rates[0] if rates else _usual_rate(settings, cohort)
    found = {"discount_cost": rate, "discount_effect": rate, "age_utility": False, **(case.settings if case else {})}
    found |= {"currency": settings.currency, "wtp": usual_wtp(settings, cohort) or USUAL_WTP}
    return replace(
        settings, **{name: unstated(x) for name, x in found.items() if not is_stated(getattr(settings, name))}
    )


def for_scenario(scenario: Settings, cohort: Cohort, base: Settings) -> Settings:
    """Where the data imply no currency or willingness to pay, a scenario has those of the analysis that it varies."""
    if not (is_stated(scenario.currency) or scenario.reference_case):
        scenario = replace(scenario, currency=str(base.currency))
    if not is_stated(scenario.wtp) and usual_wtp(with_defaults(scenario, cohort), cohort) is None:
        scenario = replace(scenario, wtp=float(base.wtp))
    return with_defaults(scenario, cohort)


def unit_of_effect(settings: Settings, cohort: Cohort) -> str:
    """`QALY` or `LIFE_YEAR`, however the user spelled them; or else any other unit."""
    has_utility = settings.tail_utility or any(row.parts[0] == UTILITY for row in settings.inputs)
    weighs_years = cohort.effect is None and settings.extrapolate and has_utility
    is_stated_in_qalys = weighs_years or (cohort.progression and settings.by_progression(UTILITY))
    unit = settings.effect_unit or (QALY if is_stated_in_qalys else cohort.effect_unit)
    return QALY if vocabulary.names_qalys(unit) else LIFE_YEAR if vocabulary.names_life_years(unit) else unit


def usual_wtp(settings: Settings, cohort: Cohort) -> float | None:
    """None unless the effect is QALYs or life-years, and the money is that of a threshold that we know."""
    currency, case = currency_named(settings.currency), REFERENCE_CASES.get(str(settings.reference_case))
    if unit_of_effect(settings, cohort) not in (QALY, LIFE_YEAR) or cohort.currency not in ("", currency):
        return None
    known = {case.settings["currency"]: case.settings["wtp"]} if case else {"$": USUAL_WTP, "£": _NICE["wtp"]}
    return known.get(currency)


def _usual_rate(settings: Settings, cohort: Cohort) -> float:
    if settings.as_published or cohort.untimed:
        return 0.0
    horizon = settings.horizon or (float("inf") if settings.extrapolate else supported_horizon(cohort) or 0.0)
    usual = _NICE if currency_named(settings.currency) == "£" else _US
    return usual["discount_cost"] if horizon > 1 + CALENDAR_SLACK else 0.0
