"""Text whose columns are separated by spaces, or lined up with them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from ceitr_core.common import InputError
from ceitr_core.files import limits
from ceitr_core.files.cells import as_text, is_number

_QUOTED = r'"(?:[^"\\]|\\.|"")*"' + r"|'[^']*'"
_CELL = re.compile(rf"(?:{_QUOTED})(?![^ \t])|[^ \t]+")
_RULE = re.compile(r"[-=+_ \t]*")  # an empty line, or one drawn under the header


def spaced_header(lines: Sequence[str], delimiter: str, delimited: Sequence[Sequence[str]]) -> int | None:
    """Which of a file's first lines is the header, if spaces explain them better than `delimiter` does.

    `delimited` is the same lines split at `delimiter`. Decimal commas split them evenly too, but not the header.
    """
    _, delimited_width = commonest_width(delimited, least=2)
    even = [row for row in delimited if len(row) == delimited_width > 1]
    if len(even) > 2 and not any(map(is_number, " ".join(even[0]).split())):
        return None
    rows = [_split(line) for line in lines]
    _, width = commonest_width(rows, least=1)
    if width < 2 or (len(even) > 1 and width < delimited_width):
        return None
    header = None
    for place, row in enumerate(rows):
        numbers = sum(map(is_number, row))
        if len(row) > max(1, width / 2) and numbers == 0:
            is_under_header = header == place - 1 and len(row) == len(rows[place - 1])  # as a row of units is
            header = header if is_under_header else place
        elif header is not None and numbers:
            break
    if header is None or delimiter in re.sub(_QUOTED, "", lines[header]):
        return None
    return header


def commonest_width(rows: Sequence[Sequence[str]], least: int) -> tuple[int, int]:
    """Of the rows with at least `least` cells: how many share the commonest width, and that width."""
    widths = Counter(len(row) for row in rows if len(row) >= least)
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return count, width


def as_tabbed(text: str, header: int, name: str) -> str:
    """The same rows, on the same lines, with tabs between the cells and a heading for each column."""
    lines = text.split("\n")
    limits.check_cells(len(lines), len(_split(lines[header])), name)
    places = [place for place in range(header, len(lines)) if not _RULE.fullmatch(lines[place])]
    rows = _rows([lines[place] for place in places], places, name)
    by_place = dict(zip(places, rows, strict=True))
    tabbed = io.StringIO()
    csv.writer(tabbed, delimiter="\t", lineterminator="\n").writerows(by_place.get(p, ()) for p in range(len(lines)))
    return tabbed.getvalue()


def _split(line: str) -> list[str]:
    if _RULE.fullmatch(line):
        return []
    return [_unquoted(cell) for cell in _CELL.findall(line)]


def _unquoted(cell: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'":
        return cell[1:-1].replace('\\"', '"').replace('""', '"')
    return cell


def _rows(lines: list[str], places: list[int], name: str) -> list[list[str]]:
    """A blank cell, or a space within one, would shift the rest of its row. So every row must be accounted for."""
    names, *body = rows = [_split(line) for line in lines]
    is_even = all(len(row) == len(names) for row in body)
    if (not is_even or _has_phrase(body)) and (aligned := _aligned(lines)):
        return aligned
    if is_even:
        return rows
    longer = sum(len(row) == len(names) + 1 for row in body)
    is_quoted = lines[0].startswith('"') and lines[1].startswith('"')
    if longer == len(body) and len({row[0] for row in body}) == len(body) and (is_quoted or not _has_phrase(body)):
        return [["", *names], *body]  # R's write.table gives the row names no heading
    width = len(names) + (is_quoted and len(body) > longer > len(body) / 2)
    odd = next(place for place, row in enumerate(body, 1) if len(row) != width)
    raise InputError(
        f"Row {places[odd] + 1} of {name} has {len(rows[odd])} cells separated by spaces, but the header has "
        f'{len(names)}. Write NA for a blank, put quotation marks around text with a space, such as "Usual care", '
        "or save the file as CSV."
    )


def _has_phrase(body: list[list[str]]) -> bool:
    """Whether two neighbouring columns could be the halves of one, as in 'Usual care' or '2016-01-04 09:30'."""
    for first, second in pairwise(zip(*body, strict=True)):
        if all(text is None or is_number(text) for text in map(as_text, set(first))):
            continue
        pairs = len(set(zip(first, second, strict=True)))
        goes_together = pairs == max(len(set(first)), len(set(second))) and pairs <= len(body) / 4
        are_names = not any(map(is_number, second)) and len(set(second)) > len(body) / 4
        if goes_together or are_names or any(re.match(r"\d\d?:\d\d", cell) for cell in second):
            return True
    return False


def _aligned(lines: list[str]) -> list[list[str]] | None:
    """The cells, if they line up under the names with a gap between each column and the next."""
    lines = [line.expandtabs() for line in lines]
    if not any("  " in line.strip() for line in lines):
        return None
    text = io.StringIO("\n".join(lines))
    strips = pd.read_fwf(text, header=None, infer_nrows=len(lines), dtype=object, na_filter=False)
    rows = list(zip(*_whole_columns(strips.to_numpy().T.tolist(), lines), strict=True))
    if len(rows[0]) < 2 or not all(rows[0][1:]):
        return None
    # In a file that is not aligned, a "column" would hold several values.
    for row in rows[1:]:
        if any("  " in cell or (" " in cell and sum(map(is_number, _split(cell))) > 1) for cell in row):
            return None
    return [[_unquoted(cell) for cell in row] for row in rows]


def _whole_columns(strips: list[list[str]], lines: list[str]) -> list[list[str]]:
    """Join each strip of text that has no name, or no values, to the column of which it is one word."""
    place = 0 if strips[0][0] else 1  # a first column with no name holds the rows' names
    while place < len(strips):
        sides = [] if _is_whole(strips[place]) else [side for side in (place - 1, place + 1) if 0 <= side < len(strips)]
        near = [side for side in sides if _touch(strips[min(place, side)], strips[max(place, side)], lines)]
        near = [side for side in near if side > place and not _is_whole(strips[side])] or near  # a name of three words
        if len(near) == 1:
            place = min(place, *near)
            pairs = zip(strips[place], strips.pop(place + 1), strict=True)
            strips[place] = [" ".join(pair).strip() for pair in pairs]
        else:
            place += 1
    return strips


def _is_whole(strip: list[str]) -> bool:
    return bool(strip[0]) and any(strip[1:])


def _touch(first: list[str], second: list[str], lines: list[str]) -> bool:
    """Whether the words of two strips are one space apart wherever a line has both."""
    cells = zip(first, second, lines, strict=True)
    return {f"{left} {right}" in line for left, right, line in cells if left and right} == {True}
