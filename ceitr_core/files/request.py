"""What each format's reader is given, and the choice of one table in a file that has several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ceitr_core.common import ChoiceNeeded, InputError, Notice
from ceitr_core.files import limits
from ceitr_core.files.table import quoted

ZIP, COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how workbooks start
READSTAT_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


@dataclass(frozen=True)
class Request:
    """A file's unpacked bytes, and what `DataFiles` says of it."""

    content: bytes
    file_name: str
    suffix: str
    sheet: str | None
    sheet_option: str
    encoding: str | None
    decimal: str | None
    catalog: bytes | None

    @property
    def wants_grid(self) -> bool:
        """Whether to keep every row as it stands, header and titles too. Life tables are laid out for the eye."""
        return self.sheet_option == "life_table"

    @property
    def name(self) -> str:
        """The file's name as messages show it."""
        return f"'{self.file_name}'"


def choose(request: Request, sizes: Mapping[str, tuple[int, int]], kind: str) -> tuple[str, tuple[Notice, ...]]:
    """The sheet or object to read, given the rows and columns of each."""
    if request.sheet is not None:
        for name in sizes:
            if name.strip().casefold() == request.sheet.strip().casefold():
                return name, ()
    else:
        filled = [name for name, (rows, _) in sizes.items() if rows > 1]
        tables = [name for name in filled if sizes[name][0] >= 2 * limits.MIN_PER_ARM and sizes[name][1] >= 3]
        if not filled:
            raise InputError(f"{request.name} holds no table of data.")
        if len(filled) == 1:
            return filled[0], ()
        if len(tables) == 1 and request.sheet_option in ("sheet", "costs_sheet", "join"):
            message = f"Read {kind} '{tables[0]}' of {request.name}, the only one large enough to hold patients."
            return tables[0], (Notice("sheet_chosen", message),)
    option = f"--{request.sheet_option.replace('_', '-')}"
    largest = max(sizes, key=lambda name: sizes[name][0] * sizes[name][1])
    how = f"Choose one with its name after the file's, as in {option} '{request.file_name}#{largest}'."
    if option.endswith("sheet"):
        how = f"Choose one with {option}."
    message = f"{request.name} has the {kind}s {quoted(sizes, 10)}. {how}"
    raise ChoiceNeeded(message, request.sheet_option, sizes, stand_in=largest)


def encoding_assumed(name: str) -> Notice:
    """Code pages cannot be told apart reliably, and they change only how labels are spelled."""
    message = (
        f"{name} is not UTF-8, so it was read as Western European Windows text. If accented letters look "
        "wrong, name its code page with --encoding, or save it as CSV UTF-8."
    )
    return Notice("encoding_assumed", message)


def unknown_encoding(encoding: str | None) -> InputError:
    return InputError(f"--encoding '{encoding}' is unknown. Try utf-8, cp1252 or cp1250.")


def columns_not_read(name: str, columns: Sequence[str]) -> tuple[Notice, ...]:
    if not columns:
        return ()
    message = (
        f"These columns of {name} were not read, because a cell holds more than a single value: "
        f"{quoted(columns, 20)}. If one is needed, save its parts as ordinary columns."
    )
    return (Notice("columns_not_read", message),)
