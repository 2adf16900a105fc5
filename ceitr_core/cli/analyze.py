"""`ceitr analyze`: from a file to a decision, a rule and a report."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ceitr_core.cli.console import progress_bar, warn
from ceitr_core.cli.options import (
    MORE_FILES,
    PATH,
    READING,
    REPORT,
    ROLES,
    SECOND_FILE,
    SETTINGS,
    given_in,
    with_options,
)
from ceitr_core.cohort.roles import Roles
from ceitr_core.common import part_of
from ceitr_core.settings import Settings


@click.command()
@click.argument("file", type=PATH)
@click.option("--out", required=True, type=PATH, metavar="DIR", help="The folder for the results.")
@click.option("--settings", "saved", type=PATH, metavar="FILE", help="A saved settings.json; options override it.")
@with_options(ROLES, SECOND_FILE, MORE_FILES, READING, SETTINGS, REPORT)
def analyze(file: Path, out: Path, saved: Path | None, **options: Any) -> None:
    """Learn whom to treat from FILE, and what that is worth. Roles that are not given are guessed."""
    from ceitr_core import analysis
    from ceitr_core.cohort.load import load_cohort
    from ceitr_core.policy.budget import Budget
    from ceitr_core.reporting import results, sentences
    from ceitr_core.reporting.provenance import Origin, as_options
    from ceitr_core.reporting.report import Contents
    from ceitr_core.saved import writing
    from ceitr_core.saved.settings_file import read_settings

    settings, roles = read_settings(saved) if saved else (Settings(), Roles())
    settings, roles = (
        replace(settings, **given_in(options, SETTINGS)),
        replace(roles, **given_in(options, ROLES)),
    )
    limits = [options[name] for name in ("population", "budget", "cap")]
    budget = None if limits[1:] == [None] * 2 else Budget(limits[0] or 0, *limits[1:])
    contents = Contents(budget=budget, **given_in(options, ("wtp_range", "depth", "compare_methods", "population")))
    writing.check_folder(out)

    reading = given_in(options, READING | SECOND_FILE | MORE_FILES)
    # Saved settings name the joined files, which are looked for beside the data.
    given = roles.given() | {"join": [file.parent / name for name in roles.join or ()]} | reading
    cohort = load_cohort(file, **given)  # type: ignore[arg-type]
    click.echo(f"Read {sentences.understood(cohort)}", err=True)
    if guessed := {name: value for name, value in cohort.roles.given().items() if name not in given}:
        click.echo(f"Guessed: {as_options(guessed)}", err=True)
    if unused := cohort.unused_columns:
        click.echo(f"Not used: {', '.join(unused[:30])}{' ...' * (len(unused) > 30)}", err=True)

    with progress_bar() as progress:
        first = 1.0 if options["no_report"] else 0.2
        result = analysis.analyze(cohort, settings, part_of(progress, 0, first))
        files = results.basic_files(result)
        if not options["no_report"]:
            named = ("costs", "catalog", "unit_costs", "value_set")
            names = {
                name: Path(value).name if name in named else value for name, value in reading.items() if name != "join"
            }
            files |= results.report_files(result, Origin(file.name, names), contents, part_of(progress, first, 1))
    writing.write_files(out, files, results.REPORT_FILES)
    findings = analysis.findings_of(result)
    warn(findings.warnings)
    click.echo(" ".join(sentences.decision(findings)).strip())
    click.echo(f"Wrote the results to {out}", err=True)
