"""The inputs that value the years within follow-up, where the data record only how long they lasted.

    effect or cost = a × years alive + b × progression-free years + c × deaths

With progression, `a` is the value after it, and `b` what a year before it adds. With life-years and stated utilities,
`a` is the survivors' mean utility, in every arm. With no recorded costs, `c` is any stated cost of dying.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ceitr_core.cohort.cohort import QALY, Cohort, Ledger
from ceitr_core.cohort.inputs import Input, Inputs
from ceitr_core.common import COST, EFFECT, Array, InputError
from ceitr_core.input_rows import DYING, UTILITY, YEARLY_COST
from ceitr_core.scores.partition import as_discounted, cost_lines
from ceitr_core.scores.spending import shares

STATED_COSTS = "stated costs"
ALIVE, FREE_YEARS, DIED = range(3)
_RECORD = ("patient", "start", "stop", "amount")

Terms = dict[Input, Array]
"""What a unit of each input adds to `a`, `b` and `c`, for the effect and for the cost; shape (2, 3)."""


def terms_of(cohort: Cohort, inputs: Inputs) -> Terms:
    """`cohort` is as it was read."""
    found: Terms = {}

    def add(each: Input, outcome: int, *abc: float) -> None:
        found[each] = np.outer(np.eye(2)[outcome], abc)

    for outcome, kind in ((EFFECT, UTILITY), (COST, YEARLY_COST)):
        if pair := inputs.progression(kind):
            add(pair[0], outcome, 0, 1, 0)
            add(pair[1], outcome, 1, -1, 0)
    if cohort.effect is None and not inputs.progression(UTILITY) and (utilities := inputs.past_follow_up(UTILITY)):
        if np.isnan(inputs.stated(UTILITY)).any():
            raise InputError(
                "The effect is life-years, so a utility is needed for every arm and state, or else for none. Add the "
                "row 'utility' to --inputs, which serves for the rest."
            )
        mix = cohort.state_shares.mean(axis=1)
        for each, applies in utilities.items():
            add(each, EFFECT, mix @ applies.mean(axis=1), 0, 0)
    if not cohort.roles.has_costs and (dying := inputs.named(DYING)):
        add(dying, COST, 0, 0, 1)
    return found


def with_stated_years(cohort: Cohort, terms: Terms) -> Cohort:
    """With those amounts in its ledgers, for the benefit model and the descriptions. The scores do not read them."""
    stated = np.sum([each.value * unit for each, unit in terms.items()], axis=0)
    kinds = {each.kind for each in terms}
    copies = tuple(with_stated_years(copy, terms) for copy in cohort.imputations)
    valued = replace(cohort, imputations=copies, as_read=cohort.as_read or cohort)
    if UTILITY in kinds:
        valued = replace(valued, effect=_ledger(cohort, stated[EFFECT]), effect_unit=QALY)
    if kinds - {UTILITY}:
        added, recorded = _ledger(cohort, stated[COST]), _timed_cost(cohort)
        fields: Any = {name: np.append(getattr(recorded, name), getattr(added, name)) for name in _RECORD}
        categories = cohort.category_ledgers and (*cohort.category_ledgers, (STATED_COSTS, added))
        valued = replace(valued, cost=replace(recorded, **fields), category_ledgers=categories)
    return valued


def _ledger(cohort: Cohort, abc: Array) -> Ledger:
    """A patient whose progression is censored stays in the first state here."""
    time, zeros, progression = cohort.time, np.zeros(len(cohort)), cohort.progression
    free = np.where(progression.ended, progression.time, time) if progression else time
    amounts = abc[:, None] * [time, free, cohort.died]
    starts, stops = np.concatenate([zeros, zeros, time]), np.concatenate([time, free, time])
    return Ledger("records", np.tile(np.arange(len(cohort)), 3), starts, stops, amounts.ravel())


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


def counting_years(cohort: Cohort, to_progression: bool = False) -> Cohort:
    """The same patients, whose effect is their years alive. Each year costs 1, so the cost is those years too,
    discounted as costs are. If they are counted `to_progression`, that is taken as if it were death.
    """
    copies = tuple(counting_years(copy, to_progression) for copy in cohort.imputations)
    if to_progression:
        assert cohort.progression is not None
        roles = replace(cohort.roles, event=cohort.roles.progression_event)
        cohort = replace(cohort, time=cohort.progression.time, died=cohort.progression.ended, causes=None, roles=roles)
    years = Ledger("records", np.arange(len(cohort)), np.zeros(len(cohort)), cohort.time, cohort.time)
    return replace(cohort, cost=years, effect=None, states=None, imputations=copies, as_read=None)
