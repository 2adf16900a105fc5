"""Patients with no arm or no follow-up time. A few are left out; any more would change the result, so they stop it."""

from collections.abc import Sequence

import numpy as np

from ceitr_core.cohort.arms import Arms
from ceitr_core.columns.codings import read_deaths
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles
from ceitr_core.common import TYPED, Answer, Array, ChoiceNeeded, Notice, counted
from ceitr_core.files.table import quoted

_MOST_LOST = 0.05
_BY_CHANCE = 0.05


def _alive(patients: Patients, roles: Roles) -> Array:
    """Who is not marked as dead. A patient with no follow-up may have no mark at all."""
    marked = np.flatnonzero(~np.isnan(patients.labels(roles.event or "")[0]))
    alive = np.ones(len(patients), dtype=bool)
    alive[marked] = ~read_deaths(patients.select(marked), roles)
    return alive


def follow_up_of_survivors(patients: Patients, roles: Roles, time: Array) -> tuple[Array, list[Notice]]:
    """Follow-up in years, with `Roles.followed_until` for survivors whose time is blank."""
    if not roles.followed_until or not (blank := np.isnan(time)).any():
        return time, []
    blank &= _alive(patients, roles)
    message = (
        f"{counted(blank.sum(), 'survivor')} with a blank in '{roles.time}' counted as followed for "
        f"{roles.followed_until:g} years."
    )
    return np.where(blank, roles.followed_until, time), [Notice("followed_until", message)]


def refuse_losses(patients: Patients, roles: Roles, arms: Arms, time: Array) -> None:
    """Those in an arm that is not compared were left out by the user, and do not count."""
    wanted = ~arms.in_another
    no_arm, no_time = wanted & np.isnan(arms.arm), ~np.isnan(arms.arm) & np.isnan(time)
    if roles.unquestioned or roles.leave_out_blanks or not (no_arm.any() or no_time.any()):
        return
    too_many = no_arm.sum() + no_time.sum() > _MOST_LOST * wanted.sum()
    if no_time.any() and (alive := _alive(patients, roles))[no_time].all():
        likely_chance = alive[wanted].mean() ** no_time.sum() > _BY_CHANCE
        if too_many or not likely_chance:
            raise _only_survivors(roles, int(no_time.sum()), time)
    if too_many:
        lost, column = (no_arm, roles.treatment) if no_arm.sum() > no_time.sum() else (no_time, roles.time)
        raise ChoiceNeeded(
            f"Column '{column}' is blank for {lost.sum():,} of {wanted.sum():,} patients (ids "
            f"{quoted(patients.ids[lost], 3)}), and leaving out so many could bias the result. Fill it in or, if they "
            "were never in the study, use --leave-out-blanks.",
            "leave_out_blanks",
            stand_in=True,
            answers=[Answer("They were never in the study", leave_out_blanks=True)],
        )


def _only_survivors(roles: Roles, count: int, time: Array) -> ChoiceNeeded:
    return ChoiceNeeded(
        f"Column '{roles.time}' is blank for {counted(count, 'patient')}, none of whom died. When did their follow-up "
        "end? If it was the same for all, give it in years with --followed-until; if not, fill in each one's.",
        "followed_until",
        stand_in=float(np.nanmax(time, initial=0)) or 1.0,
        answers=[Answer("Years of follow-up", followed_until=TYPED)],
    )


def left_out_notices(left_out: Sequence[tuple[str, str]]) -> list[Notice]:
    notices = []
    for reason in dict.fromkeys(reason for _, reason in left_out):
        ids = [patient for patient, why in left_out if why == reason]
        message = f"Left out {counted(len(ids), 'patient')} with {reason}."
        notices.append(Notice("patients_left_out", message, quoted(ids, 20)))
    return notices
