"""The kinds of value that a setting can hold. Each checks what it is given, and knows its saved form."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Any

from ceitr_core.by_name import amounts, as_given, split_list, texts
from ceitr_core.common import InputError

LifeTableRow = tuple[float, float | None, float | None]
"""An age, and the yearly chances of death for men and for women. A table of one sex has None for the other."""

_SEXES_GIVEN: tuple[set[tuple[bool, bool]], ...] = (set(), {(False, False)}, {(False, True)}, {(True, False)})


class Unstated:
    """Marks a default, which reads as a plain value but can be told from the same value when the user states it."""


class _UnstatedNumber(Unstated, float):
    pass


class _UnstatedText(Unstated, str):
    pass


class _UnstatedAmounts(Unstated, tuple[Any, ...]):
    pass


class _UnstatedSwitch(Unstated, int):
    def __repr__(self) -> str:
        return repr(bool(self))


def unstated(value: bool | float | str | tuple[Any, ...]) -> Any:
    if isinstance(value, bool):
        return _UnstatedSwitch(value)
    if isinstance(value, tuple):
        return _UnstatedAmounts(value)
    return _UnstatedText(value) if isinstance(value, str) else _UnstatedNumber(value)


def is_stated(value: object) -> bool:
    return not isinstance(value, Unstated)


class Kind:
    def cleaned(self, option: str, value: Any) -> Any:
        """The value as `Settings` keeps it, which is hashable. An error names the `option`."""
        return value

    def computed_from(self, value: Any) -> Any:
        """The part of the kept value that any figure depends on."""
        return value

    def saved(self, value: Any) -> Any:
        """The kept value, for JSON."""
        if isinstance(value, Unstated):
            return float(value) if isinstance(value, float) else bool(value) if isinstance(value, int) else str(value)
        return list(value) if isinstance(value, tuple) else value


@dataclass(frozen=True)
class Number(Kind):
    """`wanted` describes the limits, for an error. An `optional` number may be None."""

    low: float
    high: float
    wanted: str
    optional: bool = False

    def cleaned(self, option: str, value: Any) -> float | None:
        if value is None and self.optional:
            return None
        if not (isinstance(value, Real) and self.low <= float(value) <= self.high):
            raise InputError(f"{option} must be {self.wanted}; it is {value}.")
        return float(value)


class Usual(int):
    """A count that the user did not state, and that follows the other settings. It is saved as null."""


@dataclass(frozen=True)
class Count(Kind):
    """If it `follows` the other settings, it may be `Usual`."""

    low: int
    high: int
    follows: bool = False

    def cleaned(self, option: str, value: Any) -> int:
        if self.follows and (value is None or isinstance(value, Usual)):
            return Usual()
        if not (isinstance(value, Integral) and self.low <= int(value) <= self.high):
            raise InputError(f"{option} must be a whole number from {self.low:,} to {self.high:,}; it is {value}.")
        return int(value)

    def saved(self, value: Any) -> Any:
        return None if isinstance(value, Usual) else value


class Threads(Kind):
    """None is every core, and negative numbers count back from there."""

    def cleaned(self, option: str, value: Any) -> Any:
        if value is not None and (not isinstance(value, Integral) or value == 0):
            raise InputError(f"{option} must be a number of threads, such as 2; it is {value}.")
        return value


@dataclass(frozen=True)
class Switch(Kind):
    """An `optional` one is None until the user says yes or no."""

    optional: bool = False

    def cleaned(self, option: str, value: Any) -> bool | None:
        if not isinstance(value, bool) and not (value is None and self.optional):
            raise InputError(f"{option} must be true or false; it is {value}.")
        return value


@dataclass(frozen=True)
class Choice(Kind):
    choices: Sequence[str]
    optional: bool = False

    def cleaned(self, option: str, value: Any) -> Any:
        if value not in self.choices and not (value is None and self.optional):
            raise InputError(f"{option} must be one of {', '.join(self.choices)}; it is {value}.")
        return value


@dataclass(frozen=True)
class Text(Kind):
    """`placeholder` stands for the value in the command line's help, here and below."""

    placeholder: str
    optional: bool = False

    def cleaned(self, option: str, value: Any) -> str | None:
        return None if value is None and self.optional else str(value or "")


@dataclass(frozen=True)
class Texts(Kind):
    """Several texts. If `repeated`, the option is given once for each; otherwise they are separated by commas."""

    placeholder: str
    repeated: bool = False

    def cleaned(self, option: str, value: Any) -> tuple[str, ...]:
        if isinstance(value, str):
            value = [value] if self.repeated else [name for name in split_list(value) if name.strip()]
        return tuple(dict.fromkeys(str(each).strip() for each in value or ()))


@dataclass(frozen=True)
class Pair(Kind):
    """Two numbers, or None. If `rising`, the second is not below the first."""

    placeholder: str
    low: float
    high: float
    wanted: str
    rising: bool = False

    def cleaned(self, option: str, value: Any) -> tuple[float, float] | None:
        if value is None:
            return None
        try:
            first, second = map(float, value.split(",") if isinstance(value, str) else value)
        except (TypeError, ValueError):
            first = second = math.nan
        within = self.low <= first <= self.high and self.low <= second <= self.high
        if not within or (self.rising and second < first):
            raise InputError(f"{option} needs {self.wanted}; it is {value}.")
        return first, second


@dataclass(frozen=True)
class Numbers(Kind):
    """Up to `most` numbers."""

    placeholder: str
    low: float
    high: float
    most: int
    wanted: str

    def cleaned(self, option: str, value: Any) -> tuple[float, ...]:
        given = value.split(",") if isinstance(value, str) and value else [value] if isinstance(value, Real) else value
        try:
            numbers = tuple(map(float, () if given is None else given))
        except (TypeError, ValueError):
            numbers = (math.nan,)
        if len(numbers) > self.most or not all(self.low <= each <= self.high for each in numbers):
            raise InputError(f"{option} needs {self.wanted}; it is {value}.")
        return numbers


@dataclass(frozen=True)
class HeldFrame:
    """A DataFrame as a setting. Two are equal if they hold the same."""

    name: str
    digest: str
    frame: Any = field(compare=False, repr=False)


@dataclass(frozen=True)
class File(Kind):
    """A path, an upload or a DataFrame; or None. Only its name is saved, because it may hold patients' data."""

    placeholder: str

    def cleaned(self, option: str, value: Any) -> Any:
        if value is None or isinstance(value, str | PathLike):
            return (value and fspath(value)) or None
        if hasattr(value, "to_csv"):
            return HeldFrame(f"{option[2:]}.csv", hashlib.sha256(value.to_csv().encode()).hexdigest(), value.copy())
        if not isinstance(value, HeldFrame) and not hasattr(value, "content"):
            raise InputError(f"{option} must be the name of a file; it is {value}.")
        return value

    def saved(self, value: Any) -> Any:
        sheet = getattr(value, "sheet", None)
        return f"{value.name}#{sheet}" if sheet else getattr(value, "name", value)


def life_table_rows(given: Any) -> tuple[LifeTableRow, ...] | None:
    """Checked, and as numbers."""
    try:
        rows = tuple((float(age), _chance(male), _chance(female)) for age, male, female in given or ())
        if {(male is None, female is None) for _, male, female in rows} not in _SEXES_GIVEN:
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            "--life-table must hold an age, and a probability of death for each sex, in every row."
        ) from None
    return rows or None


def _chance(given: float | None) -> float | None:
    return None if given is None else float(given)


@dataclass(frozen=True)
class LifeTable(Kind):
    """One of some `names`, the rows of a table, or None."""

    names: Sequence[str]

    def cleaned(self, option: str, value: Any) -> Any:
        if isinstance(value, str):
            return Choice(self.names).cleaned(option, value.casefold())
        return life_table_rows(value)


@dataclass(frozen=True)
class NamedTexts(Kind):
    """A text for each of some names (`by_name.ByName`), which must be among `names` if those are given."""

    placeholder: str
    names: Sequence[str] = ()

    def cleaned(self, option: str, value: Any) -> tuple[tuple[str, str], ...]:
        pairs = texts(value, option)
        if unknown := [name for name, _ in pairs if self.names and name not in self.names]:
            raise InputError(f"{option} has no item '{unknown[0]}'. Choose from {', '.join(self.names)}.")
        return pairs

    def saved(self, value: Any) -> Any:
        return as_given(value)


@dataclass(frozen=True)
class NamedAmounts(Kind):
    """An amount for each of some names (`by_name.ByName`). If it `is_change`, an amount of 0 is dropped.

    If they are `listed`, one text may hold several, separated by commas.
    """

    placeholder: str
    low: float
    high: float
    wanted: str
    is_change: bool = False
    listed: bool = False

    def cleaned(self, option: str, value: Any) -> tuple[tuple[str, float], ...]:
        given = [value] if isinstance(value, str) else value
        if self.listed and isinstance(given, list | tuple) and all(isinstance(each, str) for each in given):
            value = [item for text in given for item in split_list(text) if item.strip()]
        pairs = amounts(value, option, self.low, self.high, self.wanted)
        return tuple(pair for pair in pairs if pair[1] or not self.is_change)

    def saved(self, value: Any) -> Any:
        return as_given(value)
