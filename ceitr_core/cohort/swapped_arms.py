"""When the arms change places, what was said of "the treated arm" stays with the arm that it was said of."""

from dataclasses import replace
from typing import Any

from ceitr_core.cohort.arms import plain_treated
from ceitr_core.columns.roles import Roles
from ceitr_core.common import ChoiceNeeded
from ceitr_core.files.cells import same_value
from ceitr_core.settings import Settings

_OF_THE_TREATED = ("extra_cost", "extra_cost_per_year", "treatment_years")
Arms = tuple[str, ...]


def arms_under(saved: Roles, column: str | None, arms: Arms) -> Arms:
    """These `arms` of a `column`, in the order that saved roles gave them; or as they are, if that is not known."""
    if saved.treatment != column:
        return arms
    named = saved.arms or (saved.control, saved.treated)
    places = [next((arm for arm in arms if name and same_value(arm, name)), None) for name in named]
    if len(arms) == 2 == len(places) and None in places:
        if not any(named):
            try:
                places[1] = arms[plain_treated(column or "", arms)]
            except ChoiceNeeded:
                return arms
        places = [place or next((arm for arm in arms if arm not in places), None) for place in places]
    return tuple(place for place in places if place) if all(places) and len(set(places)) > 1 else arms


def prices_kept(settings: Settings, before: Arms, after: Arms) -> Settings:
    """An amount that names no arm gets the name of the one that was treated `before`, if it no longer is."""
    if len(before) != 2 or before[1] not in after or after[1:] == before[1:]:
        return settings
    changed: dict[str, Any] = {}
    for name in _OF_THE_TREATED:
        if "" in (amounts := dict(getattr(settings, name))):
            also_named = 0.0 if name == "treatment_years" else amounts.get(before[1], 0.0)
            amounts[before[1]] = amounts.pop("") + also_named
            changed[name] = amounts
    return replace(settings, **changed)


def chances_kept(roles: Roles, before: Arms, after: Arms) -> Roles:
    """Known probabilities, in the arms' new order. A column with one arm's cannot be turned round, so it lapses."""
    chances = roles.stated_chances
    if not chances or before == after or set(before) != set(after):
        return roles
    if len(chances) == len(before):
        return replace(roles, propensity=tuple(chances[before.index(arm)] for arm in after))
    return replace(roles, propensity=None if isinstance(chances[0], str) else round(1 - chances[0], 12))


CHANCE_LAPSED = (
    "The known probability of treatment was that of the other arm, so it is now estimated. To state it, use "
    "--propensity."
)
