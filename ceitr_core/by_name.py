"""Settings that hold a value for each of some names: arms, cost categories or columns."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ceitr_core.common import InputError

ByName = Any
"""Given as a dict, as texts like 'NAME=VALUE', or as one bare value. Kept as pairs; a bare value's name is ''."""


def split_list(text: str) -> list[str]:
    """Split at commas; a backslash before one keeps it in the name."""
    return [item.replace("\\,", ",") for item in re.split(r"(?<!\\),", text)]


def _pairs(given: ByName, name_first: bool) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        given = given.items()
    elif given is None:
        given = ()
    elif isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    pairs = []
    for item in given:
        if isinstance(item, tuple | list) and len(item) == 2:
            name, value = item
        elif "=" in str(item):
            name, _, value = str(item).partition("=") if name_first else str(item).rpartition("=")
        else:
            name, value = "", item
        pairs.append((str(name).strip(), value))
    return list(dict(pairs).items())


def amounts(given: ByName, option: str, low: float, high: float, wanted: str) -> tuple[tuple[str, float], ...]:
    found = []
    for name, value in _pairs(given, name_first=False):
        try:
            number = float(str(value).removesuffix("%") if option == "--scale-cost" else value)
        except (TypeError, ValueError):
            number = float("nan")
        if not low <= number <= high:
            raise InputError(f"{option} must be {wanted}; it is {value}.")
        found.append((name, number))
    return tuple(found)


def texts(given: ByName, option: str) -> tuple[tuple[str, str], ...]:
    pairs = [(name, str(value or "").strip()) for name, value in _pairs(given, name_first=True)]
    if unnamed := [text for name, text in pairs if text and not name]:
        raise InputError(f"{option} must be written as NAME=TEXT; it is {unnamed[0]}.")
    return tuple((name, text) for name, text in pairs if text)


def as_given(pairs: tuple[tuple[str, Any], ...]) -> Any:
    """For JSON: None, the one value with no name, or a dict."""
    values = dict(pairs)
    return values[""] if list(values) == [""] else values or None
