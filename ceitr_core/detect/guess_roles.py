"""Filling in the roles that the user left open."""

import re
from collections.abc import Callable, Sequence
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
    PROGRESSION,
    SINGLE_COLUMNS,
    Roles,
    flag,
)
from ceitr_core.columns.visits import is_baseline
from ceitr_core.common import TYPED, Answer, Array, ChoiceNeeded, Notice, doubt
from ceitr_core.detect.clusters import Groupings
from ceitr_core.detect.guess_amounts import guess_amounts
from ceitr_core.detect.guess_covariates import changing_before_filter, codes_in, guess_covariates
from ceitr_core.detect.guess_times import guess_times
from ceitr_core.files import limits
from ceitr_core.files.cells import is_number
from ceitr_core.files.table import Table, all_columns, find_column, quoted
from ceitr_core.input_rows import UTILITY, YEARLY_COST
from ceitr_core.prepare.costing import priced_columns
from ceitr_core.prepare.eq5d import answer_columns
from ceitr_core.prepare.steps import prepare
from ceitr_core.settings import Settings

_TIMING = ("interval_end", "start", "stop", "visit")


@dataclass(frozen=True)
class Hints:
    """What the settings say of the data: the horizon in years, stated costs or utilities, and any extrapolation."""

    horizon: float | None = None
    priced: bool = False
    by_state: bool = False
    extrapolated: bool = False

    @classmethod
    def of(cls, settings: Settings) -> "Hints":
        priced = settings.extra_cost or settings.extra_cost_per_year or settings.by_progression(YEARLY_COST)
        return cls(
            None if settings.extrapolate else settings.horizon,
            bool(priced),
            settings.by_progression(UTILITY),
            bool(settings.extrapolate),
        )


@dataclass(frozen=True)
class Guess:
    """The completed roles, and what was found on the way.

    Attributes:
        tables: The user's, filtered and with the columns that were worked out from others.
        passed_over: Why each unused column was not guessed as a covariate.
        patients: Their rows in those tables or, if imputations are stacked, in the first copy.
        probable_cluster: A column that decides the arm but is not named like a cluster, and each patient's group.
    """

    tables: list[Table]
    roles: Roles
    passed_over: dict[str, str]
    notices: list[Notice]
    patients: Patients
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
    if not guesser.any_set(EFFECT_ROLES):
        if not guesser.roles.time:
            guesser.effects()
            guesser.progression_as_last_resort()
        elif roles.effect is None and not (roles.unquestioned or (hints.by_state and roles.progression_time)):
            guesser.effect_beside_follow_up()
    guesser.roles = guess_times(guesser.patients, guesser.roles, hints.horizon)
    guesser.cluster()
    roles, notices = guess_amounts(guesser.patients, guesser.roles)
    passed_over, notices = dict[str, str](), [*guesser.notices, *notices]
    if given.covariates is None:
        changing = changing_before_filter(tables, roles)
        roles, passed_over = guess_covariates(guesser.patients, roles, guesser.probable_cluster, changing)
        if codes := codes_in(guesser.patients, roles):
            again = guess_roles(tables, replace(given, missing_codes=(*(given.missing_codes or ()), *codes)), hints)
            return replace(again, notices=[_codes_notice(codes), *again.notices])
    cluster = (name, guesser.patients.labels(name)[0]) if (name := guesser.probable_cluster) else None
    return Guess(prepared, roles, passed_over, notices, guesser.patients, cluster)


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
    if until := roles.treatment_until:
        is_word = until.casefold() == PROGRESSION
        found["treatment_until"] = PROGRESSION if is_word else find_column(tables, until, "--treatment-until")
    for role in (*OUTCOME_FAMILIES, *COVARIATE_LISTS, "auxiliary", "review_covariates"):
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
        free = [column for column in self.free if column not in (self.roles.review_covariates or ())]
        return next(filter(fits, vocabulary.candidates(role, free)), None)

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
        return bool(plainly_named) or not np.isin(np.nan_to_num(self.patients.by_row(column)), range(8)).all()

    def mostly_constant(self, column: str) -> bool:
        """A stray edit must not hide a column from the guess: it is better refused, with its row."""
        return self.patients.share_varying(column) < 0.1

    def timing(self, column: str) -> bool:
        return self.patients.share_varying(column) > 0.5

    def levels(self, column: str) -> int:
        return self.patients.level_count(column)

    def arm_and_follow_up(self) -> None:
        for most in (limits.MAX_ARMS, limits.MAX_LEVELS):  # too many arms are better told the limit than not found
            self.pick("treatment", lambda c, most=most: self.mostly_constant(c) and self.levels(c) <= most)  # type: ignore[misc]
        if self.roles.time == "" or self.roles.event == "":
            return
        time = self.first("time", lambda c: self.numeric(c) and self.mostly_constant(c) and self.levels(c) > 2)
        if not time and self.hints.extrapolated and vocabulary.candidates("event", self.free):  # nobody may have died
            time = self.first("time", lambda c: self.numeric(c) and self.levels(c) == 1)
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
        elif not self.repeats and self.roles.effect_columns is None and not self.plain_qalys():
            periods = self.periods("effect_columns")
            self.set(effect_columns=periods if periods and vocabulary.names_qalys(periods[0]) else None)
        if not self.any_set(EFFECT_ROLES):
            self.choose_among_qalys()
            self.pick("effect", self.later_number)
            column = self.roles.effect
            if column and self.repeats and self.patients.share_varying(column) == 0:
                self.set(effect=None, effect_total=column)
        if not self.any_set(EFFECT_ROLES) and not self.repeats:
            self.utility_family(more_than=1)

    def progression_as_last_resort(self) -> None:
        """With no other effect, a time to progression is the follow-up. What its years are is then asked."""
        if self.any_set(EFFECT_ROLES) or self.roles.time is not None or self.roles.progression_time:
            return
        times, events = (vocabulary.candidates(role, self.free) for role in ("progression_time", "progression_event"))
        if times and (event := self.roles.event or next(iter(events), None)):
            self.set(time=times[0], event=event)

    def effect_beside_follow_up(self) -> None:
        """QALYs, if the file has them. If it has some other effect, only the user knows which is meant."""
        other = copy(self)
        other.effects()
        found = {role: value for role in EFFECT_ROLES if (value := getattr(other.roles, role))}
        columns = [name for value in found.values() for name in ([value] if isinstance(value, str) else value)]
        if "utility" in found or "utility_columns" in found:
            if self.are_utilities(columns):
                self.roles = other.roles
        elif columns and vocabulary.names_qalys(self.patients.heading(columns[0])):
            self.roles = other.roles
        elif columns and not vocabulary.names_life_years(self.patients.heading(columns[0])):
            self.ask_for_effect(columns, flag(*found), Answer(f"It is {columns[0]}", **found))
        elif later := [name for name in self.free if self.is_later_utility(name)]:
            self.ask_for_effect(later, "--utility or --utility-columns, and the --visit-times")
        elif answers := self.later_answers():
            self.ask_for_effect(answers, "--eq5d-columns and a --value-set", Answer("Value set", value_set=TYPED))

    def are_utilities(self, columns: Sequence[str]) -> bool:
        """Not scores out of 100. A code for missing is asked about later."""
        return all(self.numeric(name) and np.nanmedian(self.patients.by_row(name)) <= 1 for name in columns)

    def is_later_utility(self, column: str) -> bool:
        later = self.timing(column) or vocabulary.suggests_later(column)
        return later and bool(re.search("util|eq ?5 ?d", vocabulary.spaced(column))) and self.are_utilities([column])

    def later_answers(self) -> list[str]:
        visits = list(answer_columns(self.free).values())
        return visits[-1] if len(visits) > 1 or (visits and self.patients.share_varying(visits[0][0]) > 0) else []

    def ask_for_effect(self, columns: Sequence[str], how: str, *answers: Answer) -> None:
        message = (
            f"Is the effect life-years, or is it in {quoted(columns, 3)}? For life-years, use --effect ''. "
            f"Otherwise name it with {how}."
        )
        self.notices.append(doubt("effect_unused", message, *answers, Answer("It is life-years", effect="")))

    def plain_qalys(self) -> bool:
        pattern = r"((total|tot) )?qal ?ys?|qal ?ys? (total|tot)"
        return any(re.fullmatch(pattern, vocabulary.spaced(name)) and self.later_number(name) for name in self.free)

    def choose_among_qalys(self) -> None:
        """QALYs from two instruments, say. A column named just 'qaly' settles it."""
        named = (name for name in self.free if vocabulary.names_qalys(self.patients.heading(name)))
        names = [name for name in named if self.later_number(name)]
        if self.roles.effect is None and len(names) == 1:  # it may be named so only by its label
            self.set(effect=names[0])
        elif self.roles.effect is None and names and not self.plain_qalys():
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

    def cluster(self) -> None:
        """A column that decides the arm is taken as the cluster if it is named like one, and otherwise pointed out."""
        roles = self.roles
        if not roles.treatment or roles.cluster == "":
            return
        taken = roles.structural_columns()
        unused = [column for column in self.columns if column not in taken and not vocabulary.cost_columns([column])]
        groupings = Groupings(self.patients, roles.treatment, unused)
        self.pick("cluster", groupings.decides_arm)
        if self.roles.cluster and groupings.decides_arm(self.roles.cluster):
            return
        if not roles.cluster and (column := next(filter(groupings.decides_arm, groupings.columns), None)):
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
