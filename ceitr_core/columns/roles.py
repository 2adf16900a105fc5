"""Which column plays which part."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Literal

from ceitr_core.by_name import split_list
from ceitr_core.common import InputError
from ceitr_core.setting_kinds import LifeTableRow, life_table_rows

YEARS_PER_UNIT = {"years": 1.0, "quarters": 0.25, "months": 1 / 12, "weeks": 7 / 365.25, "days": 1 / 365.25}

SINGLE_COLUMNS = (
    *("id", "treatment", "time", "event", "cost", "interval_end", "start", "stop"),
    *("effect", "effect_total", "utility", "visit", "cluster", "trial_period", "weights", "imputation"),
    "strata",
    *("progression_time", "progression_event", "state", "continued"),
)
OUTCOME_FAMILIES = ("cost_columns", "effect_columns", "utility_columns")
DATE_ROLES = ("entry_date", "last_date", "death_date")
INGREDIENTS = ("cost_parts", "eq5d_columns")
EFFECT_ROLES = ("effect", "effect_total", "effect_columns", "utility", "utility_columns")
COVARIATE_LISTS = ("covariates", "tailor", "modifiers", "categorical")

ALL_ARMS = ALL_COLUMNS = "all"
PROGRESSION = "progression"
COST_SCALES = {"units": 1.0, "thousands": 1e3, "millions": 1e6}
CHOICES = {
    **dict.fromkeys(("time_unit", "interval_unit"), tuple(YEARS_PER_UNIT)),
    "costs_in": tuple(COST_SCALES),
    "blank_costs": ("zero", "missing"),
    "eq5d_version": ("5L",),
}
"""The roles that take one of a few words."""

Layout = Literal["long", "wide", "billing", "visits", "totals"]

_MAY_BE_ABSENT = ("id", "time", "event", "effect", "cluster", "trial_period", "imputation")


def flag(role: str) -> str:
    return "--" + role.replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class Roles:
    """Column roles, named like the command line's options (docs/data.md explains each).

    None means "guess". An empty string or list means "there is none". `guessed` lists the roles that were guessed,
    so that reading the data again from saved roles raises the same doubts. Roles that were saved before CEITR asked
    about its doubts are `unquestioned`: the file is read as it was then, and each doubt is only stated.
    """

    id: str | None = None
    join: tuple[str, ...] | None = None  # the names of the files that were joined
    where: tuple[str, ...] | None = None
    leave_out_blanks: bool | None = None  # patients with no arm or follow-up time, however many
    missing_codes: tuple[str, ...] | None = None
    real_values: tuple[str, ...] | None = None
    treatment: str | None = None
    treated: str | None = None
    control: str | None = None
    arms: tuple[str, ...] | None = None  # the reference first; or just ALL_ARMS
    time: str | None = None
    event: str | None = None
    died: str | None = None
    followed_until: float | None = None  # years, for survivors whose time is blank
    progression_time: str | None = None
    progression_event: str | None = None
    state: str | None = None
    treatment_until: str | None = None  # a column, or PROGRESSION
    review: float | None = None  # years
    review_covariates: tuple[str, ...] | None = None  # they may be outcomes up to the review, so are not structural
    continued: str | None = None
    went_on: str | None = None
    entry_date: str | None = None
    last_date: str | None = None
    death_date: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    interval_unit: str | None = None
    cost: str | None = None
    cost_parts: tuple[str, ...] | None = None
    unit_costs: tuple[tuple[str, float], ...] | None = None
    blank_costs: str | None = None
    costs_in: str | None = None
    cumulative: tuple[str, ...] | None = None  # those of "cost" and "effect" that are running totals
    interval_end: str | None = None
    start: str | None = None
    stop: str | None = None
    cost_columns: tuple[str, ...] | None = None
    period: float | None = None
    effect: str | None = None
    effect_total: str | None = None
    effect_columns: tuple[str, ...] | None = None
    utility: str | None = None
    visit: str | None = None
    utility_columns: tuple[str, ...] | None = None
    visit_times: tuple[float, ...] | None = None
    eq5d_columns: tuple[str, ...] | None = None
    value_set: tuple[tuple[str, float], ...] | None = None
    eq5d_version: str | None = None
    lower_is_better: bool | None = None
    higher_is_better: bool | None = None
    auxiliary: tuple[str, ...] | None = None  # earlier measures of an outcome, in order of time
    covariates: tuple[str, ...] | None = None
    confirm_baseline: tuple[str, ...] | None = None  # covariates that the user vouches for; or just ALL_COLUMNS
    tailor: tuple[str, ...] | None = None
    modifiers: tuple[str, ...] | None = None
    categorical: tuple[str, ...] | None = None
    propensity: float | str | tuple[float | str, ...] | None = None  # of treatment, or one for each arm
    randomised: bool | None = None
    cluster: str | None = None
    trial_period: str | None = None
    strata: str | None = None
    weights: str | None = None
    imputation: str | None = None
    life_table: tuple[LifeTableRow, ...] | None = None
    age: str | None = None
    sex: str | None = None
    male: str | None = None
    unquestioned: bool | None = None
    guessed: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        self._tidy_lists()
        self._tidy_lookups()
        self._check()

    def _tidy_lists(self) -> None:
        if isinstance(self.where, Mapping):
            object.__setattr__(self, "where", [f"{column}={value}" for column, value in self.where.items()])
        elif isinstance(self.where, str):  # one condition, whose value may hold a comma
            object.__setattr__(self, "where", [self.where])
        for name in ("missing_codes", "real_values", "cumulative"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _codes(value))
        for name in ("id", "treatment", "died"):
            if isinstance(value := getattr(self, name), list | tuple):
                object.__setattr__(self, name, ",".join(map(str, value)))
        others = ("arms", "visit_times", "join", "where", "confirm_baseline", "auxiliary", "guessed")
        for name in (*OUTCOME_FAMILIES, *COVARIATE_LISTS, *INGREDIENTS, "review_covariates", *others):
            if (value := getattr(self, name)) is not None:
                items = split_list(str(value)) if isinstance(value, str | int | float) else value
                object.__setattr__(self, name, tuple(text for item in items if (text := str(item).strip())))
        if self.visit_times:
            try:
                object.__setattr__(self, "visit_times", tuple(float(time) for time in self.visit_times))
            except ValueError:
                raise InputError("--visit-times must be numbers of years, such as 0,0.5,1.") from None
        if isinstance(self.propensity, Iterable) and not isinstance(self.propensity, str):
            object.__setattr__(self, "propensity", tuple(self.propensity))
        for name in ("treated", "control", "died", "male", "went_on"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, str(value))

    def _tidy_lookups(self) -> None:
        for name in ("unit_costs", "value_set"):
            given = getattr(self, name) or ()
            try:
                pairs = tuple((str(key).strip(), float(number)) for key, number in dict(given).items())
            except (TypeError, ValueError):
                raise InputError(f"{flag(name)} must pair each name with a number.") from None
            if name == "value_set":  # a spreadsheet may have written the state as the number 11,213 or 11213.0
                pairs = tuple((re.sub(r"\.0+$|[\s,.]", "", state), utility) for state, utility in pairs)
            object.__setattr__(self, name, pairs or None)
        object.__setattr__(self, "life_table", life_table_rows(self.life_table))
        for item, price in self.unit_costs or ():
            if not 0 <= price < math.inf:
                raise InputError(f"The unit cost of '{item}' must be zero or more; it is {price:g} (--unit-costs).")
        for state, utility in self.value_set or ():
            if not re.fullmatch(r"[1-5]{5}", state) or not -2 <= utility <= 1:
                raise InputError(
                    f"The value set gives '{state}' a utility of {utility:g}. A state has five levels, such as 11213, "
                    "and a utility is at most 1 (--value-set)."
                )

    def _check(self) -> None:
        if unknown := set(self.guessed or ()) - {each.name for each in fields(self) if each.compare}:
            raise InputError(f"'guessed' lists '{min(unknown)}', which is not a role. Remove it from that list.")
        for condition in self.where or ():
            if not re.match(r"[^=]+=", condition):
                raise InputError(f"--where needs a column and a value, such as ITTFL=Y; it is '{condition}'.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError("--date-order must be dmy (day first) or mdy (month first).")
        for name in (*SINGLE_COLUMNS, *DATE_ROLES, "age", "sex", "treatment_until"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{flag(name)} must be the name of one column.")
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{flag(name)} must be one of {', '.join(choices)}.")
        if not set(self.cumulative or ()) <= {"cost", "effect"}:
            raise InputError("--cumulative must be cost, effect, both with a comma between, or '' for neither.")
        if self.followed_until is not None and not 0 < self.followed_until <= 120:
            raise InputError(f"--followed-until is in years, above 0 and at most 120; it is {self.followed_until}.")
        if self.review is not None and not (isinstance(self.review, Real) and 0 < self.review <= 120):
            raise InputError(f"--review is in years, above 0 and at most 120; it is {self.review}.")
        if self.lower_is_better and self.higher_is_better:
            raise InputError("Give only one of --lower-is-better and --higher-is-better.")
        for name in ("randomised", "lower_is_better", "higher_is_better", "leave_out_blanks", "unquestioned"):
            if not isinstance(value := getattr(self, name), bool | None):
                raise InputError(f"{flag(name)} must be true or false; it is {value}.")
            object.__setattr__(self, name, value or None)  # never guessed, so False needs no record
        if self.period is not None and not 0 < self.period <= 100:
            raise InputError(f"--period is the years that one column covers, above 0; it is {self.period}.")

    @property
    def layout(self) -> Layout:
        """How the costs are laid out."""
        if self.cost_columns:
            return "wide"
        if self.visit:
            return "visits"
        if self.start or self.stop:
            return "billing"
        return "long" if self.interval_end else "totals"

    @property
    def stated_chances(self) -> tuple[float | str, ...]:
        """The numbers or columns of `propensity`: none, one for the treated arm, or one for each arm."""
        if isinstance(self.propensity, tuple):
            return self.propensity
        return () if self.propensity is None or self.propensity == "" else (self.propensity,)

    def given(self) -> dict[str, object]:
        """The roles that are not left to be guessed."""
        return {f.name: value for f in fields(self) if f.compare and (value := getattr(self, f.name)) is not None}

    def stated(self) -> dict[str, object]:
        """`given`, with the absences too, so that nothing is left to be guessed differently."""
        return dict.fromkeys(_MAY_BE_ABSENT, "") | self.given()

    @property
    def has_costs(self) -> bool:
        return bool(self.cost or self.cost_columns)

    @property
    def effect_column(self) -> str:
        """The first column that holds the effect itself; empty for life-years and utilities."""
        return self.effect or self.effect_total or (self.effect_columns or ("",))[0]

    def structural_columns(self) -> dict[str, str]:
        """Each column that has a role other than covariate, with that role."""
        used = {getattr(self, role): role for role in (*SINGLE_COLUMNS, *DATE_ROLES) if getattr(self, role)}
        used |= {column: role for role in (*OUTCOME_FAMILIES, *INGREDIENTS) for column in getattr(self, role) or ()}
        if self.treatment_until and self.treatment_until != PROGRESSION:
            used = {self.treatment_until: "treatment_until"} | used
        if self.treatment:  # the factors of a factorial trial
            used |= {factor.strip(): "treatment" for factor in self.treatment.split(",")}
        return used | {chance: "propensity" for chance in self.stated_chances if isinstance(chance, str)}


def _codes(given: object) -> tuple[str, ...]:
    """Codes for any column, and then those for one, each as COL=CODE. 'smoker=8,9' gives both to that column."""
    if isinstance(given, Mapping):
        given = [f"{name}={code}" for name, codes in given.items() for code in _codes(codes)]
    found = []
    for text in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        column = ""
        for item in filter(None, map(str.strip, split_list(str(text)))):
            named, sign, code = item.rpartition("=")
            column = f"{named.strip()}=" if sign else column
            found.append((column + code.strip()).replace(",", "\\,"))
    return tuple(sorted(dict.fromkeys(found), key=lambda code: "=" in code))


def codes_for(column: str, codes: Iterable[str] | None) -> list[str]:
    """Those of `Roles.missing_codes` or `Roles.real_values` that apply to a column."""
    pairs = (code.replace("\\,", ",").rpartition("=") for code in codes or ())
    return [code for named, _, code in pairs if named.casefold() in ("", column.casefold())]
