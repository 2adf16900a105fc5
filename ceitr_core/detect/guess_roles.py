"""Filling in the roles that the user left open."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ceitr_core.by_name import split_list
from ceitr_core.cohort.covariates import is_numeric
from ceitr_core.cohort.imputations import guess_imputation, unstack
from ceitr_core.cohort.layouts import baseline_name
from ceitr_core.columns import vocabulary
from ceitr_core.columns.patients import Patients, identify
from ceitr_core.columns.roles import (
    COVARIATE_LISTS,
    EFFECT_ROLES,
    OUTCOME_FAMILIES,
    SINGLE_COLUMNS,
    YEARS_PER_UNIT,
    Roles,
    flag,
)
from ceitr_core.columns.units import (
    PERIOD_NAMES,
    Years,
    far_beyond_the_rest,
    fitting_scale,
    in_years,
    last_recorded,
    stated_unit,
    unit_in_name,
)
from ceitr_core.columns.visits import evenly_numbered, is_baseline, times_in, times_of_visits, visit_in
from ceitr_core.common import Array, ChoiceNeeded, InputError, Notice
from ceitr_core.detect.clusters import Groupings
from ceitr_core.detect.guess_covariates import codes_in, guess_covariates
from ceitr_core.files import limits
from ceitr_core.files.cells import is_number
from ceitr_core.files.table import Table, all_columns, find_column, quoted
from ceitr_core.prepare.costing import priced_columns
from ceitr_core.prepare.steps import prepare
from ceitr_core.settings import Settings

_TIMING = ("interval_end", "start", "stop", "visit")


@dataclass(frozen=True)
class Hints:
    """What the settings say of the data: the horizon in years, and whether they state a cost of their own."""

    horizon: float | None = None
    priced: bool = False

    @classmethod
    def of(cls, settings: Settings) -> "Hints":
        priced = settings.extra_cost or settings.extra_cost_per_year or settings.state_costs
        return cls(None if settings.extrapolate else settings.horizon, bool(priced))


@dataclass(frozen=True)
class Guess:
    """The completed roles, and what was found on the way.

    Attributes:
        tables: The user's, filtered and with the columns that were worked out from others.
        passed_over: Why each unused column was not guessed as a covariate.
        other_effect: If the effect is life-years and the file seems to hold another too, the roles that name it.
        probable_cluster: A column that decides the arm but is not named like a cluster, and each patient's group.
    """

    tables: list[Table]
    roles: Roles
    passed_over: dict[str, str]
    notices: list[Notice]
    other_effect: dict[str, Any]
    probable_cluster: tuple[str, Array] | None


def guess_roles(tables: Sequence[Table], given: Roles, hints: Hints) -> Guess:
    """Complete `given` as far as names and values allow; what stays None could not be guessed."""
    prepared, roles = prepare(tables, given)
    roles = _spelled_as_in_file(prepared, roles)
    if roles.imputation is None:
        roles = replace(roles, imputation=guess_imputation(prepared[0], roles))
    one_copy = unstack(prepared, roles.imputation, roles.id).imputed[0] if roles.imputation else prepared
    guesser = _Guesser(one_copy, roles, hints)
    guesser.arm_and_follow_up()
    guesser.costs()
    if not guesser.roles.time and not guesser.any_set(EFFECT_ROLES):
        guesser.effects()
    guesser.units()
    guesser.cluster()
    roles, passed_over, notices = guesser.roles, dict[str, str](), guesser.notices
    if given.covariates is None:
        roles, passed_over = guess_covariates(guesser.patients, roles, guesser.probable_cluster)
        if codes := codes_in(guesser.patients, roles):
            again = guess_roles(tables, replace(given, missing_codes=(*(given.missing_codes or ()), *codes)), hints)
            return replace(again, notices=[_codes_notice(codes), *again.notices])
    other_effect = guesser.other_effect()
    cluster = (name, guesser.patients.labels(name)[0]) if (name := guesser.probable_cluster) else None
    return Guess(prepared, roles, passed_over, notices, other_effect, cluster)


def _codes_notice(codes: list[str]) -> Notice:
    where = "; ".join(f"{value} in '{column}'" for column, _, value in (code.rpartition("=") for code in codes[:8]))
    message = (
        f"Some values of the covariates look like codes for missing, and were read as blank: {where}. To confirm "
        f"that, add '{','.join(codes)}' to --missing-codes. Add a real number to --real-values instead, and a column "
        "of categories to --categorical."
    )
    if texts := [column for column, _, value in (code.rpartition("=") for code in codes) if not is_number(value)]:
        # A stray text, such as '<1234', may be one patient's own result.
        shared = f"Text among the numbers in {quoted(dict.fromkeys(texts), 8)} was read as blank."
        others = " So were numbers that look like codes for missing." * (len(texts) < len(codes))
        return Notice("codes_guessed", shared + others, private=message)
    return Notice("codes_guessed", message)


def _spelled_as_in_file(tables: Sequence[Table], roles: Roles) -> Roles:
    found: dict[str, Any] = {}
    if chances := _chances(tables, roles):
        found["propensity"] = chances[0] if len(chances) == 1 else chances
    for role in SINGLE_COLUMNS:
        if name := getattr(roles, role):
            found[role] = find_column(tables, name, flag(role))
    for role in (*OUTCOME_FAMILIES, *COVARIATE_LISTS, "auxiliary"):
        names = getattr(roles, role)
        if names and names == ("none",) and all("none" not in table.columns for table in tables):
            found[role] = ()
        elif names:
            found[role] = tuple(
                name if name.endswith(baseline_name("")) else find_column(tables, name, flag(role)) for name in names
            )
    return replace(roles, **found)


def _chances(tables: Sequence[Table], roles: Roles) -> tuple[float | str, ...]:
    """Each entry of --propensity, as a number or as the name of a column."""

    def entry(stated: float | str) -> float | str:
        try:
            return float(stated)
        except ValueError:
            return find_column(tables, str(stated), "--propensity")

    if isinstance(roles.propensity, str) and roles.propensity and roles.propensity not in all_columns(tables):
        return tuple(map(entry, split_list(roles.propensity)))
    return tuple(map(entry, roles.stated_chances))


class _Guesser:
    def __init__(self, tables: Sequence[Table], roles: Roles, hints: Hints) -> None:
        self.roles, self.hints = roles, hints
        self.notices: list[Notice] = []
        self.probable_cluster: str | None = None
        self.columns = all_columns(tables)
        self.patients: Patients = identify(tables, self.roles.id)
        self.repeats = any(np.bincount(rows.patient + 1)[1:].max(initial=0) > 1 for rows in self.patients.files)

    def set(self, **roles: Any) -> None:
        self.roles = replace(self.roles, **roles)

    def any_set(self, roles: Sequence[str]) -> bool:
        return any(getattr(self.roles, role) for role in roles)

    @property
    def free(self) -> list[str]:
        taken = {
            *self.roles.structural_columns(),
            *priced_columns(self.roles, self.columns),
            *(self.roles.covariates or ()),
            *(self.roles.auxiliary or ()),
        }
        return [column for column in self.columns if column not in taken]

    def first(self, role: str, fits: Callable[[str], bool]) -> str | None:
        if getattr(self.roles, role) is not None:
            return getattr(self.roles, role)
        return next(filter(fits, vocabulary.candidates(role, self.free)), None)

    def pick(self, role: str, fits: Callable[[str], bool]) -> None:
        self.set(**{role: self.first(role, fits)})

    def numeric(self, column: str) -> bool:
        return is_numeric(self.patients, column) and not self.patients.rows(column).table.blank(column).all()

    def later_number(self, column: str) -> bool:
        return self.numeric(column) and not vocabulary.is_from_before(column)

    def money(self, column: str) -> bool:
        """An answer about money, such as yes or no or a rating, is not an amount of it."""
        if not self.later_number(column):
            return False
        plainly_named = re.fullmatch(r"(total |tot )?costs?|tc|c", vocabulary.spaced(column))
        return bool(plainly_named) or not np.isin(np.nan_to_num(self.values(column)), range(8)).all()

    def mostly_constant(self, column: str) -> bool:
        """A stray edit must not hide a column from the guess: it is better refused, with its row."""
        return self.patients.share_varying(column) < 0.1

    def timing(self, column: str) -> bool:
        return self.patients.share_varying(column) > 0.5

    def levels(self, column: str) -> int:
        return self.patients.level_count(column)

    def values(self, column: str) -> Array:
        return self.patients.rows(column, prefer_costs=True).table.try_numbers(column)[0]

    def arm_and_follow_up(self) -> None:
        for most in (limits.MAX_ARMS, limits.MAX_LEVELS):  # too many arms are better told the limit than not found
            self.pick("treatment", lambda c, most=most: self.mostly_constant(c) and self.levels(c) <= most)  # type: ignore[misc]
        if self.roles.time == "" or self.roles.event == "":
            return
        time = self.first("time", lambda c: self.numeric(c) and self.mostly_constant(c) and self.levels(c) > 2)
        self.set(time=time)
        event = self.first("event", lambda column: self.mostly_constant(column) and self.levels(column) <= 4)
        if time:
            self.set(event=event)

    def costs(self) -> None:
        if not self.roles.cost and self.roles.cost_columns is None and not self.repeats:
            self.set(cost_columns=self.periods("cost_columns"))
        if self.roles.cost_columns:
            return
        self.pick("cost", lambda c: self.money(c) and (not self.repeats or self.patients.share_varying(c) > 0))
        self.pick("cost", self.money)
        if self.roles.cost is None and (self.hints.priced or self.roles.progression_time):
            self.set(cost="")
        if not self.repeats or self.any_set(("interval_end", "visit")):
            return
        start, stop = (self.first(role, self.timing) for role in ("start", "stop"))
        if (start and stop) or self.any_set(("start", "stop")):
            self.set(start=start, stop=stop)
        elif self.roles.visit_times or self.first("utility", self.timing):
            self.pick("visit", self.timing)
        if not self.any_set(_TIMING):
            self.pick("interval_end", self.timing)

    def periods(self, role: str) -> tuple[str, ...] | None:
        """A family's columns after baseline, if there are several."""
        later = tuple(column for column in vocabulary.family(role, self.free) if not is_baseline(column))
        return later if len(later) > 1 else None

    def effects(self) -> None:
        if self.roles.cost_columns:
            if self.roles.effect_columns is None:
                self.set(effect_columns=self.periods("effect_columns"))
            if not self.roles.effect_columns:
                self.utility_family(more_than=len(self.roles.cost_columns))
        elif self.roles.visit:
            self.pick("utility", self.numeric)
        if not self.any_set(EFFECT_ROLES):
            self.refuse_several_effects()
            self.pick("effect", self.later_number)
            column = self.roles.effect
            if column and self.repeats and self.patients.share_varying(column) == 0:
                self.set(effect=None, effect_total=column)
        if not self.any_set(EFFECT_ROLES) and not self.repeats:
            self.utility_family(more_than=1)

    def other_effect(self) -> dict[str, Any]:
        """With follow-up, the effect is life-years unless another is named. Point out one that could be."""
        if not self.roles.time or self.roles.effect == "" or self.any_set(EFFECT_ROLES):
            return {}
        other = copy(self)
        try:
            other.effects()
        except ChoiceNeeded as question:
            other.set(effect=question.choices[0])
        found = {role: value for role in EFFECT_ROLES if (value := getattr(other.roles, role))}
        for role, value in found.items():
            message = (
                "The effect is life-years, although the file also has "
                f"{quoted([value] if isinstance(value, str) else value, 3)}. "
                f"To use that instead, name it in {flag(role)}."
            )
            self.notices.append(Notice("effect_unused", message))
        return found

    def refuse_several_effects(self) -> None:
        """QALYs from two instruments, say. A column named just 'qaly' settles it."""
        names = [name for name in self.free if "qaly" in name.lower() and self.later_number(name)]
        plain = any(
            re.fullmatch(r"((total|tot) )?qal ?ys?|qal ?ys? (total|tot)", vocabulary.spaced(name)) for name in names
        )
        if self.roles.effect is None and len(names) > 1 and not plain:
            message = f"Any of {quoted(names)} could be the effect. Name the one that is with --effect"
            raise ChoiceNeeded(f"{message}, or one for each period with --effect-columns.", "effect", names)

    def utility_family(self, more_than: int) -> None:
        columns = vocabulary.family("utility_columns", self.free)
        if self.roles.utility_columns is not None or not columns:
            return
        if not is_baseline(columns[0]):  # it may have a name of its own, such as 'E' before 'Em1'
            stem = vocabulary.spaced(columns[0])[0]
            starts = (c for c in self.free if c not in columns and stem in vocabulary.spaced(c))
            columns = [c for c in starts if vocabulary.is_baseline_utility(c)][:1] + columns
        if len(columns) > more_than and all(map(self.numeric, columns[:2])):
            self.set(utility_columns=tuple(columns))

    def units(self) -> None:
        """The unit of follow-up, and then those of the records, which may be told from it."""
        self.times_from_names()
        roles = self.roles
        if roles.time and roles.time_unit is None:
            self.set(time_unit=self.unit_of(roles.time) or self.unstated_unit(roles.time))
        time = np.full(len(self.patients), np.inf)
        with suppress(InputError):  # loading reports it
            if roles.time and self.roles.time_unit:
                time = self.patients.numbers(roles.time) * YEARS_PER_UNIT[self.roles.time_unit]
        timing = roles.interval_end or roles.stop
        if timing and roles.interval_unit is None:
            default = self.unit_of(timing) or self.roles.time_unit or "years"
            self.set(interval_unit=(roles.interval_end and self.evident_unit(time, default)) or default)
        columns = roles.cost_columns or roles.effect_columns
        if columns and roles.period is None and not roles.visit_times and evenly_numbered(columns):
            self.set(period=self.evident_period(columns, time))
        visits = len(roles.utility_columns or ())
        if self.roles.period and roles.visit_times is None and visits == len(roles.cost_columns or ()) + 1 > 1:
            self.set(visit_times=tuple(self.roles.period * visit for visit in range(visits)))

    def unit_of(self, column: str) -> str | None:
        return stated_unit(self.patients.rows(column).table, column)

    def times_from_names(self) -> None:
        """The period or the visits' times, where the names of columns or visits give their unit."""
        roles = self.roles
        if roles.period is not None or roles.visit_times is not None:
            return
        ends = times_in(roles.cost_columns or roles.effect_columns or ())
        if ends and np.allclose(np.diff([0, *ends]), ends[0]):
            self.set(period=ends[0])
        if roles.utility_columns and (later := times_in(roles.utility_columns[1:])):
            first = visit_in(roles.utility_columns[0])
            self.set(visit_times=(first.order if first else 0, *later))
        elif roles.visit:
            table = self.patients.rows(roles.visit, prefer_costs=True).table
            self.set(visit_times=times_of_visits(table.text(roles.visit)[1], stated_unit(table, roles.visit)))
        elif ends and not self.roles.period:
            self.set(visit_times=(0, *(end for end in ends if end)))

    def unstated_unit(self, column: str) -> str | None:
        """Years, if the data allow that reading."""
        roles = self.roles

        def numbers(pattern: str, among: Sequence[str]) -> Array | None:
            names = [name for name in among if re.fullmatch(pattern, vocabulary.spaced(name)) and self.numeric(name)]
            return self.patients.first_numbers(names[0]) if names else None

        recorded = max(roles.visit_times or (0,)) or (roles.period or 0) * len(roles.cost_columns or ())
        if (timing := roles.interval_end or roles.stop) and (unit := roles.interval_unit or self.unit_of(timing)):
            recorded = np.nanmax(self.values(timing), initial=0) * YEARS_PER_UNIT[unit]
        age = numbers(r"age( (y|yrs|years))?", self.columns)
        qalys = None if self.repeats else numbers(r"(total )?(qal ?ys?)", self.columns)
        time = self.patients.first_numbers(column)
        strays = far_beyond_the_rest(time)
        verdicts = {
            in_years(each, age, qalys, recorded or None, self.hints.horizon)
            for each in (time, np.where(strays, np.nan, time))
        }
        if Years.UNLIKELY in verdicts and len(verdicts) > 1:
            try:
                fix = "Correct any that is a typing error, and give the unit with --time-unit."
                self.patients.refuse(column, strays, "does not state its unit, and has times far beyond the rest", fix)
            except InputError as error:
                raise ChoiceNeeded(str(error), "time_unit", YEARS_PER_UNIT) from None
        if Years.DOUBTFUL in verdicts:
            message = (
                f"Column '{column}' does not state its unit, and was read as years: the longest follow-up is "
                f"{np.nanmax(time):.3g} years. If it is in months, every result is wrong. Give the unit with "
                "--time-unit."
            )
            self.notices.append(Notice("unit_assumed", message))
        return None if Years.UNLIKELY in verdicts else "years"

    def evident_unit(self, time: Array, default: str) -> str | None:
        timing, cost = self.roles.interval_end or "", self.roles.cost
        rows = self.patients.rows(timing, prefer_costs=True)
        if not cost or cost not in rows.table.columns:
            return None
        ends = self.values(timing)
        used = (rows.patient >= 0) & (ends > 0) & (np.nan_to_num(self.values(cost)) != 0)
        last = np.zeros(len(time))
        np.maximum.at(last, rows.patient[used], ends[used])
        boundaries = np.unique(np.append(ends[used], 0.0))
        return fitting_scale(last, boundaries, time, {default: YEARS_PER_UNIT[default]} | YEARS_PER_UNIT)

    def evident_period(self, columns: Sequence[str], time: Array) -> float | None:
        rows = self.patients.rows(columns[0], prefer_costs=True)
        if len(rows.table) * len(columns) > limits.MAX_PATIENT_INTERVALS or not set(columns) <= set(rows.table.columns):
            return None
        first, second = (visit_in(column) for column in [*columns, ""][:2])
        if first and second and (unit := unit_in_name(columns[0])):  # calendar years, or periods counted from 0
            return YEARS_PER_UNIT[unit] * (second.number - first.number)
        boundaries = np.arange(len(columns) + 1.0)
        last = last_recorded(np.column_stack([self.values(column) for column in columns]), boundaries)
        return fitting_scale(last, boundaries, time[rows.patient], {period: period for period in PERIOD_NAMES})

    def cluster(self) -> None:
        """A column that decides the arm is taken as the cluster if it is named like one, and otherwise pointed out."""
        roles = self.roles
        if not roles.treatment or roles.cluster == "":
            return
        taken = roles.structural_columns()
        unused = [column for column in self.columns if column not in taken]
        groupings = Groupings(self.patients, roles.treatment, unused)
        self.pick("cluster", groupings.decides_arm)
        if self.roles.cluster and groupings.decides_arm(self.roles.cluster):
            return
        if not roles.cluster and (column := next(filter(groupings.decides_arm, groupings.columns), None)):
            message = (
                f"The arm never changes within a value of '{column}', so that is probably the cluster. If whole "
                "clusters were given their arm, these intervals are too narrow. Name it with --cluster, or say that "
                "there is none with --cluster ''."
            )
            self.notices.append(Notice("probable_cluster", message))
            self.probable_cluster = column
        elif roles.trial_period is None and (
            wedge := groupings.stepped_wedge([roles.cluster] if roles.cluster else unused)
        ):
            self.stepped_wedge(*wedge)

    def stepped_wedge(self, cluster: str, period: str) -> None:
        found = f"Each '{cluster}' changes arm at most once as '{period}' goes on, as in a stepped-wedge trial."
        if not self.roles.cluster:
            raise ChoiceNeeded(
                f"{found} If it is one, name the cluster with --cluster, and its period will be adjusted for "
                "(--trial-period). If not, use --cluster ''.",
                "cluster",
                [cluster],
                answer=[cluster],
                stand_in=cluster,
            )
        self.set(trial_period=period)
        message = f"{found} The arms are compared within each period. To ignore the period, use --trial-period ''."
        self.notices.append(Notice("stepped_wedge", message))
