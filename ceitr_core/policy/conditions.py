"""What must be said wherever a result is shown or saved: that its price was changed, or that it rests on a tail."""

from collections.abc import Iterator

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Notice, exact, listed
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.pricing import WHOLE_COST, charges, scaled_categories
from ceitr_core.policy.projected import share_of_effect
from ceitr_core.policy.strategies import Comparison
from ceitr_core.settings import Settings

PRICE_CHANGED, PROJECTED = "price_changed", "projected"


def price_change(cohort: Cohort, settings: Settings) -> str:
    """Such as '$500 off the price and drug costs 20% higher'; empty at the recorded prices."""
    parts, currency = [], settings.currency.strip()
    for name, when in (("extra_cost", ""), ("extra_cost_per_year", " a year")):
        for arm, amount in enumerate(charges(cohort, settings, name)):
            whose = "" if cohort.arm_count == 2 and arm == 1 else f" of '{cohort.arm_labels[arm]}'"
            money = f"{currency}{' ' * currency[-1:].isalpha()}{exact(abs(amount))}"
            parts += [f"{money}{when} {'added to' if amount > 0 else 'off'} the price{whose}"] * bool(amount)
    for category, share in scaled_categories(cohort, settings).items():
        what = "all costs" if category == WHOLE_COST else f"'{category}'"
        parts.append(f"{what} {abs(100 * share):.4g}% {'higher' if share > 0 else 'lower'}")
    return listed(parts)


def conditions(held_out: HeldOut, comparison: Comparison) -> Iterator[Notice]:
    if changed := price_change(held_out.cohort, held_out.settings):
        yield Notice(PRICE_CHANGED, f"These results are not at the recorded prices, but with {changed}.")
    if lifetime := held_out.crossfit.scoring.lifetime:
        share, projector = share_of_effect(held_out, comparison), lifetime.tail.projector
        years = f"Years {projector.start:.3g} to {projector.horizon:.3g} are projected by a model"
        said = f"{years}: {share or 0:.0%} of the difference in effect lies beyond the data"
        if share is not None and not 0 <= share <= 1:
            said += ", because the observed and the projected differences run opposite ways"
        yield Notice(PROJECTED, f"{said}.")
