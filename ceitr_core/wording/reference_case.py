"""Where an analysis departs from its reference case."""

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import listed
from ceitr_core.scores.stated_inputs import chosen_life_table
from ceitr_core.settings import REFERENCE_CASES, Settings

_CALLED = {
    "currency": "the currency",
    "wtp": "the willingness to pay",
    "discount_cost": "the discounting of costs",
    "discount_effect": "the discounting of effects",
    "age_utility": "how utility falls with age",
    "life_table": "the life table",
}


def departures(cohort: Cohort, settings: Settings) -> list[str]:
    """The names of the settings that count here, and that are not as the reference case has them."""
    if (case := REFERENCE_CASES.get(str(settings.reference_case))) is None:
        return []
    (low, high), own = case.thresholds, {name: getattr(settings, name) for name in case.settings}
    usual = {**case.settings, "wtp": min(max(settings.wtp, low), high)}
    if settings.extrapolate:
        own["life_table"], usual["life_table"] = chosen_life_table(cohort, settings), case.life_table
    else:
        del own["age_utility"]
    return [name for name, value in own.items() if value != usual[name]]


def followed(cohort: Cohort, settings: Settings) -> str:
    """Such as 'NICE, except for the life table'."""
    but = listed(_CALLED[name] for name in departures(cohort, settings))
    return REFERENCE_CASES[str(settings.reference_case)].title + f", except for {but}" * bool(but)
