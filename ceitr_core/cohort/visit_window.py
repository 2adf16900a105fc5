"""A last visit that fell a few days either side of its planned time is complete follow-up."""

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.cohort.timeline import CALENDAR_SLACK
from ceitr_core.columns.roles import YEARS_PER_UNIT, Roles
from ceitr_core.common import Array, Notice, counted

_DAY = YEARS_PER_UNIT["days"]
_ROUND_STEPS = (1.0, 0.5, 0.25, 1 / 12, 7 * _DAY)
_CROWDING = 3  # how many times commoner last visits are just short of the planned time than before that


def _window(planned: float) -> float:
    """The years either side of a planned time that count as on time: a month at one year, 45 days at most."""
    return min(planned / 12, 45 * _DAY)


def planned_end(survivors: Array) -> float | None:
    """The round time that the survivors' follow-up crowds about, or None if it is staggered.

    Censoring that merely goes on up to the end of a study is no denser just before it than earlier.
    """
    ordered = np.sort(survivors)
    if not len(ordered) or not 0 < ordered[-1] < np.inf:
        return None
    centre = float(np.quantile(ordered, 0.8, method="lower"))
    for _ in range(3):  # settle on the middle of the crowd
        centre = float(np.median(ordered[np.abs(ordered - centre) <= 1.5 * _window(centre)]))
    rounded = (round(centre / step) * step for step in _ROUND_STEPS)
    planned = next((time for time in rounded if abs(time - centre) <= _window(centre) / 2), centre)
    window, offset = _window(planned), ordered - planned
    on_time = np.abs(offset) <= window
    off_the_day = (on_time & (np.abs(offset) > TIME_TOLERANCE)).sum()
    just_outside = (~on_time & (np.abs(offset) <= 2 * window)).sum()
    crowded = off_the_day > max(_CROWDING * just_outside, 0.2 * len(ordered))
    return planned if crowded and on_time.mean() >= 1 / 3 else None


def _by_the_calendar(time: Array, died: Array) -> Array:
    """A study that ends on day 365, 360 or 180 is one of a year or of six months, though those are a little longer."""
    if not np.isfinite(last := time.max()):
        return time
    planned, ended = np.ceil(last * 12 - TIME_TOLERANCE) / 12, ~died & (time >= last - TIME_TOLERANCE)
    by_design = ended.sum() >= 3 and planned - last <= CALENDAR_SLACK * min(planned, 2.0)
    return np.where(ended, planned, time) if by_design and planned - last > TIME_TOLERANCE else time


def close_visit_window(time: Array, died: Array, roles: Roles) -> tuple[Array, list[Notice]]:
    """Follow-up in years, with last visits that were on time moved to the planned time.

    Bills carry their own dates, so with them follow-up is taken to the day.
    """
    planned = None if roles.layout == "billing" else planned_end(time[~died])
    if planned is None:
        return time if roles.unquestioned else _by_the_calendar(time, died), []
    on_time = ~died & (np.abs(time - planned) <= _window(planned))
    first, last = time[on_time].min() / _DAY, time[on_time].max() / _DAY
    one_day = round(first) == round(last)
    when = f"day {first:.0f}" if one_day else "about the same day"
    private = "" if one_day else f"It ended on days {first:.0f} to {last:.0f}."
    message = (
        f"Follow-up in '{roles.time}' ended alive on {when} for {counted(on_time.sum(), 'patient')}. That was read "
        f"as a last visit planned for {planned:.3g} {'year' if planned == 1 else 'years'}, and so as complete "
        "follow-up to then."
    )
    return np.where(on_time, planned, time), [Notice("visit_window", message, private=private)]
