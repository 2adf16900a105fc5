"""What must be known of a worksheet before it is loaded.

The calamine library reads the values. It makes room for every cell between a sheet's corners, and ends the process if
it cannot. It also gives no number formats, and reads a formula that was never calculated as empty.
"""

import sys
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from ceitr_core.common import InputError
from ceitr_core.files import limits
from ceitr_core.files.cells import currency_of_format


@dataclass
class Survey:
    """The cells of a sheet that hold a value. One that has only a format does not count. Rows count from 0.

    Attributes:
        money: For each column and currency sign, the rows whose number format shows it.
        formulas: For each column, the rows that hold a formula.
    """

    filled: int = 0
    text_bytes: int = 0
    top: int = sys.maxsize
    left: int = sys.maxsize
    bottom: int = -1
    right: int = -1
    money: defaultdict[tuple[int, str], list[int]] = field(default_factory=lambda: defaultdict(list))
    formulas: defaultdict[int, list[int]] = field(default_factory=lambda: defaultdict(list))

    def add(self, row: int, column: int, value: object = None, number_format: str = "") -> None:
        """Count a cell. This runs for each one, and `min` and `max` would take twice as long."""
        self.filled += 1
        if isinstance(value, str):
            self.text_bytes += len(value)
        if number_format and (sign := currency_of_format(number_format)):
            self.money[column, sign].append(row)
        if row > self.bottom:
            self.bottom = row
        if column > self.right:
            self.right = column
        if row < self.top:
            self.top = row
        if column < self.left:
            self.left = column

    @property
    def size(self) -> tuple[int, int]:
        if not self.filled:
            return 0, 0
        return self.bottom - self.top + 1, self.right - self.left + 1

    @property
    def area(self) -> int:
        """The cells from A1 to the last row and column."""
        return (self.bottom + 1) * (self.right + 1)


def check_sheets(surveys: Collection[Survey], name: str, most: int) -> None:
    """Refuse sheets that are too large to be loaded together."""
    area = sum(survey.area for survey in surveys)
    if area > limits.MAX_SPARSE_CELLS and area > 20 * sum(survey.filled for survey in surveys):
        largest = max(surveys, key=lambda survey: survey.area)
        raise InputError(
            f"{name} has values as far as row {largest.bottom + 1:,} and column {largest.right + 1:,}, but is nearly "
            f"empty. That is over the limit of {limits.MAX_SPARSE_CELLS:,} cells for scattered values. "
            "Delete the stray cells, or copy the table to a new workbook."
        )
    limits.check_values(area, name, most)
    limits.check_bytes(sum(survey.text_bytes for survey in surveys), name[1:-1], unpacked=True)
