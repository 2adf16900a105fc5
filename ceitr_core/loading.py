"""From the user's files to a `Cohort`: read, guess, build, and doubt the covariates."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ceitr_core.cohort.building import build_cohort
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.mortality import read_life_table
from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import Roles
from ceitr_core.common import Notice
from ceitr_core.detect.guess_roles import Guess, guess_roles
from ceitr_core.detect.suspects import Doubt, doubts
from ceitr_core.files.reading import Source, Upload, read_table
from ceitr_core.files.table import Table, quoted
from ceitr_core.prepare.lookups import Pairs, read_lookup


def load_cohort(
    data: Source,
    costs: Source | None = None,
    *,
    sheet: str | None = None,
    costs_sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    catalog: str | Path | Upload | None = None,
    join: Source | Sequence[Source] | None = None,
    unit_costs: Source | Pairs | None = None,
    value_set: Source | Pairs | None = None,
    life_table: Source | Sequence[Sequence[float]] | None = None,
    **roles: Any,
) -> Cohort:
    """Read and check patient-level data.

    Args:
        data: A DataFrame, or the path of a file in any supported format.
        costs: The cost rows, if they are in a second table; joined on the id.
        sheet, costs_sheet: The Excel sheet or R object to read.
        encoding, decimal: The code page, and "point" or "comma"; needed only where the file leaves doubt.
        catalog: A SAS catalogue of value labels.
        join: More tables, or one, with a row per patient; joined on the id.
        unit_costs, value_set: A table of two columns, or a dict: each item's price; each EQ-5D state's utility.
        life_table: For a lifetime horizon: a table of the yearly chance of death, with the columns age, male, female.
        **roles: Column roles named like the command line's options, such as `treatment="arm"` or
            `covariates=["age", "sex"]`. Those left out are guessed; `Cohort.roles` shows the outcome.

    Raises:
        InputError: Naming the column, the first rows at fault and the fix.

    Examples:
        >>> from ceitr_core import load_cohort
        >>> cohort = load_cohort("sample_data/synthetic_hypertension_trial.csv", treated="Intensive")
        >>> len(cohort), cohort.roles.time
        (3000, 'follow_up_years')
    """
    joined = list(join) if isinstance(join, list | tuple) else [] if join is None else [join]
    tables = read_tables(data, costs, sheet, costs_sheet, encoding, decimal, catalog, joined)
    lookups = {"unit_costs": unit_costs, "value_set": value_set}
    roles |= {role: read_lookup(source, role) for role, source in lookups.items() if source is not None}
    roles["life_table"] = read_life_table(life_table)
    return cohort_from(guess_roles(tables, with_joined(Roles(**roles), tables[1 : 1 + len(joined)])))[0]


def read_tables(
    data: Source,
    costs: Source | None,
    sheet: str | None,
    costs_sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    catalog: str | Path | Upload | None,
    join: Sequence[Source] = (),
) -> list[Table]:
    """The main table, then those to join to it, then the cost file."""
    tables = [read_table(data, sheet, encoding, decimal, catalog)]
    tables += [read_table(source, None, encoding, decimal, catalog) for source in join]
    if costs is not None:
        tables.append(read_table(costs, costs_sheet, encoding, decimal, sheet_option="costs_sheet"))
    return tables


def with_joined(roles: Roles, joined: Sequence[Table]) -> Roles:
    return replace(roles, join=tuple(table.name.strip("'") for table in joined) or None)


def cohort_from(guess: Guess, cautious: bool = False) -> tuple[Cohort, dict[str, str]]:
    """The cohort, and why each column that might have been a covariate is not one.

    A guessed covariate that the data plainly betray is left out. Any other that is in doubt stays, with a warning,
    unless `cautious`: for a user who is about to be shown each doubt, and can put the covariate back with a click.
    """
    cohort = build_cohort(guess.tables, guess.roles)
    found, roles = _doubts(cohort, guess), guess.roles
    asked_for = (*(roles.tailor or ()), *(roles.modifiers or ()), *(roles.utility_columns or ())[:1])
    unwanted = [doubt for doubt in found if doubt.strong or (cautious and not doubt.may_matter)]
    dropped = {d.covariate: d.reason for d in unwanted if guess.guessed_covariates and d.covariate not in asked_for}
    if dropped:
        kept = tuple(name for name in roles.covariates or () if name not in dropped)
        cohort = build_cohort(guess.tables, replace(roles, covariates=kept))
    named_later = [
        name for name, why in guess.passed_over.items() if why.startswith((vocabulary.LATER, vocabulary.LABELLED_LATER))
    ]
    notices = [_warning(doubt, doubt.covariate in dropped) for doubt in found]
    if named_later:
        message = (
            f"Left out of the covariates, as named or labelled like measurements made after baseline: "
            f"{quoted(named_later, 10)}. If any was known before treatment, name it in --covariates."
        )
        notices.append(Notice("covariates_left_out", message))
    doubted = tuple((doubt.covariate, doubt.reason) for doubt in found if doubt.covariate not in dropped)
    return replace(cohort, notices=(*cohort.notices, *notices), doubted=doubted), guess.passed_over | dropped


def _doubts(cohort: Cohort, guess: Guess) -> list[Doubt]:
    """What the data say against the covariates and, for those that the user named, what their names say."""
    labels = {name: label for table in guess.tables for name, label in table.labels.items()}
    found = {doubt.covariate: doubt for doubt in doubts(cohort)}
    for name in cohort.covariates.names:
        why = vocabulary.why_not_covariate(name, labels.get(name, "")) or ""
        if why.startswith((vocabulary.LATER, vocabulary.LABELLED_LATER)):
            found.setdefault(name, Doubt(name, f"is {why}", strong=False))
    return list(found.values())


def _warning(doubt: Doubt, dropped: bool) -> Notice:
    said = f"'{doubt.covariate}' {doubt.reason}"
    if dropped:
        advice = "If it was known before treatment, name it in --covariates."
        return Notice("covariates_left_out", f"Column {said}, so it was left out of the covariates. {advice}")
    advice = "If it was measured after baseline, leave it out of --covariates: it would make a gain out of nothing."
    return Notice("doubtful_covariate", f"Covariate {said}. {advice}")
