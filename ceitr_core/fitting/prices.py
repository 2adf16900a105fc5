"""The changes of price that the user asks about, read against the cohort's arms and cost categories."""

from dataclasses import dataclass, replace
from typing import Any

from ceitr_core.by_name import ByName
from ceitr_core.cohort.arms import charges
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.inputs import Inputs
from ceitr_core.cohort.timeline import treatment_years
from ceitr_core.columns.vocabulary import category_named
from ceitr_core.common import InputError, listed
from ceitr_core.files.table import quoted
from ceitr_core.input_rows import UNIT_COST
from ceitr_core.settings import PRICE_SETTINGS, WHOLE_COST, Settings


@dataclass(frozen=True)
class Prices:
    """What is added to the recorded costs. The first three have a value for each arm.

    Attributes:
        once: A charge at the start.
        yearly, until: A charge for each year alive, and the year in which treatment stops.
        scaled: Cost categories, each with its change as a share of it.
    """

    once: tuple[float, ...]
    yearly: tuple[float, ...]
    until: tuple[float, ...]
    scaled: tuple[tuple[str, float], ...] = ()

    @classmethod
    def of(cls, cohort: Cohort, settings: Settings) -> "Prices":
        once, yearly = (tuple(charges(cohort, settings, name)) for name in ("extra_cost", "extra_cost_per_year"))
        if any(yearly) and not can_charge_yearly(cohort, settings):
            raise InputError(
                "--extra-cost-per-year needs each patient's years alive, and there is no follow-up time. Name it with "
                "--time and --event, or give the years that the totals cover with --horizon."
            )
        until, scaled = treatment_years(cohort, settings), scaled_categories(cohort, settings)
        for item, ratio in _unit_costs(cohort, settings).items():
            scaled[item] = (1 + scaled.get(item, 0.0)) * ratio - 1
        return cls(once, yearly, tuple(until), tuple(scaled.items()))

    @property
    def as_recorded(self) -> "Prices":
        return replace(self.without_one_off, yearly=(0.0,) * len(self.yearly), scaled=())

    @property
    def without_one_off(self) -> "Prices":
        return replace(self, once=(0.0,) * len(self.once))


def _unit_costs(cohort: Cohort, settings: Settings) -> dict[str, float]:
    """Each of the inputs' unit costs that differs from the one that the data were read with, as a multiple of that."""
    read_with, found = dict(cohort.roles.unit_costs or ()), {}
    for each in Inputs.of(cohort, settings).used if settings.inputs else ():
        if each.kind != UNIT_COST or (each.value == read_with[each.whose] and not each.se):
            continue
        if not read_with[each.whose] or each.whose not in dict(cohort.category_ledgers):
            raise each.row.refusal("cannot be varied apart from the other costs. Set its price with --unit-costs.")
        found[each.whose] = each.value / read_with[each.whose]
    return {item: ratio for item, ratio in found.items() if ratio != 1}


def settings_of_criteria(settings: Settings) -> Settings:
    """With the changes of price in `Settings.written_at`, in place of their own."""
    stated: dict[str, Any] = {name: {} for name in PRICE_SETTINGS}
    for name, amount in settings.written_at:
        kind, _, whose = name.partition(":")
        if (kind := kind.replace("-", "_")) not in stated:
            raise InputError(f"--written-at names '{name}', which must start with {listed(stated, 'or')}.")
        stated[kind][whose] = amount
    return replace(settings, **stated)


def as_written_at(settings: Settings) -> ByName:
    """Their changes of price, as `Settings.written_at` takes them."""
    return tuple(
        (f"{kind}:{name}" if name else kind, amount)
        for kind in PRICE_SETTINGS
        for name, amount in getattr(settings, kind)
    )


def scaled_categories(cohort: Cohort, settings: Settings) -> dict[str, float]:
    """The change in each category, as a share of it."""
    known, found = [*dict(cohort.category_ledgers), WHOLE_COST], {}
    for name, percent in settings.scale_cost:
        if (category := category_named(name or WHOLE_COST, known)) is None:
            more = (
                "" if known[1:] else " To have categories, name the columns that add up to the cost with --cost-parts."
            )
            raise InputError(f"--scale-cost names '{name}', but it can take only {quoted(known, 20)}.{more}")
        found[category] = percent / 100
    return found


def can_charge_yearly(cohort: Cohort, settings: Settings) -> bool:
    """Totals with no follow-up say nothing of time, unless the horizon states what they cover."""
    return not cohort.untimed or settings.horizon is not None
