"""A survey of each sheet in an .xlsx workbook, which is a zip archive of XML files."""

import html
import posixpath
import re
import zipfile
from functools import lru_cache
from itertools import pairwise
from xml.parsers import expat

from ceitr_core.files.cells import NOT_CALCULATED, currency_of_format
from ceitr_core.files.worksheet_survey import Merged, Survey

# Only the tags matter here. Without these bytes, no entity can expand and no stray character can stop the parser.
_IGNORED = bytes(byte for byte in range(32) if byte not in b"\t\n\r") + b"&"
_REFERENCE = re.compile(r"\$?([A-Za-z]+)\$?(\d+)")


def survey_xlsx(archive: zipfile.ZipFile) -> list[Survey] | None:
    """The sheets in the workbook's order; None if the archive is another kind of workbook."""
    paths = {path.replace("\\", "/").lower(): path for path in archive.namelist()}
    if "xl/workbook.xml" not in paths:
        return None

    def read(path: str) -> bytes:
        return archive.read(paths[path.lower()]).removeprefix(b"\xef\xbb\xbf").translate(None, _IGNORED).lstrip()

    targets = {link["Id"]: link["Target"] for link in _elements(read("xl/_rels/workbook.xml.rels"), "Relationship")}
    text_lengths = []
    if "xl/sharedstrings.xml" in paths:
        starts = [found.start() for found in re.finditer(rb"<(?:\w+:)?si[\s/>]|\Z", read("xl/sharedstrings.xml"))]
        text_lengths = [end - start - len("<si><t></t></si>") for start, end in pairwise(starts)]
    signs = _currency_styles(archive.read(paths["xl/styles.xml"])) if "xl/styles.xml" in paths else {}
    surveys: dict[str, Survey] = {}
    sheets = []
    for sheet in _elements(read("xl/workbook.xml"), "sheet"):
        target = targets.get(sheet.get("id", ""), "").lstrip("/").removeprefix("xl/")
        path = posixpath.normpath(f"xl/{target}").lower()
        if path not in surveys:
            surveys[path] = _SheetScan(text_lengths, signs).run(read(path)) if path in paths else Survey()
        sheets.append(surveys[path])
    return sheets


def _currency_styles(xml: bytes) -> dict[str, str]:
    """The sign of each style that has one. A built-in format shows the reader's own currency, unless it is defined."""
    xml = xml.replace(b"&", b"\x7f")  # a format's quotation marks are entities, which are restored below
    xml = xml.removeprefix(b"\xef\xbb\xbf").translate(None, _IGNORED).lstrip()
    try:
        formats, styles = _elements(xml, "numFmt", within="numFmts"), _elements(xml, "xf", within="cellXfs")
    except expat.ExpatError:  # the values can be read without their styles
        return {}
    signs = {}
    for each in formats:
        code = each.get("formatCode", "").encode("iso-8859-1").decode(errors="replace")
        signs[each.get("numFmtId")] = currency_of_format(html.unescape(code.replace("\x7f", "&")))
    return {str(place): sign for place, style in enumerate(styles) if (sign := signs.get(style.get("numFmtId")))}


def _elements(xml: bytes, wanted: str, within: str | None = None) -> list[dict[str, str]]:
    """The attributes of each element of this name, without their namespaces. `within` names its parent."""
    found, parents = [], [""]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if _local(tag) == wanted and within in (None, parents[-1]):
            found.append({_local(key): value for key, value in attributes.items()})
        parents.append(_local(tag))

    parser = expat.ParserCreate("iso-8859-1")
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: parents.pop()
    parser.Parse(xml, True)
    return found


@lru_cache(maxsize=256)
def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


@lru_cache(maxsize=2**14)
def _column_number(letters: str) -> int:
    """0 for 'A', 26 for 'AA'."""
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper()))) - 1


class _SheetScan:
    """One pass over a sheet's XML. A cell that does not state its place follows the one before."""

    def __init__(self, text_lengths: list[int], signs: dict[str, str]) -> None:
        self.signs = signs
        self.text_lengths = text_lengths
        self.survey = Survey()
        self.row = self.column = -1
        self.kind = ""
        self.has_formula = self.has_value = False
        self.value: list[str] = []

    def run(self, xml: bytes) -> Survey:
        self.parser = expat.ParserCreate("iso-8859-1")
        self.parser.StartElementHandler = self.start
        self.parser.Parse(xml, True)
        self.end_cell()
        return self.survey

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = _local(tag)
        if tag == "c":
            self.end_cell()
            self.kind = attributes.get("t", "n")
            if place := attributes.get("r"):
                letters = place.rstrip("0123456789")
                self.row, self.column = int(place[len(letters) :]) - 1, _column_number(letters)
            else:
                self.column += 1
            if self.signs and (sign := self.signs.get(attributes.get("s", "0"))):
                self.survey.money[self.column, sign].append(self.row)
        elif tag in ("v", "is") and self.kind:
            self.has_value = True
            if self.has_formula or self.kind in ("e", "s"):
                self.parser.CharacterDataHandler = self.value.append
        elif tag == "f" and self.kind:
            self.has_formula = True
        elif tag in ("row", "mergeCell", "extLst"):
            self.end_cell()
            if tag == "row":
                self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1
            elif len(corners := _REFERENCE.findall(attributes.get("ref", ""))) == 2:
                (left, top), (right, bottom) = corners
                rows = int(top) - 1, int(bottom) - 1
                self.survey.merged.append(Merged(*rows, _column_number(left), _column_number(right)))

    def end_cell(self) -> None:
        if self.has_value or self.has_formula:
            self.survey.add(self.row, self.column)
            if self.has_formula or self.kind in ("e", "s"):
                self.note_value()
        self.kind, self.has_formula, self.has_value = "", False, False

    def note_value(self) -> None:
        self.parser.CharacterDataHandler = None
        value = next(iter("".join(self.value).split()), "")
        self.value.clear()
        if self.kind == "e":
            self.survey.errors[self.row, self.column] = value
        elif self.kind == "s" and value.isdigit() and int(value) < len(self.text_lengths):
            self.survey.text_bytes += self.text_lengths[int(value)]
        elif self.kind == "n" and not value:  # a program wrote the formula, and no spreadsheet has worked it out
            self.survey.errors[self.row, self.column] = NOT_CALCULATED
