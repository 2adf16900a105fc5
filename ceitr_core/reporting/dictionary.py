"""The sheet that defines every column of the saved tables. The definitions are in columns.toml."""

import tomllib
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import pandas as pd

_ENDS = {"low": "lower", "high": "upper"}


@cache
def _entries() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_name("columns.toml").read_text("utf-8"))


def table_names() -> list[str]:
    """Of every table that a report can save."""
    return [*(name for name in _entries() if name != "any"), "dictionary"]


def dictionary(tables: Mapping[str, pd.DataFrame], arms: Sequence[str]) -> pd.DataFrame:
    """A row per table and column. `arms` are all the names that a column may have if it is an arm's."""
    rows = []
    for name, table in tables.items():
        known = _known(name)
        for column in map(str, table.columns):
            of_arm = column.removeprefix("share_") in arms and "arm column" in known
            meaning = known["arm column"] if of_arm else _meaning(column, known)
            rows.append((name, column, meaning, known.get("about", "")))
    return pd.DataFrame(rows, columns=["sheet", "column", "meaning", "sheet_holds"])


def _known(table: str) -> dict[str, str]:
    own = _entries().get(table, {})
    return (_known(own["like"]) if "like" in own else _entries()["any"]) | own


def _meaning(column: str, known: Mapping[str, str]) -> str:
    if column in known:
        return known[column]
    stem, _, end = column.rpartition("_")
    if end in _ENDS:
        return f"The {_ENDS[end]} end of the 95% interval for '{stem or 'estimate'}'."
    plain = known.get(column.removeprefix("held_out_"))
    return f"{plain} Here it is on held-out patients, with no model." if plain else ""
