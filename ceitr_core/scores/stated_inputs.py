"""What the settings add to the data: earlier discounting, values by progression state, and a life table."""

from dataclasses import replace
from typing import Any

import numpy as np

from ceitr_core.cohort.cohort import Cohort, Ledger
from ceitr_core.cohort.mortality import FILLED, place_in_table, which_is_age, which_is_male
from ceitr_core.columns.roles import EFFECT_ROLES
from ceitr_core.common import COST, EFFECT, Array, InputError
from ceitr_core.prepare.national_life_tables import NATIONAL, built_in_name
from ceitr_core.scores.partition import as_discounted, cost_lines, discounted_length
from ceitr_core.scores.spending import shares
from ceitr_core.settings import AUTO, NO_TABLE, Settings

STATE_COSTS = "progression states"
_RECORD = ("patient", "start", "stop", "amount")


def with_stated_inputs(cohort: Cohort, settings: Settings) -> Cohort:
    """It starts from the cohort as it was read, so it can be applied again with other settings."""
    read = cohort.as_read or cohort
    valued = _with_life_table(_with_states(_as_discounted(read, settings), settings), settings)
    if valued is read:
        return read
    copies = tuple(with_stated_inputs(copy, settings) for copy in read.imputations)
    return replace(valued, imputations=copies, as_read=read)


def already_discounted(cohort: Cohort) -> list[str]:
    """The outcomes, of "cost" and "effect", that `Settings.already_discounted` is about."""
    read = cohort.as_read or cohort
    recorded = {"cost": read.cost if read.roles.has_costs else None, "effect": read.effect}
    amounts = {name: ledger for name, ledger in recorded.items() if ledger and ledger.utilities is None}
    return [name for name, ledger in amounts.items() if ledger.kind == "total"] or list(amounts)


def _as_discounted(cohort: Cohort, settings: Settings) -> Cohort:
    """Amounts with a time get their discounting taken back out. A total only notes it, since it has no time yet."""
    if not settings.already_discounted:
        return cohort

    def marked(ledger: Ledger, rate: float) -> Ledger:
        if ledger.kind == "total":
            return replace(ledger, discounted_at=rate)
        stop = np.maximum(ledger.stop, ledger.start + 1e-9)
        return replace(
            ledger, amount=ledger.amount * (stop - ledger.start) / discounted_length(ledger.start, stop, rate)
        )

    changed: Any = {
        name: marked(getattr(cohort, name), getattr(settings, f"discount_{name}"))
        for name in already_discounted(cohort)
    }
    if "cost" in changed:
        changed["category_ledgers"] = tuple(
            (name, marked(ledger, settings.discount_cost)) for name, ledger in cohort.category_ledgers
        )
    return replace(cohort, **changed)


def chosen_life_table(cohort: Cohort, settings: Settings) -> Any:
    """The name or the rows of the table: that of the settings, or else the data's, or else the reference case's."""
    chosen = settings.life_table or cohort.roles.life_table or (AUTO if settings.reference_case else NO_TABLE)
    return settings.usual_life_table if chosen == AUTO else built_in_name(chosen) or chosen


def _with_life_table(cohort: Cohort, settings: Settings) -> Cohort:
    if not settings.extrapolate or (cohort.mortality and not settings.life_table):
        return cohort
    notices = tuple(notice for notice in cohort.notices if notice.code != FILLED)
    if (chosen := chosen_life_table(cohort, settings)) == NO_TABLE:
        return replace(cohort, mortality=None, notices=notices) if cohort.mortality else cohort
    if cohort.people is None:
        raise which_is_age([*cohort.covariates.names, *cohort.unused_columns])
    if cohort.people.unread_sex and settings.life_table:
        raise which_is_male(*cohort.people.unread_sex)
    mortality, filled = place_in_table(NATIONAL[chosen].rows if isinstance(chosen, str) else chosen, cohort.people)
    return replace(cohort, mortality=mortality, notices=(*notices, *filled))


def _with_states(cohort: Cohort, settings: Settings) -> Cohort:
    if (settings.state_utilities or settings.state_costs) and cohort.progression is None:
        raise InputError(
            "--state-utilities and --state-costs need each patient's progression. Name its columns with "
            "--progression-time and --progression-event."
        )
    if settings.state_utilities:
        if any(getattr(cohort.roles, role) for role in EFFECT_ROLES if role not in cohort.roles.guessed):
            raise InputError("The effect is already named in the data. Give either that or --state-utilities.")
        cohort = replace(cohort, effect=_by_state(cohort, settings.state_utilities), effect_unit="QALY")
    if settings.state_costs:
        stated, recorded = _by_state(cohort, settings.state_costs), _timed_cost(cohort)
        fields: Any = {name: np.append(getattr(recorded, name), getattr(stated, name)) for name in _RECORD}
        categories = cohort.category_ledgers and (*cohort.category_ledgers, (STATE_COSTS, stated))
        cohort = replace(
            cohort, cost=replace(recorded, **fields, by_state=stated.by_state), category_ledgers=categories
        )
    return cohort


def _by_state(cohort: Cohort, yearly: tuple[float, float]) -> Ledger:
    """`second × years alive + (first − second) × progression-free years`: two records for each patient, in that order.

    A patient whose progression is censored stays in the first state here. Only the benefit model reads that; the
    scores take each of the two curves with its own censoring (`partitioned`).
    """
    assert cohort.progression is not None
    free = np.where(cohort.progression.ended, cohort.progression.time, cohort.time)
    patient, years = np.tile(np.arange(len(cohort)), 2), np.append(cohort.time, free)
    amounts = years * np.repeat([yearly[1], yearly[0] - yearly[1]], len(cohort))
    return Ledger("records", patient, np.zeros(len(years)), years, amounts, by_state=yearly)


def partitioned(cohort: Cohort) -> tuple[Cohort, Array]:
    """A cohort with no states, for overall survival; and what the effect and the cost are made of, shape (2, 2).

    The first row multiplies that cohort's effect and cost. The second multiplies the progression-free years.
    """
    factors, effect, cost = np.array([[1.0, 1.0], [0.0, 0.0]]), cohort.effect, cohort.cost
    if effect and effect.by_state:
        factors[:, EFFECT], effect = (effect.by_state[1], np.subtract(*effect.by_state)), None
    if cost.by_state:
        factors[1, COST] = np.subtract(*cost.by_state)
        cost = replace(cost, by_state=None, **{name: getattr(cost, name)[: -len(cohort)] for name in _RECORD})
    return replace(cohort, effect=effect, cost=cost, imputations=()), factors


def _timed_cost(cohort: Cohort) -> Ledger:
    """A total becomes three records, up front, over follow-up and at death, as the partition would spread it."""
    if cohort.cost.kind != "total":
        return cohort.cost
    time, died, zeros = cohort.time, cohort.died, np.zeros(len(cohort))
    lived, at_death = np.column_stack([zeros, time, zeros]), np.column_stack([zeros, zeros, died])
    amounts = cohort.cost.amount[:, None] * shares(
        cost_lines(cohort)[cohort.arm], *as_discounted(cohort, cohort.cost.discounted_at), lived, at_death
    )
    starts, stops = np.column_stack([zeros, zeros, time]), np.column_stack([zeros, time, time])
    return Ledger("records", np.repeat(np.arange(len(cohort)), 3), starts.ravel(), stops.ravel(), amounts.ravel())


def progression_free(cohort: Cohort) -> Cohort:
    """The same patients with progression as if it were death, so that their life-years are progression-free years.

    Each of those years costs 1, so the cost is the same years, discounted as costs are.
    """
    assert cohort.progression is not None
    time, zeros = cohort.progression.time, np.zeros(len(cohort))
    return replace(
        cohort,
        time=time,
        died=cohort.progression.ended,
        causes=None,
        cost=Ledger("records", np.arange(len(cohort)), zeros, time, time),
        effect=None,
        roles=replace(cohort.roles, event=cohort.roles.progression_event),
        imputations=tuple(map(progression_free, cohort.imputations)),
        as_read=None,
    )
