"""What the settings add to the data: earlier discounting, and a life table."""

from dataclasses import replace
from typing import Any

import numpy as np

from ceitr_core.cohort.cohort import Cohort, Ledger
from ceitr_core.cohort.mortality import FILLED, place_in_table, which_is_age, which_is_male
from ceitr_core.cohort.timeline import chosen_life_table
from ceitr_core.prepare.national_life_tables import NATIONAL
from ceitr_core.scores.partition import discounted_length
from ceitr_core.settings import NO_TABLE, Settings


def with_stated_inputs(cohort: Cohort, settings: Settings) -> Cohort:
    """It starts from the cohort as it was read, so it can be applied again with other settings."""
    read = cohort.as_read or cohort
    valued = _with_life_table(_as_discounted(read, settings), settings)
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
