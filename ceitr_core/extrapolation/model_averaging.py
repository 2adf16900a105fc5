"""Which survival fits are used, and with what weight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array, InputError, Notice, listed
from ceitr_core.extrapolation.parametric_survival import FEWEST_DEATHS, SurvivalFit
from ceitr_core.extrapolation.projection import Projector
from ceitr_core.settings import AUTO, LIFE_TABLE

_OLDEST, _USUAL_AGE = 110, 30  # with no ages, the patients are taken to be young adults
_TOO_MANY = 0.02
_LEAST_HAZARD = 0.005  # a year
_LEAST_WEIGHT = 0.005
_LONG_HORIZON = 15
_STEEP = 10  # times the mean hazard of follow-up
UNSOUND = "implausible_survival"


@dataclass(frozen=True, eq=False)
class Choice:
    """For each fit: its weight, and what is wrong with it ('' if nothing is)."""

    weights: Array
    faults: list[str]
    notices: list[Notice]


def choose(fits: Sequence[SurvivalFit], projector: Projector) -> Choice:
    """`auto` weights the sound fits by `exp(−AIC / 2)`. A fit that the user names is used even if it is implausible."""
    wanted, faults = projector.settings.extrapolate, [_fault(fit, projector) for fit in fits]
    named = np.array([fit.converged and wanted in (AUTO, fit.name) for fit in fits])
    if not named.any():
        raise InputError(
            f"The survival model ({wanted}) could not be fitted to these data. Choose another --extrapolate."
        )
    sound = named & ~np.array(faults, dtype=bool)
    aic = np.where(sound if sound.any() else named, np.nan_to_num([fit.aic for fit in fits]), np.inf)
    weights = np.exp((aic.min() - aic) / 2)
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    notices = []
    if projector.settings.waning and projector.settings.waning[0] < projector.start - 1e-3:
        message = (
            "What was observed stands, so the effect starts to wane only when follow-up ends, at year "
            f"{projector.start:.3g}."
        )
        notices.append(Notice("waning_moved", message))
    for code, used, ending in (
        ("fits_left_out", False, "Left out of the average"),
        (UNSOUND, True, "Used all the same"),
    ):
        said = [
            f"{fit.distribution.title} ({fault})"
            for fit, fault, weight in zip(fits, faults, weights, strict=True)
            if fault and (weight > 0) == used and (used or wanted == AUTO)
        ]
        if said:
            notices.append(Notice(code, f"Some extrapolations of survival are unsound. {ending}: {listed(said)}."))
    return Choice(weights / weights.sum(), faults, notices)


def _fault(fit: SurvivalFit, projector: Projector) -> str:
    if not fit.converged:
        return "it did not converge"
    cohort, years = projector.cohort, projector.years
    if cohort.mortality is not None:  # general mortality rules out the rest
        return f"its hazard soars on under {FEWEST_DEATHS} excess deaths" if _soars(fit, projector.horizon) else ""
    age = cohort.people.filled().age if cohort.people else np.full(len(cohort), float(_USUAL_AGE))
    hazards = projector.hazards(fit)
    alive = fit.survival(years[:1]) * np.exp(-np.cumsum(hazards, axis=-1))
    too_old = (alive * (age[:, None] + years[1:] > _OLDEST)).max(axis=-1).mean(axis=-1).max()
    if too_old > _TOO_MANY:
        return f"it has {too_old:.0%} of an arm living past {_OLDEST}"
    yearly = hazards.mean(axis=1) / np.diff(years)
    lasting = (yearly[:, -1] < _LEAST_HAZARD) & (
        yearly[:, -1] < 0.1 * np.log(1 / fit.survival(years[:1]).mean()) / years[0]
    )
    if projector.horizon > _LONG_HORIZON and (lasting & (alive[..., -1].mean(axis=1) > _TOO_MANY)).any():
        return "it has some patients never dying"
    return ""


def _soars(fit: SurvivalFit, horizon: float) -> bool:
    """Where few die beyond the life table, a free shape can put all the excess on the last death, and go on rising."""
    if fit.name == LIFE_TABLE:
        return False
    years = np.array([fit.data.unit, horizon])
    observed, whole = (fit.baseline(years) / years).T  # each arm's mean excess hazard
    return bool(((fit.excess_deaths < FEWEST_DEATHS) & (whole > np.maximum(_STEEP * observed, _LEAST_HAZARD))).any())
