"""Which survival fits are used, and with what weight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceitr_core.cohort.mortality import column_named_age
from ceitr_core.common import Array, InputError, Notice, listed
from ceitr_core.extrapolation.parametric_survival import SurvivalFit
from ceitr_core.extrapolation.projection import Projector
from ceitr_core.settings import AUTO

_OLDEST, _USUAL_AGE = 110, 30  # with no ages, the patients are taken to be young adults
_TOO_MANY = 0.02
_LEAST_WEIGHT = 0.005
_LONG_HORIZON = 15


@dataclass(frozen=True, eq=False)
class Choice:
    """For each fit: its weight, and what is wrong with it ('' if nothing is)."""

    weights: Array
    faults: list[str]
    notices: list[Notice]


def choose(fits: Sequence[SurvivalFit], projector: Projector) -> Choice:
    """`auto` weights the sound fits by `exp(−AIC / 2)`. A fit that the user names is used even if it is implausible."""
    wanted, faults = projector.settings.extrapolate, [_fault(fit, projector) for fit in fits]
    named = np.array([fit.fitted.converged and wanted in (AUTO, fit.name) for fit in fits])
    if not named.any():
        raise InputError(
            f"The survival model ({wanted}) could not be fitted to these data. Choose another --extrapolate."
        )
    sound = named & ~np.array(faults, dtype=bool)
    aic = np.where(sound if sound.any() else named, [fit.aic for fit in fits], np.inf)
    weights = np.exp((aic.min() - aic) / 2)
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    notices = []
    for code, used, ending in (
        ("fits_left_out", False, "Left out of the average"),
        ("implausible_survival", True, "Used all the same"),
    ):
        said = [
            f"{fit.distribution.title} ({fault})"
            for fit, fault, weight in zip(fits, faults, weights, strict=True)
            if fault and (weight > 0) == used and (used or wanted == AUTO)
        ]
        if said:
            notices.append(Notice(code, f"Some projections of survival are unsound. {ending}: {listed(said)}."))
    if projector.cohort.mortality is None and projector.horizon > _LONG_HORIZON:
        message = (
            f"The horizon is {projector.horizon:g} years. With no general mortality (--life-table), nothing stops "
            "projected patients from outliving the general population."
        )
        notices.append(Notice("no_life_table", message))
    return Choice(weights / weights.sum(), faults, notices)


def _fault(fit: SurvivalFit, projector: Projector) -> str:
    if not fit.fitted.converged:
        return "it did not converge"
    cohort, years = projector.cohort, projector.years
    if cohort.mortality is not None:  # the floor rules out the rest
        return ""
    hazards = projector.hazards(fit)
    to_start = np.array([fit.cumulative_hazard(arm, years[:1]) for arm in range(cohort.arm_count)])
    alive, age = np.exp(-to_start - np.cumsum(hazards, axis=-1)), np.full(len(cohort), float(_USUAL_AGE))
    if name := column_named_age(cohort.covariates.names):
        age = np.nan_to_num(cohort.covariates.values[:, cohort.covariates.names.index(name)], nan=_USUAL_AGE)
    too_old = (alive * (age[:, None] + years[1:] > _OLDEST)).max(axis=-1).mean(axis=-1).max()
    if too_old > _TOO_MANY:
        return f"it has {too_old:.0%} of an arm living past {_OLDEST}"
    yearly = hazards.mean(axis=1) / np.diff(years)
    if (yearly[:, -1] < 0.01 * yearly[:, 0]).any():
        return "it has some patients never dying"
    return ""
