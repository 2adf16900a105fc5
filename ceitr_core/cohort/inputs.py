"""The table of inputs: all that is stated and not estimated, read against the data, with its uncertainty.

Each distribution has the stated mean and standard error (Briggs, Claxton and Sculpher, 2006).
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtri

from ceitr_core.cohort.arms import by_arm
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import EFFECT_ROLES, flag
from ceitr_core.common import Array, InputError
from ceitr_core.files.cells import value_key
from ceitr_core.files.table import quoted
from ceitr_core.input_rows import (
    DYING,
    OF_ARM,
    OF_STATE,
    PROGRESSED,
    PROGRESSION_STATES,
    SMR,
    UNIT_COST,
    UTILITY,
    YEARLY_COST,
    Row,
)
from ceitr_core.parallel import Stream, generator
from ceitr_core.setting_kinds import is_stated
from ceitr_core.settings import LIFE_TABLE, Settings

FIXED, BETA, ONE_MINUS_GAMMA, GAMMA, LOG_NORMAL, NORMAL = (
    *("fixed", "beta", "one minus gamma"),
    *("gamma", "log-normal", "normal"),
)
ASSUMED_SHARE, ASSUMED_FOR_UTILITY = 0.1, 0.02
"""The standard error of an input that has none: as a share of a cost or a ratio, and for a utility."""

_BY_ARM = {"tail_utility": UTILITY, "tail_cost": YEARLY_COST}
_BY_PROGRESSION = {"state_utilities": UTILITY, "state_costs": YEARLY_COST}


@dataclass(frozen=True)
class Input:
    """`whose` is its state, item or arm, as the data spell it. If `assumed`, the user gave no standard error."""

    kind: str
    join: str
    whose: str
    value: float
    se: float
    distribution: str
    assumed: bool = field(compare=False)
    source: str = field(compare=False)

    @property
    def name(self) -> str:
        return self.kind + self.join + self.whose

    @property
    def row(self) -> Row:
        return Row(self.name, self.value, None if self.assumed else self.se, self.source)

    def at_normal(self, z: Array) -> Array:
        """For a log-normal input: its value `z` standard deviations from the mean of its logarithm."""
        variance = np.log1p((self.se / self.value) ** 2)
        return self.value * np.exp(np.sqrt(variance) * z - variance / 2)

    def quantiles(self, shares: Array) -> Array:
        mean, se = self.value, self.se
        if self.distribution == BETA:
            size = mean * (1 - mean) / se**2 - 1
            return betaincinv(mean * size, (1 - mean) * size, shares)
        if self.distribution == GAMMA:
            return gammaincinv((mean / se) ** 2, shares) * se**2 / mean
        if self.distribution == ONE_MINUS_GAMMA:
            return 1 - gammaincinv(((1 - mean) / se) ** 2, 1 - shares) * se**2 / (1 - mean)
        return self.at_normal(ndtri(shares)) if self.distribution == LOG_NORMAL else mean + se * ndtri(shares)

    def shares(self, draws: int, seed: int) -> Array:
        """Each draw's place in the distribution: a Latin hypercube sample, on a stream of this input's own."""
        return (generator(seed, Stream.INPUTS, zlib.crc32(self.name.encode())).permutation(draws) + 0.5) / draws


@dataclass(frozen=True)
class Inputs:
    """Attributes:
    used, unused: Those that these settings have a use for, and the rest.
    states: Those that survivors go on in: the data's own, or else one with no name.
    """

    used: tuple[Input, ...]
    unused: tuple[Input, ...]
    states: tuple[str, ...]
    arms: tuple[str, ...]

    @classmethod
    def of(cls, cohort: Cohort, settings: Settings) -> "Inputs":
        cohort = cohort.as_read or cohort
        every = cls(_read(cohort, settings), (), cohort.states.labels if cohort.states else ("",), cohort.arm_labels)
        _check_progression(every, cohort)
        wanted = {each for each in every.used if each.kind == UNIT_COST or every._is_of_progression(each)}
        if settings.extrapolate:
            kinds = [UTILITY, YEARLY_COST, DYING, *[SMR] * (settings.extrapolate == LIFE_TABLE)]
            wanted |= {each for kind in kinds for each in every.past_follow_up(kind)}
        elif not cohort.roles.has_costs:
            wanted |= {each for each in every.used if each.kind == DYING}
        used = tuple(each for each in every.used if each in wanted)
        unused = tuple(each for each in every.used if each not in wanted and each.source != _GENERAL_POPULATION)
        return replace(every, used=used, unused=unused)

    @property
    def drawn(self) -> tuple[Input, ...]:
        return tuple(each for each in self.used if each.se)

    def named(self, kind: str, join: str = "", whose: str = "") -> Input | None:
        return next((each for each in self.used if each.name == kind + join + whose), None)

    def _is_of_progression(self, each: Input) -> bool:
        return each.join == OF_STATE and each.kind in (UTILITY, YEARLY_COST) and self.states == ("",)

    def progression(self, kind: str) -> tuple[Input, Input] | None:
        """Before progression, and after it."""
        before, after = (self.named(kind, OF_STATE, state) for state in PROGRESSION_STATES)
        return (before, after) if before and after and self.states == ("",) else None

    @property
    def by_progression(self) -> bool:
        return any(map(self._is_of_progression, self.used))

    def past_follow_up(self, kind: str) -> dict[Input, Array]:
        """The inputs of a kind that value a survivor, each with where it applies: shape (states, arms).

        A state's own comes first, then the arm's, and then the one for all. Where none applies, it is estimated.
        """
        found: dict[Input, Array] = {}
        after = self.named(kind, OF_STATE, PROGRESSED) if kind == UTILITY and self.by_progression else None
        for state, arm in np.ndindex(len(self.states), len(self.arms)):
            own = self.named(kind, OF_STATE, self.states[state]) or self.named(kind, OF_ARM, self.arms[arm])
            if each := after or own or self.named(kind):
                found.setdefault(each, np.zeros((len(self.states), len(self.arms))))[state, arm] = 1.0
        return found

    def stated(self, kind: str) -> Array:
        """Those inputs' values, shape (states, arms); NaN where none applies."""
        values = np.full((len(self.states), len(self.arms)), np.nan)
        for each, applies in self.past_follow_up(kind).items():
            values[applies > 0] = each.value
        return values


_GENERAL_POPULATION = "Assumed: as the general population"


def as_stated(cohort: Cohort, settings: Settings) -> list[Input]:
    """Those of the table and the options, whether or not they are used."""
    return [each for each in _read(cohort.as_read or cohort, settings) if each.source != _GENERAL_POPULATION]


def as_rows(cohort: Cohort, settings: Settings) -> Settings:
    """The same inputs, all as rows of `Settings.inputs`, so that any of them can be edited there."""
    rows = [each.row for each in as_stated(cohort, settings)]
    options: dict = {name: getattr(Settings, name) for name in (*_BY_ARM, *_BY_PROGRESSION, SMR)}
    return replace(settings, inputs=rows, **options)


def with_value(cohort: Cohort, settings: Settings, changed: Input, value: float) -> Settings:
    settings = as_rows(cohort, settings)
    others = [row for row in settings.inputs if row.input != changed.name]
    return replace(settings, inputs=[*others, Row(changed.name, value, changed.se * (value not in (0, 1)))])


def _of_options(cohort: Cohort, settings: Settings) -> Iterator[Row]:
    for name, kind in _BY_ARM.items():
        for arm, value in by_arm(getattr(settings, name), cohort.arm_labels, flag(name)).items():
            yield Row(kind if arm is None else kind + OF_ARM + cohort.arm_labels[arm], value)
    for name, kind in _BY_PROGRESSION.items():
        if getattr(settings, name) and cohort.progression is None:
            raise InputError(
                "--state-utilities and --state-costs need each patient's progression. Name its columns with "
                "--progression-time and --progression-event."
            )
        for state, value in zip(PROGRESSION_STATES, getattr(settings, name) or (), strict=False):
            yield Row(kind + OF_STATE + state, value)
    if is_stated(settings.smr) and (settings.smr != 1 or settings.extrapolate == LIFE_TABLE):
        yield Row(SMR, settings.smr)


def _read(cohort: Cohort, settings: Settings) -> tuple[Input, ...]:
    """An option's value wins over the table's, and keeps that row's standard error."""
    rows: dict[str, Row] = {}
    for row in (_as_spelled(row, cohort) for row in settings.inputs):
        if rows.setdefault(row.input, row) is not row:
            raise row.refusal("is listed twice. Keep one row for it.")
    for row in _of_options(cohort, settings):
        listed = rows.get(row.input, row)
        rows[row.input] = listed if listed.value == row.value else row._replace(se=listed.se if row.value else None)
    rows.setdefault(SMR, Row(SMR, 1.0, None, _GENERAL_POPULATION))
    unit = settings.effect_unit or cohort.effect_unit
    is_utility = cohort.effect is None or vocabulary.names_qalys(unit)
    return tuple(_with_distribution(row, is_utility or row.parts[2] in PROGRESSION_STATES) for row in rows.values())


def _as_spelled(row: Row, cohort: Cohort) -> Row:
    kind, join, whose = row.parts
    known: Sequence[str]
    if not join:
        return row
    if join == OF_ARM:
        known, what = cohort.arm_labels, "arms"
    elif kind == UNIT_COST:
        known, what = [item for item, _ in cohort.roles.unit_costs or ()], "items with a unit cost (--unit-costs)"
    elif cohort.states or cohort.progression:
        known, what = cohort.states.labels if cohort.states else PROGRESSION_STATES, "survivors' states"
    else:
        raise row.refusal(
            "names a state, and the data have none. Name the column of each survivor's state with --state, or those "
            "of progression with --progression-time and --progression-event."
        )
    for spelling in (str, value_key, vocabulary.spaced):
        if len(same := [label for label in known if spelling(label) == spelling(whose)]) == 1:
            return row._replace(input=kind + join + same[0])
    raise row.refusal(f"names '{whose}', but the {what} are {quoted(known, 20) or 'none'}. Correct or remove it.")


def _with_distribution(row: Row, is_utility: bool) -> Input:
    """An effect that is not QALYs has no limits, so its yearly amount is normal."""
    (kind, join, whose), value, se = row.parts, row.value, row.se
    distribution = {UTILITY: NORMAL, SMR: LOG_NORMAL}.get(kind, GAMMA)
    if kind == UTILITY and is_utility:
        if not -1 <= value <= 1:
            raise row.refusal(f"is a utility, which must be from −1 to 1; it is {value:g}.")
        if se and (value == 1 or se >= 0.5):
            raise row.refusal(f"is a utility of {value:g}, which cannot have a standard error of {se:g}. Correct it.")
        se = ASSUMED_FOR_UTILITY * (value < 1) if se is None else se
        distribution = BETA if value > 2 * se and value * (1 - value) > 2 * se**2 else ONE_MINUS_GAMMA
    elif se is None:
        se = 0.0 if kind == UNIT_COST else float(f"{ASSUMED_SHARE * abs(value):.12g}")
    return Input(kind, join, whose, value, se, distribution if se else FIXED, row.se is None and se > 0, row.source)


def _check_progression(inputs: Inputs, cohort: Cohort) -> None:
    for each in inputs.used:
        if not inputs._is_of_progression(each):
            if cohort.states and each.join == OF_STATE and each.kind != UNIT_COST and each.whose not in inputs.states:
                raise InputError("Give either survivors' states (--state), or values before and after progression.")
            continue
        if not inputs.progression(each.kind):
            other = next(state for state in PROGRESSION_STATES if state != each.whose)
            raise each.row.refusal(f"needs '{each.kind}{OF_STATE}{other}' beside it. Give both.")
    if not inputs.progression(UTILITY):
        return
    if any(getattr(cohort.roles, role) for role in EFFECT_ROLES if role not in cohort.roles.guessed):
        raise InputError("The effect is already named in the data. Give either that or --state-utilities.")
    if any(each.kind == UTILITY and each.join != OF_STATE for each in inputs.used):
        raise InputError("--state-utilities give the utility past follow-up, so --tail-utility does not apply.")
