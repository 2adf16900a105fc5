"""`ceitr apply`: a saved rule on new patients."""

from pathlib import Path
from typing import Any

import click

from ceitr_core.cli.console import warn
from ceitr_core.cli.options import PATH, READING, with_options
from ceitr_core.common import InputError


@click.command()
@click.argument("rule", type=PATH)
@click.argument("file", type=PATH, required=False)
@click.option("--out", required=True, type=PATH, metavar="CSV", help="The file for the advice.")
@click.option("--id", "id_column", metavar="COL", help="The patient's id, if its name has changed.")
@click.option("--details", is_flag=True, help="Add the full rule's probability, increments and more.")
@with_options(READING)
def apply(rule: Path, file: Path | None, out: Path, id_column: str | None, details: bool, **reading: Any) -> None:
    """Give the advice of a saved RULE for the patients in FILE. With no FILE, write a template to fill in."""
    from ceitr_core.files.reading import paths_of, read_table
    from ceitr_core.policy.recommender import beside
    from ceitr_core.reporting.spreadsheets import as_csv
    from ceitr_core.saved.rule_file import read_rule
    from ceitr_core.saved.writing import check_targets, write_files
    from ceitr_core.wording.names import Names
    from ceitr_core.wording.sentences import advised

    check_targets(out.parent, [out.name], paths_of(rule, file, reading["catalog"]))
    recommender = read_rule(rule)
    if file is None:
        if out.exists():
            raise InputError(
                f"No file of patients was given, and a template would replace '{out}'. Give the file, or another --out."
            )
        write_files(out.parent, {out.name: as_csv(recommender.template(details))})
        click.echo(f"No file of patients was given, so wrote a template to fill in: {out}")
        return
    table, own, notices = recommender.apply(read_table(file, **reading), id_column)
    brief = [*table.loc[:, :"full_rule_benefit"], "full_rule_arm"]
    write_files(out.parent, {out.name: as_csv(beside(table if details else table.filter(brief), own))})
    warn(notices)
    click.echo(f"{advised(table, Names.given(recommender.arms, recommender.arm_label))}. Wrote {out}")
