"""The one description of the user's files and how to read them, for Python, the command line, the app and projects."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ceitr_core.files.frames import as_parquet
from ceitr_core.files.reading import DECIMAL_MARKS, Source, Upload, open_file, paths_of, read_table
from ceitr_core.files.table import Table
from ceitr_core.setting_kinds import HeldFrame

READING_OPTIONS = ("sheet", "costs_sheet", "encoding", "decimal")
LOOKUPS = ("unit_costs", "value_set", "life_table")
_UNNAMED = "the data"


@dataclass(frozen=True)
class DataFiles:
    """The attributes are the arguments of `load_cohort`. What the `LOOKUPS` hold is kept in the roles, once read."""

    data: Source
    costs: Source | None = None
    join: tuple[Source, ...] = ()
    catalog: str | Path | Upload | None = None
    sheet: str | None = None
    costs_sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    unit_costs: Any = None
    value_set: Any = None
    value_set_column: str | None = None
    life_table: Any = None

    def __post_init__(self) -> None:
        given: Any = self.join
        several = given if isinstance(given, list | tuple) else [] if given is None else [given]
        object.__setattr__(self, "join", tuple(several))

    @property
    def name(self) -> str:
        return _name_of(self.data) or _UNNAMED

    @property
    def reading(self) -> dict[str, str]:
        """The `READING_OPTIONS` that were given."""
        return {option: value for option in READING_OPTIONS if (value := getattr(self, option))}

    @property
    def paths(self) -> tuple[Path, ...]:
        """Those of the files that are on disk."""
        return paths_of(self.data, self.costs, self.catalog, *self.join, *(getattr(self, role) for role in LOOKUPS))

    def as_options(self) -> dict[str, Any]:
        """The options of the command line that name these files, the data file aside, and say how to read them."""
        names = {role: _name_of(getattr(self, role)) for role in ("costs", "catalog", *LOOKUPS)}
        names["value_set_column"] = self.value_set_column
        joined = [_name_of(source) or _UNNAMED for source in self.join]
        return {role: name for role, name in names.items() if name} | self.reading | {"join": joined or None}

    def tables(self) -> list[Table]:
        """The main table, then those to join to it, then the cost file."""
        tables = [self.read(self.data, "sheet"), *(self.read(source, "join") for source in self.join)]
        return tables if self.costs is None else [*tables, self.read(self.costs, "costs_sheet")]

    def read(self, source: Source, option: str) -> Table:
        """One of the files. `option` is the one that chooses its sheet or, for the smaller files, that names it."""
        sheet = getattr(self, option) if option in READING_OPTIONS else None
        catalog = self.catalog if option in ("sheet", "join") else None
        encoding = None if option in LOOKUPS else self.encoding
        table = read_table(source, sheet, encoding, self.decimal, catalog, option)
        # A stated decimal mark may be meant for another of the files, so it does not overrule this one's own.
        others = self.join or any(getattr(self, role) is not None for role in ("costs", *LOOKUPS))
        if self.decimal and others and table.evident_decimal() not in (None, DECIMAL_MARKS[self.decimal]):
            return read_table(source, sheet, encoding, None, catalog, option)
        return table

    def in_memory(self) -> "DataFiles":
        """The patients' files as `Upload`s, for a project to hold."""
        single = {role: as_upload(getattr(self, role)) for role in ("data", "costs", "catalog")}
        return replace(self, **single, join=tuple(map(as_upload, self.join)), **dict.fromkeys(LOOKUPS))


FILE_OPTIONS = tuple(each.name for each in fields(DataFiles))[1:]


def as_upload(source: Any) -> Any:
    """A file in memory, or None for none. A DataFrame is kept as Parquet."""
    if isinstance(source, HeldFrame):
        return Upload(f"{Path(source.name).stem}.parquet", as_parquet(source.frame))
    if isinstance(source, pd.DataFrame):
        return Upload("data.parquet", as_parquet(source))
    return None if source is None else open_file(source)


def _name_of(source: object) -> str | None:
    """As the command line would take it, but with no folder."""
    if isinstance(source, Upload):
        return source.name if source.sheet is None else f"{source.name}#{source.sheet}"
    return Path(source).name if isinstance(source, str | Path) else None
