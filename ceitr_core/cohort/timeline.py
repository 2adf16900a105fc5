"""The horizon and the partition of it that a cohort's records allow."""

from typing import Any

import numpy as np

from ceitr_core.cohort.arms import for_treated_arms
from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort
from ceitr_core.cohort.kaplan_meier import KaplanMeier
from ceitr_core.common import Array, InputError
from ceitr_core.files import limits
from ceitr_core.prepare.national_life_tables import built_in_name
from ceitr_core.settings import AUTO, LIFE_TABLE, NO_TABLE, Settings

MIN_FOLLOWED_SHARE = 0.1
"""A horizon is supported while the chance of staying uncensored to it is at least this, in every arm."""

SHORT_TRIAL = 0.5
"""Years. A shorter trial records acute care, which says nothing of later years or of later deaths."""

_ROUND_WIDTHS = np.array([1 / 52, 1 / 12, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0])
CALENDAR_SLACK = 0.015  # twelve 30-day months, or a 365-day year, count as a year


def recorded_boundaries(cohort: Cohort) -> Array | None:
    """The times, from 0, at which both cost and effect can be cut; None if they can be cut anywhere."""
    grids = [ledger.boundaries for ledger in cohort.ledgers if ledger.boundaries is not None]
    if not grids:
        return None
    shared = grids[0][np.isclose(grids[0][:, None], grids[-1], rtol=0, atol=1e-3).any(axis=1)]
    return shared if len(shared) > 1 else np.array([0.0, min(grid[-1] for grid in grids)])


def followed_until(cohort: Cohort) -> float:
    """The time at which the Kaplan–Meier chance of staying uncensored falls too low in any arm."""
    limit = np.inf
    for arm in range(cohort.arm_count) if cohort.has_follow_up else ():
        time, died = cohort.time[cohort.arm == arm], cohort.died[cohort.arm == arm]
        uncensored = KaplanMeier.of(time, ~died, others_first=True)
        limit = min(limit, uncensored.times[uncensored.survival < MIN_FOLLOWED_SHARE].min(initial=np.inf))
    return float(limit)


def supported_horizon(cohort: Cohort, rounded: bool = True) -> float | None:
    """The default horizon: the longest that needs no extrapolation. None for totals with no follow-up."""
    boundaries = recorded_boundaries(cohort)
    limit = followed_until(cohort)
    if boundaries is not None:
        within = boundaries[1:][boundaries[1:] <= limit + TIME_TOLERANCE]
        return float(within[-1] if len(within) else boundaries[1])
    if cohort.untimed:
        return None
    if cohort.has_totals and (cohort.time[~cohort.died] == cohort.time.max()).all():
        return float(cohort.time.max())  # every total is complete, so none need be cut
    limit = min(limit, cohort.time.max() if cohort.has_follow_up else cohort.cost.stop.max())
    step = _round_width(limit)
    return float(rounded * np.floor(limit / step + TIME_TOLERANCE) * step or limit)


def possible_widths(cohort: Cohort, horizon: float) -> list[float]:
    """Partition widths to offer, narrowest first."""
    if cohort.untimed:
        return [horizon]
    boundaries = recorded_boundaries(cohort)
    options = _ROUND_WIDTHS if boundaries is None else boundaries[1:]
    return [
        float(width)
        for width in options[options < horizon - TIME_TOLERANCE]
        if boundaries is None or _multiples(boundaries, width, horizon) is not None
    ] + [horizon]


def partition_edges(cohort: Cohort, horizon: float | None, width: float | None) -> Array:
    """The cut points `0 = t_0 < … < t_J = horizon`. The last interval may be short."""
    boundaries = recorded_boundaries(cohort)
    horizon = horizon or supported_horizon(cohort) or 1.0
    if boundaries is not None:
        horizon = _within_records(cohort, boundaries, horizon)
    elif cohort.has_totals and cohort.has_follow_up and 0 < horizon / cohort.time.max() - 1 < CALENDAR_SLACK:
        horizon = float(cohort.time.max())
    if cohort.untimed:
        return np.array([0.0, horizon])
    if boundaries is None:
        width = width or _round_width(horizon)
        count = int(np.ceil(horizon / width - 1e-4))
        limits.check_intervals(len(cohort), count, "Choose a wider partition (--width).")
        inner: Array | None = width * np.arange(1, count)
    elif width is None:
        inner = boundaries[1:]
    else:
        inner = _multiples(boundaries, width, horizon)
    if inner is None:
        offer = ", ".join(f"{option:.4g}" for option in possible_widths(cohort, horizon)[:4])
        raise InputError(
            f"A partition width of {width:g} years is not a multiple of the period in which the outcomes "
            f"were recorded. Set --width to one that is, such as {offer}."
        )
    return np.concatenate([[0.0], inner[inner < horizon - TIME_TOLERANCE], [horizon]])


def _round_width(span: float) -> float:
    """The narrowest round width that cuts `span` into at most 20 intervals."""
    return float(_ROUND_WIDTHS[min(int(np.searchsorted(_ROUND_WIDTHS, span / 20)), len(_ROUND_WIDTHS) - 1)])


def _nearest(boundaries: Array, time: float) -> float | None:
    """The recorded boundary that `time` means, if any."""
    nearest = boundaries[1 + np.abs(boundaries[1:] - time).argmin()]
    slack = min(CALENDAR_SLACK * time, 0.25 * np.diff(boundaries).min())
    return float(nearest) if abs(nearest - time) <= slack else None


def _multiples(boundaries: Array, width: float, horizon: float) -> Array | None:
    """The recorded boundaries at multiples of `width`; None if a multiple falls inside a period."""
    if width >= horizon - TIME_TOLERANCE:
        return np.array([])
    step = _nearest(boundaries, width)
    if step is None:
        return None
    cuts = [_nearest(boundaries, t) for t in np.arange(step, min(horizon, boundaries[-1]) - step / 100, step)]
    return None if None in cuts else np.array(cuts)


def _within_records(cohort: Cohort, boundaries: Array, horizon: float) -> float:
    nearest, end = _nearest(boundaries, horizon), boundaries[-1]
    # Only calendars and rounding move a horizon; 9.9 years on a yearly grid is meant as it is.
    on_round_grid = nearest is not None and abs(nearest * 4 - round(nearest * 4)) < TIME_TOLERANCE
    if nearest is not None and (not on_round_grid or abs(nearest - horizon) < 2e-3):
        return nearest
    if horizon > end and (cohort.time > end + TIME_TOLERANCE).any():
        raise InputError(
            f"The horizon of {horizon:g} years is past the last recorded outcomes, at {end:.4g} years. "
            f"Set --horizon to {end:.4g} or less{', or project past them with --extrapolate' * cohort.has_follow_up}."
        )
    return horizon


def observed_horizon(cohort: Cohort, settings: Settings) -> float | None:
    """The horizon of the scores. With `extrapolate`, it is no later than the data support, and a tail follows."""
    if not settings.extrapolate:
        return settings.horizon
    if not cohort.has_follow_up:
        raise InputError(
            "--extrapolate projects survival, and these data have no follow-up time. Name it with --time and "
            "--event, or do without."
        )
    by_life_table = settings.extrapolate == LIFE_TABLE  # which would lose any deaths past a rounded horizon
    if by_life_table and cohort.mortality is None:
        raise InputError("--extrapolate life-table needs the general population's mortality. Give a --life-table.")
    return min(full_horizon(cohort, settings), supported_horizon(cohort, rounded=not by_life_table) or 0.0)


def full_horizon(cohort: Cohort, settings: Settings) -> float:
    """With `extrapolate`: the horizon given, or else the years until the youngest patient would be 100."""
    if settings.horizon is not None:
        return settings.horizon
    if cohort.mortality is None:
        raise InputError("--extrapolate needs the years to project to (--horizon), or a --life-table for a lifetime.")
    return float(max(np.ceil(100 - cohort.mortality.age.min()), 10))


def records_later_costs(cohort: Cohort, end: float) -> bool:
    """Whether follow-up to `end` shows what a survivor goes on costing. A total does not say when it was spent."""
    return cohort.roles.has_costs and cohort.cost.kind != "total" and end >= SHORT_TRIAL - TIME_TOLERANCE


def chosen_life_table(cohort: Cohort, settings: Settings) -> Any:
    """The name or the rows of the table: that of the settings, or else the data's, or else the reference case's."""
    chosen = settings.life_table or cohort.roles.life_table or (AUTO if settings.reference_case else NO_TABLE)
    return settings.usual_life_table if chosen == AUTO else built_in_name(chosen) or chosen


def treatment_years(cohort: Cohort, settings: Settings) -> Array:
    """When each arm's treatment stops; infinite if it lasts for life."""
    return for_treated_arms(settings.treatment_years, cohort.arm_labels, "--treatment-years", np.inf)
