"""`ceitr analyze`: from a file to a decision, a rule and a report."""

import gc
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ceitr_core.cli import options as groups
from ceitr_core.cli.console import progress_bar, say_when_compiling, warn
from ceitr_core.cli.options import PATH, given_in, with_options
from ceitr_core.columns.roles import EFFECT_ROLES, Roles
from ceitr_core.common import InputError, Notice, part_of
from ceitr_core.settings import AUTO, FILE_SETTINGS, LIFE_TABLE, NO_TABLE, OF_A_REFERENCE_CASE, Settings

if TYPE_CHECKING:
    from ceitr_core.cohort.cohort import Cohort
    from ceitr_core.files.data_files import DataFiles
    from ceitr_core.reporting.contents import Contents
    from ceitr_core.reporting.report import Report
    from ceitr_core.results.findings import Findings
    from ceitr_core.saved.project_file import Project

_FILES = groups.SECOND_FILE | groups.MORE_FILES | groups.READING
_NO_FILE = (AUTO, NO_TABLE)  # values of --life-table
_ASKED_BY = {  # each view whose finding is printed, and the settings that ask for it
    "own_rules": ["own_rule"],
    "saved_rule": ["saved_rule"],
    "chosen_subgroups": ["subgroup"],
    "budget_impact": ["uptake"],
    "further_trial": ["trial_cost"],
}

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # the usual 700 has the report's figures and tables searched many times over


@click.command(cls=groups.InSections)
@click.argument("file", type=PATH)
@click.option("--out", required=True, type=PATH, metavar="DIR", help="The folder for the results.")
@click.option("--settings", "saved", type=PATH, metavar="FILE", help="A saved settings.json; options override it.")
@with_options(groups.ROLES, _FILES, groups.SETTINGS, groups.REPORT, groups.PROJECT)
def analyze(file: Path, out: Path, saved: Path | None, **options: Any) -> None:
    """Learn whom to treat from FILE, and what that is worth. Roles that are not given are guessed."""
    from ceitr_core.api import analysis
    from ceitr_core.cli.results_folder import ResultsFolder
    from ceitr_core.detect.defaults import for_scenario, with_defaults
    from ceitr_core.files.reading import paths_of
    from ceitr_core.reporting import output_files
    from ceitr_core.saved.project_file import Project, write_project

    if not gc.isenabled():  # `main` spared the libraries' loading; a large cohort's garbage must be collected
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        gc.enable()
    if options["word"] and options["no_report"]:
        raise InputError("--word writes the report as a Word document, so it cannot go with --no-report. Drop one.")
    say_when_compiling()
    start = _starting_point(file, saved, options)
    source = _files(file, start, options)
    saves_project = bool(options["save_project"] or options["with_data"])
    start = start.found_beside(file.parent)
    beside = paths_of(*(options[name] or getattr(start.settings, name) for name in FILE_SETTINGS))
    inputs = [file, *source.paths, *beside, *paths_of(options["inputs"]), *map(Path, options["pin"] or ())]
    folder = ResultsFolder(out, inputs, [path for path in (saved, options["project"]) if path], saves_project)
    project, cohort, lapsed = start.opened(source, lambda saved: _with_options(saved, options))
    if lapsed:
        warn([Notice("chance_lapsed", lapsed)])
    project = replace(project, settings=with_defaults(project.settings, cohort))
    contents = _contents(project, cohort, options)
    _say_how_it_was_read(project, cohort)

    with progress_bar() as progress:
        first = 1.0 if options["no_report"] else 0.25
        findings = analysis.findings_of(analysis.analyze(cohort, project.settings, part_of(progress, 0, first)))
        files = output_files.basic_files(findings)
        if not options["no_report"]:
            of_report, report = output_files.report_files(findings, source, contents, part_of(progress, first, 1))
            files |= of_report
    if saves_project:
        pinned = {name: for_scenario(each, cohort, project.settings) for name, each in contents.scenarios}
        about = bool(options["with_data"]), cohort.fingerprint, pinned, contents.as_plain()
        files[output_files.PROJECT_FILE] = write_project(Project(project.settings, cohort.roles, source, *about))
    word = contents.word and not options["no_report"]  # a project can ask for it too
    notices = folder.write(files, findings, word)
    _say(findings, contents)
    warn(notices if options["no_report"] else [*notices, *_scenarios_not_run(findings, contents)])
    click.echo(f"Wrote the results to {out}", err=True)
    if word:
        _add_word(report, out)


def _scenarios_not_run(findings: "Findings", contents: "Contents") -> list[Notice]:
    from ceitr_core.sensitivity.scenarios import analysed, problems

    return [Notice("scenario_not_run", each) for each in problems(analysed(findings, dict(contents.scenarios)))]


def _add_word(report: "Report", out: Path) -> None:
    from ceitr_core.reporting.output_files import WORD_FILE, word_files
    from ceitr_core.saved.writing import write_files

    with progress_bar() as progress:
        files, missing = word_files(report, progress)
    write_files(out, files)
    if missing:
        warn([Notice("missing_figures", missing)])
    click.echo(f"Wrote {out / WORD_FILE}", err=True)


def _starting_point(file: Path, saved: Path | None, options: dict[str, Any]) -> "Project":
    """A saved project, saved settings or the defaults."""
    from ceitr_core.files.data_files import DataFiles
    from ceitr_core.saved.project_file import SUFFIX, Project, read_project
    from ceitr_core.saved.settings_file import read_settings

    source = file if file.suffix == SUFFIX else options["project"]
    project = read_project(source) if source else Project(Settings(), Roles(), DataFiles(file))
    settings, roles = read_settings(saved) if saved else (project.settings, project.roles)
    return replace(project, settings=settings, roles=roles)


def _with_options(project: "Project", options: dict[str, Any]) -> "Project":
    from ceitr_core.prepare.input_table import with_inputs_read

    settings, roles, chosen = project.settings, project.roles, given_in(options, groups.ROLES)
    if "arms" in chosen:  # one way of naming the arms replaces the other
        roles = replace(roles, treated=None, control=None)
    elif "treated" in chosen:
        roles = replace(
            roles, arms=None, control=roles.treated if chosen["treated"] == roles.control else roles.control
        )
    if {"lower_is_better", "higher_is_better"} & set(chosen):
        roles = replace(roles, lower_is_better=None, higher_is_better=None)
    if set(chosen) & set(EFFECT_ROLES):  # an effect that is named replaces one that was guessed
        lapsed: Any = {role: None for role in EFFECT_ROLES if role in roles.guessed}
        roles = replace(roles, **lapsed)
    roles = replace(roles, guessed=tuple(name for name in roles.guessed if name not in chosen))
    stated = given_in(options, groups.SETTINGS)
    if "reference_case" in stated:  # like any option, it overrides what was saved
        stated = {name: getattr(Settings, name) for name in OF_A_REFERENCE_CASE} | stated
    if table := options["life_table"]:  # any other is read with the data, and then no saved one may overrule it
        stated["life_table"] = table if table in _NO_FILE else None
    if {"target", "target_means"} & set(stated):  # and so does one way of describing the target
        stated = {"target": None, "target_means": ()} | stated
    if stated.get("extrapolate", LIFE_TABLE) != LIFE_TABLE:
        stated = {"smr": Settings.smr} | stated
    return replace(project, settings=with_inputs_read(replace(settings, **stated)), roles=replace(roles, **chosen))


def _contents(project: "Project", cohort: "Cohort", options: dict[str, Any]) -> "Contents":
    from ceitr_core.policy.budget import Budget
    from ceitr_core.reporting.contents import Contents
    from ceitr_core.saved.project_file import read_project

    contents = replace(Contents.of(project), **given_in(options, ("wtp_range", "compare_methods", "word")))
    if given_in(options, ("budget", "cap")):
        population = project.settings.population
        contents = replace(contents, budget=Budget(population or 0, options["budget"], options["cap"]))
    # A run saves its settings as settings.json, so then it is the folder that has the telling name.
    paths = [Path(name).resolve() for name in options["pin"] or ()]
    pinned = {
        path.parent.name if path.stem == "settings" else path.stem: read_project(path).for_arms_of(cohort).as_scenario()
        for path in paths
    }
    stated = options["scenario"] or ()
    pinned |= {name: groups.settings_in(text) for name, text in stated}
    if len(pinned) < len(paths) + len(stated):
        raise InputError("Two scenarios (--pin or --scenario) have the same name. Rename one.")
    return replace(contents, scenarios=tuple(pinned.items()) or contents.scenarios)


def _files(file: Path, project: "Project", options: dict[str, Any]) -> "DataFiles":
    from ceitr_core.saved.project_file import SUFFIX

    given = given_in(options, _FILES)
    if options["life_table"] in _NO_FILE:
        del given["life_table"]
    if file.suffix != SUFFIX:  # saved settings name the joined files, which are looked for beside the data
        return project.files_for(file, {"join": [file.parent / name for name in project.roles.join or ()]} | given)
    if not project.with_data:
        raise InputError(
            f"'{file.name}' holds no data. Give '{project.files.name}' as the file, and this as --project."
            + project.other_files(given)
        )
    return project.files_for(None, given)


def _say_how_it_was_read(project: "Project", cohort: "Cohort") -> None:
    from ceitr_core.reporting.provenance import as_options
    from ceitr_core.wording import sentences

    given = {*project.roles.given(), *_FILES}
    click.echo(f"Read {sentences.understood(cohort)}", err=True)
    if guessed := {name: value for name, value in cohort.roles.given().items() if name not in given}:
        click.echo(f"Guessed: {as_options(guessed)}", err=True)
    if unused := cohort.unused_columns:
        click.echo(f"Not used: {', '.join(unused[:30])}{' ...' * (len(unused) > 30)}", err=True)
    if difference := project.difference(cohort):
        warn([Notice("other_data", difference)])


def _say(findings: "Findings", contents: "Contents") -> None:
    from ceitr_core.reporting.panels import advice
    from ceitr_core.wording import headline, review, warnings
    from ceitr_core.wording.budgets import budget_sentences

    warn(findings.cautions)
    qualifications = headline.qualifications(findings)
    lines = [
        " ".join(headline.decision(findings)),
        headline.assumptions(findings),
        *(f"Caution: {warnings.for_readers(notice.message)}" for notice in warnings.limits(findings.cautions)),
        advice.whom(findings),
        review.details(findings),
        qualifications,
        budget_sentences(findings, contents.budget) if contents.budget and findings.decision.advice else "",
        *(answer for answer in _answers(findings) if answer not in qualifications),
    ]
    click.echo("\n".join(filter(None, lines)))


def _answers(findings: "Findings") -> list[str]:
    """To any further questions that were asked."""
    asked = [view for view, names in _ASKED_BY.items() if any(getattr(findings.settings, name) for name in names)]
    if not asked:
        return []
    from ceitr_core.reporting.views import NAMED  # slow to load

    return [panel.lead for view in asked if (panel := NAMED[view].of(findings))]
