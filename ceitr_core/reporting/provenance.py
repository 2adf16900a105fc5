"""How an analysis was done, in the terms that CHEERS 2022 asks for, and the command that repeats it."""

import re
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.roles import flag
from ceitr_core.common import counted, listed
from ceitr_core.policy.findings import Findings
from ceitr_core.reporting.formats import Units, duration
from ceitr_core.settings import Settings, recorded
from ceitr_core.version import __version__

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
        name: origin.options.get(name) or f"{name}.csv" for name in ("unit_costs", "value_set") if name in roles
    }
    options = as_options({**origin.options, **unset, **roles, **lookups, **chosen})
    return f"ceitr analyze {_for_the_shell([origin.file])} --out results {options}"


def as_options(values: Mapping[str, object]) -> str:
    words = []
    for name, value in values.items():
        if value is True:
            words.append(flag(name))
        elif name in ("where", "join") and isinstance(value, tuple):
            words += [word for item in value for word in (flag(name), item)]
        elif value is not None:
            text = _written(value)
            words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return _for_the_shell(words)


def _for_the_shell(words: list[str]) -> str:
    """Windows takes only double quotes, and PowerShell needs them around a list too."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w.=-]+", word) else '"' + word.replace('"', '\\"') + '"' for word in words)


def _written(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(_written(item).replace(",", "\\,") for item in value)
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _chance_of_treatment(cohort: Cohort) -> str:
    if cohort.randomised:
        return "randomisation in the shares observed"
    return f"{'an estimated' if cohort.propensity is None else 'a known'} chance of treatment"


def _comparators(cohort: Cohort) -> str:
    reference, *others = (f"'{label}'" for label in cohort.arm_labels)
    if len(others) == 1:
        return f"{others[0]} for those whom a rule selects, for everyone, or for no one (who then get {reference})"
    return f"Each of {listed([f'{reference} (the reference)', *others])} for everyone, or the one that a rule selects"


def _missing_data(cohort: Cohort) -> str:
    at_random = "Censoring, dropout and blanks are taken to be at random, given the arm, baseline and recorded history"
    if cohort.imputations:
        return f"{len(cohort.imputations)} imputations from the file, combined by Rubin's rules. {at_random}"
    return at_random


def methods_table(findings: Findings, origin: Origin) -> pd.DataFrame:
    cohort, settings, units = findings.cohort, findings.settings, Units.of(findings.settings)
    unit = "patients" if cohort.cluster is None else f"clusters ({cohort.roles.cluster})"
    intervals = counted(len(findings.scoring.parts.edges) - 1, "interval")
    splits = findings.scoring.splits
    method = settings.method + " as published" * settings.as_published
    items = {
        "Population": f"{cohort.description}, from {origin.file}"
        + f", weighted by '{cohort.roles.weights}'" * (cohort.sampling_weights is not None),
        "Comparators": _comparators(cohort),
        "Perspective": settings.perspective or "Not stated",
        "Time horizon": duration(settings.horizon) if settings.horizon else "The period that the totals cover",
        "Discount rates": f"Costs {100 * settings.discount_cost:g}% and "
        f"effects {100 * settings.discount_effect:g}% a year",
        "Outcome": f"Net monetary benefit at {units.price(settings.wtp)}",
        "Currency and price year": f"{units.currency or 'Currency not stated'}; "
        f"price year {settings.price_year or 'not stated'}",
        "Analytic method": f"Doubly robust partitioned scores (AIPW-P) over {intervals}, with "
        f"{settings.models} working models and {_chance_of_treatment(cohort)}"
        + f", averaged over {splits} splits into folds"
        * (splits > 1),
        "Missing data": _missing_data(cohort),
        "Adjusted for": ", ".join(cohort.covariates.names) or "Nothing",
        "Heterogeneity and subgroups": f"A rule learned by {method} from "
        f"{', '.join(cohort.tailor) or 'no covariate'}, judged by {len(findings.held_out.rules)}-fold cross-validation",
        "Distributional effects": "Share treated and net benefit are given by subgroup; no equity weights are used",
        "Uncertainty": f"95% intervals from {settings.bootstrap:,} paired bootstrap resamples of {unit}, "
        "widened for a small sample and where the folds' rules disagree; for the "
        f"share treated, from {settings.refits:,} rules relearned on random halves",
        "Software": f"CEITR {__version__}, seed {settings.seed}",
        "Data fingerprint (SHA-256)": cohort.fingerprint,
        "Command": command(findings, origin),
    }
    return pd.DataFrame(items.items(), columns=["Item", "This analysis"])
