"""The `ceitr` command (docs/reference.md). Each command imports what it needs, so that help is instant."""

import codecs
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ceitr_core.cohort.roles import YEARS_PER_UNIT, Roles, flag, split_list
from ceitr_core.common import InputError, Notice, Progress, part_of
from ceitr_core.locations import APP_FOLDER
from ceitr_core.settings import METHODS, MODELS, PAPER_METHODS, Settings
from ceitr_core.version import __version__

Options = dict[str, tuple[Any, str]]
"""Each option's type (or, for text, its placeholder, in a list if it may be repeated) and its help."""

_STAND_INS = {"−": "-", "–": "-", "≤": "<=", "…": "...", "\u00a0": " ", "\u2060": ""}
_UNIT, _PATH = click.Choice(list(YEARS_PER_UNIT)), click.Path(path_type=Path)
_READING: Options = {
    "sheet": ("NAME", "The Excel sheet or R object to read."),
    "encoding": ("NAME", "The code page of a text file, such as cp1250."),
    "decimal": (click.Choice(["point", "comma"]), "The decimal mark, where the file leaves doubt."),
    "catalog": ("FILE", "A SAS catalogue of value labels."),
}
_SECOND_FILE: Options = {
    "costs": ("FILE", "A second file that holds the cost rows, joined on id."),
    "costs_sheet": ("NAME", "Its sheet."),
}
_MORE_FILES: Options = {
    "join": (["FILE"], "More columns, with a row per patient; repeatable."),
    "unit_costs": ("FILE", "Columns item and unit_cost; each item names a column of counts."),
    "value_set": ("FILE", "Columns state and utility; turns EQ-5D answers into utilities."),
}
_ROLES: Options = {
    "id": ("COL", "The patient's id."),
    "where": (["COL=VALUE"], "Keep only these rows; repeatable. COL!=VALUE drops them."),
    "missing_codes": ("A,B,...", "Values that mean blank, such as -99; '' if there are none."),
    "real_values": ("A,B,...", "Values that look like such codes, but are real."),
    "treatment": ("COL", "The arm."),
    "treated": ("VALUE", "The active arm, unless the coding is plain."),
    "control": ("VALUE", "The comparator, if there are more than two arms."),
    "time": ("COL", "Follow-up time; '' for none."),
    "event": ("COL", "Whether follow-up ended in death."),
    "died": ("VALUE", "The event column's value for death, unless the coding is plain."),
    "entry_date": ("COL", "The date of entry, for follow-up or bills by the calendar."),
    "last_date": ("COL", "The date of last contact."),
    "death_date": ("COL", "The date of death; blank for the living."),
    "date_order": (click.Choice(["dmy", "mdy"]), "Day or month first, where the dates leave doubt."),
    "time_unit": (_UNIT, "The unit of follow-up time."),
    "interval_unit": (_UNIT, "The unit of interval ends, starts and stops."),
    "cost": ("COL", "The cost; alone, a total per patient."),
    "cost_parts": ("A,B,...", "Columns that add up to the cost."),
    "interval_end": ("COL", "Long layout: the end of each row's interval."),
    "start": ("COL", "Billing records: each one's start."),
    "stop": ("COL", "Billing records: each one's end."),
    "cost_columns": ("A,B,...", "Wide layout: a cost column per period."),
    "period": (float, "Wide layout: the years that one column covers."),
    "effect": ("COL", "The effect, laid out like cost. Default: life-years."),
    "effect_total": ("COL", "The effect as one total per patient, in any layout."),
    "effect_columns": ("A,B,...", "An effect column per period."),
    "utility_columns": ("A,B,...", "A utility column per visit."),
    "utility": ("COL", "The utility, with a row per visit."),
    "visit": ("COL", "The visit, with a row per visit."),
    "visit_times": ("0,0.5,...", "The visits' times in years."),
    "eq5d_columns": ("A,B,...", "The five EQ-5D answers of each visit in turn, if their names do not show them."),
    "lower_is_better": (bool, "The effect is a harm or a symptom score."),
    "covariates": ("A,B,...", "Baseline characteristics to adjust for; '' for none."),
    "tailor": ("A,B,...", "Those that the rule may use. Default: all."),
    "modifiers": ("A,B,...", "Those that interact with treatment in the outcome models. Default: all."),
    "categorical": ("A,B,...", "Those whose numbers are only labels."),
    "propensity": ("P|COL", "A known chance of treatment."),
    "randomised": (bool, "The arm was randomised, in the shares observed: fit no propensity model."),
    "cluster": ("COL", "The site or cluster that was randomised."),
    "weights": ("COL", "Survey or sampling weights."),
    "imputation": ("COL", "The number of the imputation, if the file stacks several; '' for none."),
}
_SETTINGS: Options = {
    "wtp": (float, "Willingness to pay per unit of effect."),
    "horizon": (float, "Years. Default: the longest that the follow-up supports."),
    "width": (float, "Partition width in years. Default: the recording period."),
    "discount_cost": (float, "Yearly rate, such as 0.035."),
    "discount_effect": (float, "Yearly rate."),
    "method": (click.Choice(METHODS, case_sensitive=False), "The learner and its training weights."),
    "as_published": (bool, "Train with the paper's own models, weights and forest."),
    "models": (click.Choice(MODELS), "The working models."),
    "trees": (int, "Trees in a forest."),
    "folds": (int, "Cross-validation folds."),
    "bootstrap": (int, "Resamples behind each interval."),
    "refits": (int, "Rules relearned for the share's interval; 0 leaves it out."),
    "seed": (int, "Fixes every random choice."),
    "jobs": (int, "Cores to use. Default: all."),
    "currency": ("SYMBOL", "Labels money."),
    "effect_unit": ("NAME", "Labels the effect."),
    "perspective": ("TEXT", "Whose costs count; stated in the report."),
    "price_year": ("YEAR", "The year of the prices; stated in the report."),
}
_REPORT: Options = {
    "no_report": (bool, "Write only summary.json, patients.csv and rule.json."),
    "wtp_range": ((float, float), "The ends of the report's curves. Default: 0 to about twice --wtp."),
    "depth": (click.IntRange(1, 3), "Questions in the report's short rule. Default: 2."),
    "compare_methods": (bool, "Add every method's result to the report."),
    "population": (float, "Eligible patients, for --budget or --cap."),
    "budget": (float, "A limit on extra spending, in all."),
    "cap": (float, "A limit on the share treated, such as 0.3."),
}


def _with(*groups: Options) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add options that are None unless given, so that defaults live in one place."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for name, (kind, text) in reversed([item for group in groups for item in group.items()]):
            if (default := getattr(Settings, name, None)) and kind is not bool:
                text += f" Default: {default:g}." if isinstance(default, float) else f" Default: {default}."
            command = click.option(flag(name), name, default=None, help=text, **_shape(kind))(command)
        return command

    return decorate


def _shape(kind: Any) -> dict[str, Any]:
    if isinstance(kind, list):
        return {"metavar": kind[0], "multiple": True}
    if isinstance(kind, str):
        return {"metavar": kind}
    return {"is_flag": True} if kind is bool else {"type": kind}


def _given(options: dict[str, Any], group: Iterable[str]) -> dict[str, Any]:
    return {name: options[name] for name in group if options.get(name) not in (None, ())}


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    """A bar on a terminal; in a log, a line at every tenth."""
    from tqdm import tqdm

    layout, tenths = "{percentage:3.0f}% {bar:20} {elapsed} {desc}", set()
    with tqdm(total=1.0, bar_format=layout, leave=False, disable=None, file=sys.stderr) as bar:

        def show(fraction: float, step: str) -> None:
            if not bar.disable:
                bar.set_description_str(step, refresh=False)
                bar.update(min(fraction, 1.0) - bar.n)
            elif int(fraction * 10) not in tenths:
                tenths.add(int(fraction * 10))
                click.echo(f"{fraction:4.0%} {step}", err=True)

        yield show


def _warn(notices: Sequence[Notice]) -> None:
    for notice in notices:
        click.echo(f"Warning: {notice.text}", err=True)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(__version__, prog_name="CEITR")
def cli() -> None:
    """Find the patients for whom a treatment is worth its cost."""


@cli.command()
@click.option("--port", type=click.IntRange(1, 65535), help="Default: 8501, or the next that is free.")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on. The app has no login.")
@click.option("--no-browser", is_flag=True, help="Do not open a browser.")
def app(port: int | None, host: str, no_browser: bool) -> None:
    """Start the dashboard."""
    command = [sys.executable, "-m", "streamlit", "run", str(APP_FOLDER / "app.py")]
    command += [f"--server.address={host}", "--browser.gatherUsageStats=false"]
    command += [f"--server.port={port}"] * (port is not None) + ["--server.headless=true"] * no_browser
    if os.name == "posix":  # replacing this process lets every signal reach the server
        os.execv(sys.executable, command)
    sys.exit(subprocess.call(command))


@cli.command()
@click.argument("file", type=_PATH)
@click.option("--out", required=True, type=_PATH, metavar="DIR", help="The folder for the results.")
@click.option("--settings", "saved", type=_PATH, metavar="FILE", help="A saved settings.json; options override it.")
@_with(_ROLES, _SECOND_FILE, _MORE_FILES, _READING, _SETTINGS, _REPORT)
def analyze(file: Path, out: Path, saved: Path | None, **options: Any) -> None:
    """Learn whom to treat from FILE, and what that is worth. Roles that are not given are guessed."""
    from ceitr_core import analysis
    from ceitr_core.cohort.load import load_cohort
    from ceitr_core.evaluation.budget import Budget
    from ceitr_core.reporting import results, sentences, writing
    from ceitr_core.reporting.provenance import Origin, as_options
    from ceitr_core.reporting.report import Contents
    from ceitr_core.reporting.settings_file import read_settings

    settings, roles = read_settings(saved) if saved else (Settings(), Roles())
    settings, roles = (
        replace(settings, **_given(options, _SETTINGS)),
        replace(roles, **_given(options, _ROLES)),
    )
    limits = [options[name] for name in ("population", "budget", "cap")]
    budget = None if limits == [None] * 3 else Budget(limits[0] or 0, *limits[1:])
    contents = Contents(budget=budget, **_given(options, ("wtp_range", "depth", "compare_methods")))
    writing.check_folder(out)

    reading = _given(options, _READING | _SECOND_FILE | _MORE_FILES)
    # Saved settings name the joined files, which are looked for beside the data.
    given = roles.given() | {"join": [file.parent / name for name in roles.join or ()]} | reading
    cohort = load_cohort(file, **given)  # type: ignore[arg-type]
    click.echo(f"Read {sentences.understood(cohort)}", err=True)
    if guessed := {name: value for name, value in cohort.roles.given().items() if name not in given}:
        click.echo(f"Guessed: {as_options(guessed)}", err=True)
    if unused := cohort.unused_columns:
        click.echo(f"Not used: {', '.join(unused[:30])}{' ...' * (len(unused) > 30)}", err=True)

    with _progress_bar() as progress:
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
    _warn(findings.warnings)
    click.echo(" ".join(sentences.decision(findings)).strip())
    click.echo(f"Wrote the results to {out}", err=True)


@cli.command()
@click.argument("rule", type=_PATH)
@click.argument("file", type=_PATH)
@click.option("--out", required=True, type=_PATH, metavar="CSV", help="The file for the recommendations.")
@click.option("--id", "id_column", metavar="COL", help="The patient's id, if its name has changed.")
@click.option("--details", is_flag=True, help="Add the extra effect and cost, and the WTP at which the advice changes.")
@_with(_READING)
def apply(rule: Path, file: Path, out: Path, id_column: str | None, details: bool, **reading: Any) -> None:
    """Recommend for the patients in FILE by a saved RULE."""
    from ceitr_core.files.reading import read_table
    from ceitr_core.reporting.rule_file import read_rule
    from ceitr_core.reporting.spreadsheets import as_csv
    from ceitr_core.reporting.writing import write_files

    if out.resolve() in (rule.resolve(), file.resolve()):
        raise InputError(f"--out would overwrite '{out.name}'. Name a new file.")
    table, notices = read_rule(rule).apply(read_table(file, **reading), id_column)
    write_files(out.parent, {out.name: as_csv(table if details else table[["id", "recommend", "benefit"]])})
    _warn(notices)
    click.echo(f"Treat {table['recommend'].sum():,} of {len(table):,} patients. Wrote {out}")


@cli.command()
@click.option("--out", type=_PATH, metavar="DIR", help="The folder for the results. A study left in it resumes.")
@click.option("--list", "list_only", is_flag=True, help="List the scenarios.")
@click.option("--scenarios", default="paper", show_default=True, help="Names, wildcards, paper, extra or all.")
@click.option("--methods", help="Names, or all. Default: the paper's seven.")
@click.option("--replicates", type=click.IntRange(1), default=50, show_default=True)
@click.option("--patients", type=int, help="In each replicate. Default: 1,000, or 3,000 in the trial.")
@click.option("--wrong-models", is_flag=True, help="Use the paper's deliberately wrong outcome models.")
@click.option("--dask", metavar="ADDRESS", help="Run on this Dask scheduler.")
@_with({name: _SETTINGS[name] for name in ("as_published", "trees", "seed", "jobs")})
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
    from ceitr_core.reporting.writing import check_folder, write_files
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
    plan = replicate.Plan(**_given(options, options))
    chosen = select(name.strip() for name in split_list(scenarios))
    check_folder(out)
    with _progress_bar() as progress:
        rows = study.run_study(chosen, replicates, plan, out / "journal.jsonl", jobs, dask, progress)
    summary = tables.summarise(rows)
    markdown = tables.as_markdown(summary)
    write_files(out, {"replicates.csv": as_csv(rows), "summary.csv": as_csv(summary), "tables.md": markdown.encode()})
    click.echo(markdown)


def _plainly(error: UnicodeError) -> tuple[str, int]:
    """Stand-ins for what a console's code page lacks. A lost minus sign would turn a loss into a gain."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(_STAND_INS.get(mark, "?") for mark in error.object[error.start : error.end]), error.end


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit 0 on success, 2 on bad input and 130 when interrupted."""
    codecs.register_error("ceitr_plain", _plainly)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="ceitr_plain")
    try:
        return cli.main(arguments, prog_name="ceitr", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except (InputError, click.ClickException) as error:
        click.echo(f"Error: {error.format_message() if isinstance(error, click.ClickException) else error}", err=True)
        return 2
    except MemoryError:
        click.echo("Error: out of memory. Choose a wider partition (--width) or fewer threads (--jobs).", err=True)
        return 2
    except click.Abort:
        click.echo("Interrupted.", err=True)
        return 128 + signal.SIGINT
