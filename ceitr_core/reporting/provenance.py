"""Where an analysis came from, and the command that repeats it."""

import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns.roles import flag
from ceitr_core.files.data_files import LOOKUPS, DataFiles
from ceitr_core.policy.sweep import default_range
from ceitr_core.prepare.national_life_tables import built_in_name
from ceitr_core.reporting.contents import Contents
from ceitr_core.results import Findings
from ceitr_core.settings import FILE_SETTINGS, Settings, asking_as, recorded

_ALWAYS_STATED = ("wtp", "method", "seed")


def command(findings: Findings, files: DataFiles, contents: Contents) -> str:
    roles = findings.cohort.roles.stated()
    # Tables of prices and utilities are too long for a command, which names their files instead.
    lookups = {name: f"{name}.csv" for name in LOOKUPS if name in roles}
    if built_in := built_in_name(findings.cohort.roles.life_table):
        lookups["life_table"] = built_in
    named = {name: value for name, value in files.as_options().items() if value}
    words = _words({**roles, **lookups, **named, **_chosen(findings.held_out.settings, findings.cohort)})
    words += _of_report(contents, findings)
    return f"ceitr analyze {for_the_shell([files.name, '--out', 'results', *words])}"


def _chosen(settings: Settings, cohort: Cohort) -> dict[str, object]:
    """The settings that a command must state."""
    defaults = recorded(Settings(reference_case=settings.reference_case))
    if cohort.currency:
        defaults["currency"] = None  # the file's own sign would replace the default
    return {
        name: Path(str(value)).name if name in FILE_SETTINGS else value
        for name, value in recorded(settings).items()
        if value != defaults[name] or name in _ALWAYS_STATED or (name == "reference_case" and value)
    }


def _of_report(contents: Contents, findings: Findings) -> list[str]:
    budget = contents.budget
    words = _words(
        {
            "budget": budget and budget.spending,
            "cap": budget and budget.share,
            "depth": None if contents.depth == Contents.depth else contents.depth,
            "compare_methods": contents.compare_methods or None,
            "word": contents.word or None,
        }
    )
    if contents.wtp_range and contents.wtp_range != default_range(findings.settings.wtp):
        words += ["--wtp-range", *map(_written, contents.wtp_range)]
    for name, settings in contents.scenarios:
        words += ["--scenario", name, shlex.join(_words(_chosen(asking_as(settings), findings.cohort)))]
    return words


def as_options(values: Mapping[str, object]) -> str:
    return for_the_shell(_words(values))


def _words(values: Mapping[str, object]) -> list[str]:
    words = []
    for name, value in values.items():
        if value is True:
            words.append(flag(name))
        elif value is False:
            words.append(f"--no-{flag(name)[2:]}")
        elif value is not None:
            for text in _repeated(name, value):
                words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return words


def _repeated(name: str, value: object) -> list[str]:
    """The value of each use of an option."""
    if name == "target_means" and isinstance(value, dict):
        return [_written([f"{key}={_written(item)}" for key, item in value.items()])]
    if isinstance(value, dict):
        return [f"{key}={_written(item)}" if key else _written(item) for key, item in value.items()]
    if name in ("where", "join", "own_rule", "subgroup") and isinstance(value, tuple | list):
        return list(value)
    if name in ("missing_codes", "real_values") and isinstance(value, tuple | list):
        return list(value) or [""]
    return [_written(value)]


def for_the_shell(words: list[str]) -> str:
    """Windows takes only double quotes, and PowerShell needs them around a list too."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w.=-]+", word) else '"' + word.replace('"', '\\"') + '"' for word in words)


def _written(value: object) -> str:
    if isinstance(value, tuple | list):
        return ",".join(_written(item).replace(",", "\\,") for item in value)
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
