"""The extent of each sheet in an .ods or .xlsb workbook, so that one over the limits is refused before it is loaded."""

import zipfile
from collections.abc import Iterator
from xml.parsers import expat

from ceitr_core.files.worksheet_survey import Survey

_XLSB_ROW, _XLSB_VALUES = 0, range(2, 12)  # record types


def survey_ods_or_xlsb(archive: zipfile.ZipFile) -> list[Survey]:
    if "content.xml" in archive.namelist():
        return _OdsScan().run(archive.read("content.xml").replace(b"&", b""))  # so that no entity can expand
    sheets = [path for path in archive.namelist() if "sheets/" in path.lower() and path.lower().endswith(".bin")]
    return [_survey_xlsb(archive.read(path)) for path in sheets if "binaryindex" not in path.lower()]


class _OdsScan:
    """One stored cell or row can stand for any number of copies of itself."""

    def __init__(self) -> None:
        self.surveys: list[Survey] = []
        self.row = self.next_row = self.column = 0

    def run(self, xml: bytes) -> list[Survey]:
        parser = expat.ParserCreate("iso-8859-1")
        parser.StartElementHandler = self.start
        parser.Parse(xml, True)
        return self.surveys

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.surveys.append(Survey())
            self.next_row = 0
        elif tag == "table:table-row":
            self.row, self.column = self.next_row, 0
            self.next_row += int(attributes.get("table:number-rows-repeated", 1))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            first, copies = self.column, int(attributes.get("table:number-columns-repeated", 1))
            self.column += copies
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                survey = self.surveys[-1]
                survey.add(self.row, first)
                survey.add(self.next_row - 1, self.column - 1)
                survey.filled += copies * (self.next_row - self.row) - 2


def _survey_xlsb(content: bytes) -> Survey:
    survey, row = Survey(), 0
    for kind, start in _records(content):
        place = int.from_bytes(content[start : start + 4], "little")
        if kind == _XLSB_ROW:
            row = place
        elif kind in _XLSB_VALUES:
            survey.add(row, place)
    return survey


def _records(content: bytes) -> Iterator[tuple[int, int]]:
    """Each record's type, and where its content starts."""
    position = 0
    while position < len(content):
        kind, position = _varying_integer(content, position)
        size, position = _varying_integer(content, position)
        yield kind, position
        position += size


def _varying_integer(content: bytes, position: int) -> tuple[int, int]:
    """Seven bits a byte, and the eighth says that another follows. Returns the number and the position after it."""
    number = 0
    for count, byte in enumerate(content[position : position + 4]):
        number |= (byte & 0x7F) << (7 * count)
        if byte < 0x80:
            return number, position + count + 1
    raise ValueError("a record is cut short")
