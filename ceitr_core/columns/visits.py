"""When a visit was, from a column's name or a visit's label: 'cost_3m', 'wk12', 'Month 6', 'utility_baseline'."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from ceitr_core.columns.roles import YEARS_PER_UNIT
from ceitr_core.files.cells import as_number, words

UNIT_WORDS = {
    **dict.fromkeys(("year", "years", "yr", "yrs"), "years"),
    **dict.fromkeys(("quarter", "quarters", "qtr"), "quarters"),
    **dict.fromkeys(("month", "months", "mo", "mos", "mon", "mth", "mths"), "months"),
    **dict.fromkeys(("week", "weeks", "wk", "wks"), "weeks"),
    **dict.fromkeys(("day", "days"), "days"),
}
_UNIT_LETTERS = {"y": "years", "m": "months", "w": "weeks", "d": "days"}
_BASELINE_WORDS = {"baseline", "base", "bl", "bsl", "pre", "screening", "preindex", "lookback"}
_FILLERS = {"at", "t", "v", "visit", "fu", "time"}
_GLUED = re.compile(
    r"\b(baseline|base|bl|pre|prior|prev)(?=cost|util|qal|eq|tc\b)|(?<=cost)(baseline|base|bl|gbp|eur|usd)\b"
)

_THOUSANDS = re.compile(r"(?<![\d,.])(?:1[,. ]?)?000'?s?(?![\d,])")  # as in 'Cost (£000)', which is not a time of 0

_KINDS = {"level", "band", "grade", "type", "tier", "class", "category", "cat", "code", "stage"}  # not times
_LIMIT = re.compile(r"[<>≤≥]=?\s*\d|\d\s*\+|(?<![a-z])(under|over|lt|gt)[ _]?\d", re.IGNORECASE)
_NEGATIVE = r"(?:m|minus|neg|n)"
# Counting down, as in m365_to_m1 and 12_to_0, or from below zero.
_WINDOW = re.compile(rf"\b(?:{_NEGATIVE} (\d+) (?:to )?{_NEGATIVE}|(?:{_NEGATIVE} )?(\d+) to(?: {_NEGATIVE})?) (\d+)\b")
_BEFORE_ENTRY = re.compile(r"(?<![a-z])(minus|neg)[ _]?\d+(?!.*\d)|[ _(]-\d+(?!.*\d)", re.IGNORECASE)


@lru_cache(maxsize=2**15)
def name_words(name: str) -> tuple[str, ...]:
    """The words of a name, with 'blcost' taken apart and 'EQ-5D-5L' kept whole."""
    spaced = _GLUED.sub(r" \g<0> ", " ".join(words(_THOUSANDS.sub(" thousands ", name))))
    return tuple(re.sub(r"\beq 5 d( [35] l)?\b", "eq5d", spaced).split())


@dataclass(frozen=True)
class Visit:
    """What a name says: `stem` was measured at `number` `unit`s. Baseline is number 0.

    Attributes:
        doubtful: The unit is one letter before the number. 'm1' and 'w2' may be a measurement and a wave.
    """

    stem: str
    number: int
    unit: str | None = None
    doubtful: bool = False

    @property
    def when(self) -> str:
        return f"{self.number} {self.unit or ''}".strip() if self.number else "baseline"

    @property
    def order(self) -> float:
        return self.number * YEARS_PER_UNIT[self.unit or "years"]


@lru_cache(maxsize=2**15)
def visit_in(name: str) -> Visit | None:
    tokens = name_words(name)

    def stem(*left_out: int) -> str:
        return " ".join(word for k, word in enumerate(tokens) if k not in left_out and word not in _FILLERS)

    if marks := [k for k, word in enumerate(tokens) if word in _BASELINE_WORDS]:
        return Visit(stem(*marks), 0)
    numbers = [k for k, word in enumerate(tokens) if word.isascii() and word.isdigit() and len(word) <= 4]
    if not numbers or _LIMIT.search(name):
        return None
    window = _WINDOW.search(" ".join(tokens))
    if (window and int(window[1] or window[2]) > int(window[3])) or _BEFORE_ENTRY.search(name):
        return Visit(re.sub(rf"( {_NEGATIVE})? \d+( to)?", "", stem()), 0)
    at = numbers[-1]
    before, after = ["", *tokens, ""][at : at + 3 : 2]
    if before in _KINDS:
        return None
    number, units = int(tokens[at]), UNIT_WORDS | _UNIT_LETTERS
    if after in units:
        return Visit(stem(at, at + 1), number, units[after])
    if before in units:
        return Visit(stem(at - 1, at), number, units[before], doubtful=before in ("m", "w", "d"))
    return Visit(stem(at), number)


def is_baseline(name: str) -> bool:
    visit = visit_in(name)
    return visit is not None and visit.number == 0


def times_in(names: Sequence[str]) -> tuple[float, ...] | None:
    """Each name's time in years, if all of them state one."""
    visits = [visit for name in names if (visit := visit_in(name))]
    later = [visit for visit in visits if visit.number]
    if len(visits) < len(names) or not later or not all(visit.unit for visit in later):
        return None
    merely_counted = sorted(visit.number for visit in later) == list(range(1, len(later) + 1))
    if merely_counted and any(visit.doubtful for visit in later):
        return None
    return tuple(visit.order for visit in visits)


def times_of_visits(labels: Sequence[str], unit: str | None) -> tuple[float, ...] | None:
    """The times of a visit column's values, in order: from labels such as 'Month 3', or numbers from 0 in a `unit`."""
    numbers = [number for label in labels if (number := as_number(label, ".")) is not None]
    if len(numbers) < len(labels):
        times = times_in(labels)
    else:
        times = tuple(number * YEARS_PER_UNIT[unit] for number in numbers) if unit else None
    return tuple(sorted(set(times))) if times and min(times) == 0 else None


def evenly_numbered(names: Sequence[str]) -> bool:
    """False for names such as cost_3, cost_6, cost_12, whose periods cannot all be as long."""
    numbers = [visit.order for name in names if (visit := visit_in(name))]
    return len({round(later - earlier, 9) for earlier, later in pairwise(numbers)}) <= 1


def families(names: Sequence[str]) -> dict[str, list[str]]:
    """The names that carry a visit, grouped by what was measured, each group in order of time."""
    found: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for name in names:
        if visit := visit_in(name):
            found[visit.stem].append((visit.order, name))
    return {stem: [name for _, name in sorted(members)] for stem, members in found.items()}
