"""Where an analysis came from, and the command that repeats it."""

import re
import shlex
import sys
from collections.abc import Mapping
from itertools import zip_longest
from pathlib import Path

from ceitr_core.columns.roles import flag
from ceitr_core.detect.defaults import for_scenario, with_defaults
from ceitr_core.files.data_files import LOOKUPS, DataFiles
from ceitr_core.policy.sweep import default_range
from ceitr_core.reporting.contents import Contents
from ceitr_core.results.findings import Findings
from ceitr_core.saved.project_file import SUFFIX
from ceitr_core.saved.settings_file import SETTINGS_FILE
from ceitr_core.settings import FILE_SETTINGS, Settings, of_study, recorded

WHERE_TO_RUN = f"Run the command in a folder that holds this report's {SETTINGS_FILE} and the other files named."
_ALWAYS_STATED = ("wtp", "discount_cost", "discount_effect", "method", "seed")


def command(findings: Findings, files: DataFiles, contents: Contents) -> str:
    """It states only what settings.json lacks: the files, how to read them, and the choices that shape the report.

    That file has the roles and the settings, with any unit costs, value set and life table.
    """
    named = {name: value for name, value in files.as_options().items() if name not in (*LOOKUPS, "value_set_column")}
    settings = recorded(findings.held_out.settings)
    named |= {name: Path(str(settings[name])).name for name in FILE_SETTINGS if settings[name]}
    words = [files.name, "--settings", SETTINGS_FILE, "--out", "results", *as_words(named)]
    return f"ceitr analyze {for_the_shell([*words, *_of_report(contents, findings)])}"


def _of_scenario(settings: Settings, findings: Findings) -> dict[str, object]:
    """The settings that `--scenario` must state, because it starts from the defaults."""
    settings, cohort = for_scenario(settings, findings.cohort, findings.settings), findings.cohort
    defaults = recorded(with_defaults(Settings(reference_case=settings.reference_case), cohort))
    return {
        name: value
        for name, value in recorded(of_study(settings)).items()
        if (value != defaults[name] or name in _ALWAYS_STATED or (name == "reference_case" and value))
    }


def _of_report(contents: Contents, findings: Findings) -> list[str]:
    budget = contents.budget
    words = as_words(
        {
            "budget": budget and budget.spending,
            "cap": budget and budget.share,
            "compare_methods": contents.compare_methods or None,
            "word": contents.word or None,
        }
    )
    if contents.wtp_range and contents.wtp_range != default_range(findings.settings.wtp):
        words += ["--wtp-range", *map(_written, contents.wtp_range)]
    if any(
        isinstance(each.life_table, tuple) or each.inputs for _, each in contents.scenarios
    ):  # no option can spell a table out
        return [*words, "--project", f"project{SUFFIX}"]
    for name, settings in contents.scenarios:
        words += ["--scenario", name, shlex.join(as_words(_of_scenario(settings, findings)))]
    return words


def as_options(values: Mapping[str, object]) -> str:
    return for_the_shell(as_words(values))


def as_words(values: Mapping[str, object]) -> list[str]:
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
    if isinstance(value, dict):
        return [f"{key}={_written(item)}" if key else _written(item) for key, item in value.items()]
    if name in ("where", "join", "own_rule") and isinstance(value, tuple | list):
        return list(value)
    if name in ("missing_codes", "real_values") and isinstance(value, tuple | list):
        return list(value) or [""]
    return [_written(value)]


def for_the_shell(words: list[str]) -> str:
    """Windows takes only double quotes, and PowerShell needs them around a list too.

    PowerShell 5.1 drops an empty word, so an empty value is written as `--cluster=`.
    """
    whole = [word + "=" * (following == "") for word, following in zip_longest(words, words[1:]) if word]
    if sys.platform != "win32":
        return shlex.join(whole)
    return " ".join(word if re.fullmatch(r"[\w.=-]+", word) else '"' + word.replace('"', '\\"') + '"' for word in whole)


def _written(value: object) -> str:
    if isinstance(value, tuple | list):
        return ",".join(_written(item).replace(",", "\\,") for item in value)
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
