"""What an extrapolation leaves open. Nothing is carried past follow-up unless the data show it going on."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort
from ceitr_core.cohort.inputs import Inputs
from ceitr_core.cohort.mortality import Mortality
from ceitr_core.cohort.timeline import SHORT_TRIAL, chosen_life_table, records_later_costs, supported_horizon
from ceitr_core.common import TYPED, Answer, Notice, doubt, listed, roughly
from ceitr_core.files.table import quoted
from ceitr_core.input_rows import OF_STATE, UTILITY, YEARLY_COST
from ceitr_core.prepare.national_life_tables import NATIONAL
from ceitr_core.settings import LIFE_TABLE, NO_TABLE, Settings

NOT_EXTRAPOLATED, NO_STATE_VALUES = "not_extrapolated", "no_state_values"
_LONG_HORIZON, _OLD, _USUAL_AGE = 20, 90, 60  # years; the last stands in where no age is recorded
_OUTLIVING = 0.05  # of the years past follow-up
_FAR = 3  # times the follow-up


def past_follow_up(cohort: Cohort, settings: Settings) -> list[Notice]:
    cohort = cohort.as_read or cohort
    inputs = Inputs.of(cohort, settings)
    if not cohort.has_follow_up:
        return []
    end = supported_horizon(cohort, rounded=settings.extrapolate != LIFE_TABLE) or 0.0
    if not settings.extrapolate:
        return [*_not_extrapolated(cohort, settings, inputs, end)]
    if (settings.horizon or np.inf) <= end + 1e4 * TIME_TOLERANCE:
        return []
    of_survival, of_states, of_rates = (
        [found for ask in asks for found in ask(cohort, settings, inputs, end)]
        for asks in ((_curve_of_days, _life_table), (_states,), (_later_cost, _later_utility))
    )
    return [*of_survival, *(of_states or of_rates)]  # the states' values would answer for the rates too


def lifetime_or_trial(cohort: Cohort, settings: Settings, end: float) -> list[Answer]:
    """The two ways to say how far to count."""
    table = {} if cohort.mortality else {"life_table": settings.usual_life_table}
    lifetime = Answer("Count the survivors' lifetimes", extrapolate=LIFE_TABLE, **table)
    return [*[lifetime] * bool(cohort.people), Answer("Count only the trial", horizon=rounded_down(end))]


def rounded_down(years: float) -> float:
    return float(np.floor(years * 1e4 + 1e-6) / 1e4)


def _not_extrapolated(cohort: Cohort, settings: Settings, inputs: Inputs, end: float) -> Iterator[Notice]:
    if inputs.unused and not settings.horizon:
        yield doubt(
            NOT_EXTRAPOLATED,
            f"What is stated for {quoted([each.name for each in inputs.unused], 3)} applies past follow-up, and "
            "nothing is extrapolated. Should the survivors' later years count? Count them with --extrapolate, or only "
            f"the trial's with --horizon {rounded_down(end):g}.",
            *lifetime_or_trial(cohort, settings, end),
        )


def _curve_of_days(cohort: Cohort, settings: Settings, inputs: Inputs, end: float) -> Iterator[Notice]:
    is_far = (settings.horizon or np.inf) >= max(1.0, _FAR * end)
    if settings.extrapolate != LIFE_TABLE and end < SHORT_TRIAL - TIME_TOLERANCE and is_far:
        yield doubt(
            "short_follow_up",
            f"Follow-up lasted {365.25 * end:.0f} days, and no curve that is fitted to so short a time says anything "
            "of the years after it. Use --extrapolate life-table, with a standardised mortality ratio (--smr).",
            *lifetime_or_trial(cohort, settings, end)[:-1],
        )


def _life_table(cohort: Cohort, settings: Settings, inputs: Inputs, end: float) -> Iterator[Notice]:
    is_open = not settings.life_table and chosen_life_table(cohort, settings) == NO_TABLE
    if is_open and settings.extrapolate != LIFE_TABLE and _grow_old(cohort, settings, end):
        usual = Answer("Add general mortality", life_table=settings.usual_life_table)
        yield doubt(
            "no_life_table",
            f"Over {settings.horizon:g} years the patients grow old, which no curve that is fitted to {end:.3g} years "
            "can foresee. Should they die of other causes too, as the general population does? Give a --life-table"
            f"{'' if cohort.people else ' and the column of ages (--age)'}, or do without by --life-table none.",
            *[usual] * bool(cohort.people),
            Answer("Do without it", life_table=NO_TABLE),
        )


def _grow_old(cohort: Cohort, settings: Settings, end: float) -> bool:
    """Whether the typical patient would pass 90; or, over a long horizon, outlive the population at the late rate."""
    if settings.horizon is None or settings.horizon < _LONG_HORIZON / 2:
        return False
    ages = np.quantile(cohort.people.filled().age, np.arange(0.05, 1, 0.1)) if cohort.people else np.full(1, _USUAL_AGE)
    if (is_old := bool(np.median(ages) + settings.horizon > _OLD)) or settings.horizon <= _LONG_HORIZON:
        return is_old
    years, table = np.linspace(end, settings.horizon, 41), np.array(NATIONAL[settings.usual_life_table].rows)
    general = np.diff(Mortality(table, ages, np.full(len(ages), 0.5)).cumulative_hazard(years))
    deaths = np.bincount(cohort.arm, cohort.died & (cohort.time > end / 2))
    own = (deaths / np.maximum(np.bincount(cohort.arm, np.maximum(cohort.time - end / 2, 0)), 1e-9)).min() * np.diff(
        years
    )
    alive, at_most = (np.exp(-np.cumsum(each, axis=-1)).mean() for each in (own, np.maximum(own, general)))
    return bool(at_most < (1 - _OUTLIVING) * alive)


def _states(cohort: Cohort, settings: Settings, inputs: Inputs, end: float) -> Iterator[Notice]:
    if len(inputs.states) < 2:
        return
    by_state = [each for each in inputs.used if each.join == OF_STATE and each.whose in inputs.states]
    lacking = [
        kind + OF_STATE + state
        for kind in (UTILITY, YEARLY_COST)
        if any(each.kind == kind for each in by_state)
        for state, values in zip(inputs.states, inputs.stated(kind), strict=True)
        if np.isnan(values).any()
    ]
    if lacking:
        yield doubt(NO_STATE_VALUES, f"The other states have one, so what is {quoted(lacking, 8)}? Add it to --inputs.")
    elif not by_state:
        yield doubt(
            NO_STATE_VALUES,
            f"Survivors end as {quoted(inputs.states, 12)} in '{cohort.roles.state}'. What is each state's utility, "
            f"yearly cost and mortality? Give them in --inputs, in rows such as 'utility:{inputs.states[0]}'.",
        )


def _later_cost(cohort: Cohort, settings: Settings, inputs: Inputs, end: float) -> Iterator[Notice]:
    """If nobody died, and survivors are not told apart, every arm has the same later cost."""
    is_unknown = cohort.roles.has_costs and not records_later_costs(cohort, end) and not inputs.progression(YEARLY_COST)
    lacking = np.isnan(inputs.stated(YEARLY_COST)).all(axis=0)
    if not (is_unknown and lacking.any() and (cohort.died.any() or cohort.states or not lacking.all())):
        return
    why = f"Follow-up lasted {365.25 * end:.0f} days, which says nothing of what later years cost"
    if end >= SHORT_TRIAL - TIME_TOLERANCE:
        why = "The costs are one total for each patient, which does not say whether any of them go on"
    whose = "" if lacking.all() else f" in arm {quoted(np.array(inputs.arms)[lacking].tolist())}"
    yield doubt(
        "no_later_cost",
        f"{why}. What does a survivor{whose} cost each year after follow-up? Give it with --tail-cost, or in --inputs. "
        "It may be 0, which favours any arm that saves lives.",
        *[Answer("A survivor's cost each year", tail_cost=TYPED)] * bool(lacking.all()),
    )


def _later_utility(cohort: Cohort, settings: Settings, inputs: Inputs, end: float) -> Iterator[Notice]:
    """Days of illness do not show it. A total shows the survivors' mean, but not whether a difference in it lasts."""
    effect, alive = cohort.effect, ~cohort.died & (cohort.time > 0)
    if effect is None or not np.isnan(inputs.stated(UTILITY)).all(axis=0).any():
        return
    typed = Answer("A survivor's utility", tail_utility=TYPED)
    fix = "What is a survivor's utility after follow-up? Give it with --tail-utility, or in --inputs."
    if end < SHORT_TRIAL - TIME_TOLERANCE:
        yield doubt(
            "no_later_utility", f"Follow-up lasted {365.25 * end:.0f} days, which is too short to tell. {fix}", typed
        )
    elif effect.kind == "total":
        yearly = effect.amount / np.maximum(cohort.time, 1e-9)
        own = [yearly[alive & (cohort.arm == arm) & ~np.isnan(yearly)] for arm in range(cohort.arm_count)]
        if min(map(len, own)) < 2:
            return
        means, variances = np.array([(each.mean(), each.var(ddof=1) / len(each)) for each in own]).T
        error = np.sqrt(variances[[means.argmin(), means.argmax()]].sum())
        if np.ptp(means) > ndtri(1 - 0.025 / (len(own) * (len(own) - 1) / 2)) * error + 1e-9:
            by_arm = dict(zip(inputs.arms, (float(f"{each:.3g}") for each in means), strict=True))
            seen = listed(f"{roughly(mean)} in '{arm}'" for arm, mean in by_arm.items())
            yield doubt(
                "no_later_utility",
                f"The effect is one total for each patient. A survivor's year gave {seen}, but a total does not say "
                f"whether that difference lasts. {fix}",
                typed,
                Answer("The difference lasts", tail_utility=by_arm),
            )
