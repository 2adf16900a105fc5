"""Where an analysis came from, and the command that repeats it."""

import re
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

from ceitr_core.columns.roles import flag
from ceitr_core.results import Findings
from ceitr_core.settings import Settings, recorded

_ALWAYS_STATED = ("wtp", "method", "seed")


@dataclass(frozen=True)
class Origin:
    """The data file's name, and the options that it was read with, such as `costs` and `sheet`."""

    file: str = "DATA"
    options: Mapping[str, str | None] = field(default_factory=dict, hash=False)


def command(findings: Findings, origin: Origin) -> str:
    defaults = recorded(Settings())
    chosen = {
        name: value
        for name, value in recorded(findings.held_out.settings).items()
        if value != defaults[name] or name in _ALWAYS_STATED
    }
    # A role left empty is stated too, so that nothing is guessed differently.
    unset = dict.fromkeys(("id", "time", "event", "cluster", "imputation"), "")
    roles = findings.cohort.roles.given()
    # Tables of prices and utilities are too long for a command, which names their files instead.
    lookups: dict[str, object] = {
        name: origin.options.get(name) or f"{name}.csv"
        for name in ("unit_costs", "value_set", "life_table")
        if name in roles
    }
    options = as_options({**origin.options, **unset, **roles, **lookups, **chosen})
    return f"ceitr analyze {_for_the_shell([origin.file])} --out results {options}"


def as_options(values: Mapping[str, object]) -> str:
    words = []
    for name, value in values.items():
        if value is True:
            words.append(flag(name))
        elif value is not None:
            for text in _repeated(name, value):
                words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return _for_the_shell(words)


def _repeated(name: str, value: object) -> list[str]:
    """The value of each use of an option."""
    if isinstance(value, dict):
        return [f"{key}={_written(item)}" if key else _written(item) for key, item in value.items()]
    if name in ("where", "join", "own_rule") and isinstance(value, tuple | list):
        return list(value)
    return [_written(value)]


def _for_the_shell(words: list[str]) -> str:
    """Windows takes only double quotes, and PowerShell needs them around a list too."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w.=-]+", word) else '"' + word.replace('"', '\\"') + '"' for word in words)


def _written(value: object) -> str:
    if isinstance(value, tuple | list):
        return ",".join(_written(item).replace(",", "\\,") for item in value)
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
