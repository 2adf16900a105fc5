"""Which mark is a column's decimal one. A stray cell or two never settle what many others leave open."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ceitr_core.common import ChoiceNeeded, listed
from ceitr_core.files.cells import are_strays, as_number, currency_in

_OTHER = {".": ",", ",": "."}
_FEWEST_AMOUNTS = 5


@dataclass
class Marks:
    """What the typed cells of a column show.

    Attributes:
        shown: For each mark, how many cells are a number only if it is the decimal one, as '1.25' is.
        examples: For each mark, the first of those texts.
        doubtful: How many cells are a different number with each mark, as '1,250' is.
        amounts: For each mark, how many of the doubtful cells have it and a currency sign.
    """

    shown: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_OTHER, 0))
    examples: dict[str, list[str]] = field(default_factory=lambda: {mark: [] for mark in _OTHER})
    doubtful: int = 0
    first_doubtful: str = ""
    amounts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_OTHER, 0))

    @classmethod
    def of(cls, counted_texts: Iterable[tuple[str, int]]) -> "Marks":
        found = cls()
        for text, count in counted_texts:
            readings = {mark: number for mark in _OTHER if (number := as_number(text, mark)) is not None}
            if len(readings) == 1:
                [mark] = readings
                found.shown[mark] += count
                found.examples[mark] = [*found.examples[mark], text][:3]
            elif len(set(readings.values())) == 2:
                found.doubtful, found.first_doubtful = found.doubtful + count, found.first_doubtful or text
                found.amounts["." if "." in text else ","] += count * bool(currency_in(text))
        return found

    @property
    def leader(self) -> str | None:
        """The mark that more cells show, if either."""
        return None if self.shown["."] == self.shown[","] else max(self.shown, key=self.shown.__getitem__)

    @property
    def by_money(self) -> str | None:
        """Money seldom has three decimals, so the mark in '£2,519' groups thousands and the other is the decimal."""
        used = [mark for mark, count in self.amounts.items() if count >= max(_FEWEST_AMOUNTS, self.doubtful / 2)]
        return _OTHER[used[0]] if len(used) == 1 else None


def evident(columns: Iterable[Marks], doubtful: int) -> str | None:
    """The mark that the columns show, if they show only one in enough cells to settle `doubtful` others."""
    cells = dict.fromkeys(_OTHER, 0)
    for marks in columns:
        if mark := marks.leader:
            cells[mark] += marks.shown[mark]
    clear = [mark for mark, count in cells.items() if count and not are_strays(count, doubtful)]
    return clear[0] if len(clear) == 1 else None


def settle(own: Marks, elsewhere: Callable[[], str | None], delimiter: str) -> str | None:
    """A column's decimal mark, from its `own` cells or else from the rest of the file. None if it must be asked."""
    if not own.doubtful:
        return own.leader or "."
    if mark := evident([own], own.doubtful):
        return mark
    # Semicolons suggest a decimal comma, and a workbook would have stored a plain 1.234 as a number.
    usual = delimiter == "," or (delimiter not in (";", "") and "," not in own.first_doubtful)
    independent = {elsewhere() or ("." if usual else None), own.by_money} - {None}
    return independent.pop() if len(independent) == 1 and own.leader in (None, *independent) else None


def question(own: Marks, place: str, row_of: Callable[[str], object]) -> ChoiceNeeded:
    """`place` names the column and its file."""
    said = f"In {place}, '{own.first_doubtful}' could have a decimal mark or a thousands separator."
    if own.leader:
        strays = listed(f"row {row_of(text)} ('{text}')" for text in own.examples[own.leader])
        said += f" {own.doubtful:,} cells are like that, and only {strays} can be read in one way. If that is a typing "
        said += "error, correct it in the file."
    elif own.by_money:
        said += " Money seldom has three decimals, but the rest of the file suggests that it does here."
    return ChoiceNeeded(
        f"{said} Say whether the decimal mark is a point or a comma with --decimal.",
        "decimal",
        ("point", "comma"),
        stand_in="comma" if own.by_money == "," or (not own.by_money and own.leader == ",") else "point",
    )
