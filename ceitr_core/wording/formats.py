"""Numbers as people say them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array, exact
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.settings import Settings

_LARGE = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
_PLURALS = {
    "QALY": "QALYs",
    "life-year": "life-years",
    "event-free year": "event-free years",
    "unit of effect": "units of effect",
}


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0


def number(value: float, places: int | None = None) -> str:
    """Rounded to `places` decimals (negative for tens, hundreds …), or else to three significant figures."""
    if abs(value) < 1e-12:
        return "0"
    places = 2 - _magnitude(value) if places is None else places
    places = max(places, -_magnitude(value))  # what is not zero never reads as zero
    return f"{round(value, places):,.{max(places, 0)}f}".replace("-", "−")


def unbroken(text: str) -> str:
    """A browser may wrap between a minus and a currency sign, which makes a loss read as a gain."""
    return re.sub(r"−(?=\D)", "−\u2060", text)


def printable(text: object) -> str:
    """With a mark in place of each character that XML forbids, and so Word and SVG do."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", str(text))


def percent(share: float) -> str:
    """Never '0%' or '100%' unless it is."""
    return "<1%" if 0 < share <= 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def probability(chance: float) -> str:
    """Draws can show that something is very likely, but not that it is certain."""
    return percent(min(max(chance, 0.001), 0.999))


def _in_whole_percents(parts: Array) -> Array:
    """Parts of a whole, rounded so that they still add up to it: the largest remainders are rounded up."""
    whole = np.floor(100 * parts + 1e-9)
    whole[np.argsort(whole - 100 * parts, kind="stable")[: round(100 - whole.sum())]] += 1
    return whole / 100


def probabilities(chances: Array) -> list[str]:
    """Those of all the options, which add up to 100%."""
    return [*map(probability, _in_whole_percents(chances))]


def percents(shares: Sequence[float] | Array) -> list[str]:
    """Those of all the patients, which add up to 100%."""
    rounded = _in_whole_percents(np.asarray(shares))
    return [
        percent(np.clip(each, 1e-3, 1 - 1e-3) if 0 < own < 1 else own)
        for each, own in zip(rounded, shares, strict=True)
    ]


def share_with_interval(share: Estimate) -> str:
    if share.low is None or share.high is None:
        return percent(share.estimate)
    return f"{percent(share.estimate)} ({percent(share.low)} to {percent(share.high)})"


def duration(years: float) -> str:
    """'6 months', '1 year', '2.5 years'."""
    for unit, per_year in (("month", 12), ("week", 52)):
        if years < 0.99 and abs((count := years * per_year) - round(count)) < 0.02 * count:
            return f"{round(count)} {unit}{'s' * (round(count) != 1)}"
    return f"{years:.3g} year{'s' * (f'{years:.3g}' != '1')}"


def places_of(value: Estimate) -> int:
    """Three significant figures, or more if a narrow interval needs them."""
    low, high = value.low or 0.0, value.high or 0.0
    places = 2 - _magnitude(max(abs(value.estimate), abs(low), abs(high)))
    return max(places, 1 - _magnitude(high - low)) if high - low > 1e-9 * abs(value.estimate) else places


def places_to_compare(values: Array) -> int:
    """Decimals that show the spread of some values to three significant figures; none if whole numbers do."""
    return max(2 - _magnitude(float(np.ptp(values) or np.abs(values).max())), 0)


@dataclass(frozen=True)
class Units:
    """The user's currency and unit of effect."""

    currency: str
    effect: str

    @classmethod
    def of(cls, settings: Settings) -> "Units":
        return cls(settings.currency.strip(), settings.effect_unit or "unit of effect")

    @property
    def effects(self) -> str:
        return _PLURALS.get(self.effect, self.effect)

    def _priced(self, digits: str) -> str:
        sign, gap = "−" * digits.startswith("−"), "\u00a0" * self.currency[-1:].isalpha()
        return f"{sign}{self.currency}{gap}{digits.removeprefix('−')}"

    def money(self, value: float, places: int | None = None) -> str:
        for size, word in _LARGE:
            if abs(value) >= size and (places is None or places <= 2 - _magnitude(size)):
                shifted = None if places is None else places + _magnitude(size)
                return self._priced(f"{number(value / size, shifted)}\u00a0{word}")
        digits = number(value, places)
        return self._priced(digits + "0" * (digits[-2:-1] == "."))  # $19.30, never $19.3

    def rough(self, amount: float, error: float) -> str:
        """'about $2,400' or 'under $20': a positive amount, to the digits that its standard `error` leaves standing."""
        if not error:
            return self.money(amount)
        if amount <= 3 * error:
            step = 10.0 ** _magnitude(most := amount + 2 * error)
            return f"under {self.money(math.ceil(most / step) * step, -_magnitude(most))}"
        return f"about {self.money(amount, min(-_magnitude(3 * error), 1 - _magnitude(amount)))}"

    def amount(self, value: float) -> str:
        """Not rounded: for what the user stated."""
        return self._priced(exact(value))

    def price(self, wtp: float) -> str:
        """'$50,000 per QALY'."""
        return f"{self.amount(wtp)} per {self.effect}"

    def parts(self, value: Estimate, money: bool = True) -> tuple[str, str]:
        """The estimate, and its interval as 'low to high', rounded alike."""
        write, places = self.money if money else number, places_of(value)
        if value.low is None or value.high is None:
            return write(value.estimate, places), ""
        return write(value.estimate, places), f"{write(value.low, places)} to {write(value.high, places)}"

    def cell(self, value: Estimate, money: bool = True) -> str:
        """'$950 ($120 to $1,780)'."""
        estimate, interval = self.parts(value, money)
        return f"{estimate} ({interval})" if interval and value.low != value.high else estimate

    def phrase(self, value: Estimate, between: str = "per patient") -> str:
        """'$950 per patient (95% CI $120 to $1,780)'."""
        estimate, interval = self.parts(value)
        return f"{estimate} {between}" + f" (95% CI {interval})" * (value.low != value.high)

    def axis(self, what: str) -> str:
        return f"{what} ({self.currency})" if self.currency else what
