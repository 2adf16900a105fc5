"""What must be said wherever a result is shown or saved: that its price was changed, or that it rests on a tail."""

from collections.abc import Iterator

import numpy as np

from ceitr_core.cohort.arms import charges
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.inputs import Inputs
from ceitr_core.cohort.timeline import records_later_costs, treatment_years
from ceitr_core.columns.roles import PROGRESSION
from ceitr_core.common import Notice, exact, listed
from ceitr_core.extrapolation.model_averaging import UNSOUND
from ceitr_core.extrapolation.projection import Projector
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.prices import scaled_categories
from ceitr_core.input_rows import SMR, UTILITY
from ceitr_core.policy.options import Options
from ceitr_core.policy.projected import share_of_effect
from ceitr_core.scores.stated_years import terms_of
from ceitr_core.settings import LIFE_TABLE, WHOLE_COST, Settings

PRICE_CHANGED, PROJECTED, WEIGHTED = "price_changed", "projected", "severity_weighted"
_FAR_PAST = 1.25  # times the longest follow-up


def price_change(cohort: Cohort, settings: Settings) -> str:
    """Such as '$500 off the price and drug costs 20% higher'; empty at the recorded prices."""
    parts, currency = [], settings.currency.strip()
    for name, when in (("extra_cost", ""), ("extra_cost_per_year", " a year")):
        for arm, amount in enumerate(charges(cohort, settings, name)):
            called = dict(settings.arm_label).get(cohort.arm_labels[arm], cohort.arm_labels[arm])
            whose = "" if cohort.arm_count == 2 and arm == 1 else f" of '{called}'"
            money = f"{currency}{' ' * currency[-1:].isalpha()}{exact(abs(amount))}"
            if amount:
                parts.append(
                    f"{money}{when} {'added to' if amount > 0 else 'off'} the "
                    f"price{whose}{_until(cohort, settings, arm) if when else ''}"
                )
    for category, share in scaled_categories(cohort, settings).items():
        what = "all costs" if category == WHOLE_COST else f"'{category}'"
        parts.append(f"{what} {abs(100 * share):.4g}% {'higher' if share > 0 else 'lower'}")
    return listed(parts)


def _until(cohort: Cohort, settings: Settings, arm: int) -> str:
    stop = treatment_years(cohort, settings)[arm]
    recorded = cohort.roles.treatment_until
    ends = [recorded if recorded == PROGRESSION else "treatment stops"] if recorded or cohort.roles.continued else []
    ends += [f"year {stop:g}"] if np.isfinite(stop) else []
    return f" until {listed(ends, 'or')}" if ends else ""


def conditions(held_out: HeldOut, comparison: Options) -> Iterator[Notice]:
    if changed := price_change(held_out.cohort, held_out.settings):
        yield Notice(PRICE_CHANGED, f"These results are not at the recorded prices, but with {changed}.")
    if held_out.settings.severity_weight != 1:
        weight = held_out.settings.severity_weight
        yield Notice(
            WEIGHTED, f"Every effect is multiplied by a severity weight of {weight:g}, in the ICERs and NMBs too."
        )
    if lifetime := held_out.crossfit.scored.lifetime:
        projector = lifetime.tail.projector
        said = [_extrapolated(held_out, comparison, projector), *_survivors(held_out), *_assumptions(projector)]
        yield Notice(PROJECTED, " ".join(said))


def _extrapolated(held_out: HeldOut, comparison: Options, projector: Projector) -> str:
    share = share_of_effect(held_out, comparison)
    said = (
        f"Years {projector.start:.3g} to {projector.horizon:.3g} are extrapolated, and give {share or 0:.0%} of "
        "the incremental effect"
    )
    if share is not None and not 0 <= share <= 1:
        return f"{said}, because the observed and the extrapolated increments have opposite signs."
    return f"{said}."


def _survivors(held_out: HeldOut) -> Iterator[str]:
    cohort = held_out.crossfit.scored.recorded.cohort
    inputs = Inputs.of(cohort, held_out.settings)
    if cohort.states:
        yield "Survivors stay in the state that they ended follow-up in."
    if inputs.past_follow_up(SMR):
        ratios = inputs.stated(SMR)[:, 0]
        named = [f"{ratio:g} ({state})" for ratio, state in zip(ratios, inputs.states, strict=True)]
        times = f"{listed(named, 'or') if np.ptp(ratios) else f'{ratios[0]:g}'} times " * bool((ratios != 1).any())
        yield f"Survivors in every arm then die at {times}the general population's rate for their age and sex."
    weighed = {each: unit for each, unit in terms_of(cohort, inputs).items() if each.kind == UTILITY}
    if weighed and not inputs.progression(UTILITY):
        utility = sum(each.value * unit[0, 0] for each, unit in weighed.items())
        yield f"The data have no utilities, so a year within follow-up has one of {utility:.2g} in every arm."


def _assumptions(projector: Projector) -> Iterator[str]:
    cohort, stops = projector.cohort, treatment_years(projector.cohort, projector.settings)
    ends = [
        f"{'treatment' if cohort.arm_count == 2 and arm else f'treatment in arm {label!r}'} stops at year "
        f"{stops[arm]:g}"
        for arm, label in enumerate(cohort.arm_labels)
        if np.isfinite(stops[arm])
    ]
    until = cohort.roles.treatment_until
    going_on = {PROGRESSION: "goes on until progression", "": "goes on as in late follow-up"}
    lasts = (
        listed(ends) or f"treatment {going_on.get(until or '', 'goes on being stopped at the rate of late follow-up')}"
    )
    effect = "its effect never wanes"
    if projector.waning:
        start, end = projector.waning
        when = f"from year {start:.3g} to year {end:.3g}" if end > start else f"at year {start:.3g}"
        effect = f"its effect wanes {when}, to that of arm '{cohort.arm_labels[0]}'"
    if projector.settings.extrapolate == LIFE_TABLE:
        effect = effect.replace("its effect", "any effect on utility")
    is_acute = cohort.states or not records_later_costs(cohort.as_read or cohort, projector.start)
    if projector.settings.extrapolate != LIFE_TABLE or ends or projector.waning or not is_acute:
        yield f"{lasts[0].upper()}{lasts[1:]}, and {effect}."
    yield f"{discounting(projector.settings)[0].upper()}{discounting(projector.settings)[1:]}."


def discounting(settings: Settings) -> str:
    costs, effects = (f"{100 * rate:g}%" for rate in (settings.discount_cost, settings.discount_effect))
    if costs != effects:
        return f"costs are discounted at {costs} a year and effects at {effects}"
    return f"costs and effects are discounted at {costs} a year" if settings.discount_cost else "nothing is discounted"


def withheld(held_out: HeldOut) -> str:
    """Why the figures over this horizon cannot support any advice; empty if they can."""
    cohort, lifetime, horizon = held_out.cohort, held_out.crossfit.scored.lifetime, held_out.edges[-1]
    if lifetime and any(notice.code == UNSOUND for notice in lifetime.tail.survival.choice.notices):
        return (
            f"Over {lifetime.tail.projector.horizon:.3g} years, the fitted survival curves keep patients alive for "
            "implausibly long. Add general mortality with --life-table, or choose a shorter --horizon."
        )
    if not lifetime and horizon > _FAR_PAST * cohort.time.max() and not cohort.died.all():
        return (
            f"Nobody was followed beyond {cohort.time.max():.3g} years, so the data say nothing of a horizon of "
            f"{horizon:.3g}. Choose a shorter --horizon, or a survival model with --extrapolate."
        )
    return ""
