"""`ceitr simulate`: the methods on cohorts with a known truth."""

from pathlib import Path
from typing import Any

import click

from ceitr_core.by_name import split_list
from ceitr_core.cli.console import progress_bar, say_when_compiling
from ceitr_core.cli.options import PATH, SETTINGS, given_in, with_options
from ceitr_core.common import InputError
from ceitr_core.settings import METHODS, PAPER_METHODS


@click.command()
@click.option("--out", type=PATH, metavar="DIR", help="The folder for the results. A study left in it resumes.")
@click.option("--list", "list_only", is_flag=True, help="List the scenarios.")
@click.option("--scenarios", default="paper", show_default=True, help="Names, wildcards, paper, extra or all.")
@click.option("--methods", help="Names, or all. Default: the paper's seven.")
@click.option("--replicates", type=click.IntRange(1), default=50, show_default=True)
@click.option("--patients", type=int, help="In each replicate. Default: 1,000, or 3,000 in the trial.")
@click.option("--wrong-models", is_flag=True, help="Use the paper's deliberately wrong outcome models.")
@click.option("--dask", metavar="ADDRESS", help="Run on this Dask scheduler.")
@with_options({name: SETTINGS[name] for name in ("as_published", "trees", "seed", "jobs")})
def simulate(
    out: Path | None,
    list_only: bool,
    scenarios: str,
    methods: str | None,
    replicates: int,
    dask: str | None,
    jobs: int | None,
    **options: Any,
) -> None:
    """Run a simulation study, and set its results beside the paper's."""
    from ceitr_core.reporting.spreadsheets import as_csv
    from ceitr_core.saved.writing import check_targets, write_files
    from ceitr_core.simulation import replicate, study, tables
    from ceitr_core.simulation.scenarios import SCENARIOS, select

    if list_only:
        click.echo("\n".join(f"{name:18}{scenario.title}" for name, scenario in SCENARIOS.items()))
        return
    if out is None:
        raise InputError("Name a folder for the results with --out.")
    if methods is not None:
        spelled = {method.lower(): method for method in METHODS}
        named = (spelled.get(name.strip().lower(), name) for name in split_list(methods))
        every = PAPER_METHODS if options["as_published"] else METHODS
        options["methods"] = tuple(every if methods == "all" else dict.fromkeys(named))
    plan = replicate.Plan(**given_in(options, options))
    chosen = select(name.strip() for name in split_list(scenarios))
    check_targets(out, ["replicates.csv", "summary.csv", "tables.md"])
    say_when_compiling()
    with progress_bar() as progress:
        rows = study.run_study(chosen, replicates, plan, out / "journal.jsonl", jobs, dask, progress)
    summary = tables.summarise(rows)
    markdown = tables.as_markdown(summary)
    write_files(out, {"replicates.csv": as_csv(rows), "summary.csv": as_csv(summary), "tables.md": markdown.encode()})
    click.echo(markdown)
