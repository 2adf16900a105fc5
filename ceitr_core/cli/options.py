"""The options that the commands share, in groups."""

import shlex
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from ceitr_core import setting_kinds as kinds
from ceitr_core.columns.roles import CHOICES, YEARS_PER_UNIT, flag
from ceitr_core.common import InputError
from ceitr_core.settings import (
    DECLARED,
    LIFE_TABLES,
    OF_A_STOPPING_RULE,
    OF_THE_CRITERIA,
    OF_THE_STUDY,
    Settings,
    Stage,
    described,
)

Options = dict[str, tuple[Any, str]]
"""Each option's type (or, for text, its placeholder, in a list if it may be repeated) and its help."""

_UNIT, PATH = click.Choice(list(YEARS_PER_UNIT)), click.Path(path_type=Path)
READING: Options = {
    "sheet": ("NAME", "The Excel sheet or R object to read."),
    "encoding": ("NAME", "The code page of a text file, such as cp1250."),
    "decimal": (click.Choice(["point", "comma"]), "The decimal mark, where the file leaves doubt."),
    "catalog": ("FILE", "A SAS catalogue of value labels."),
}
SECOND_FILE: Options = {
    "costs": ("FILE", "A second file that holds the cost rows, joined on id."),
    "costs_sheet": ("NAME", "Its sheet."),
}
MORE_FILES: Options = {
    "join": (["FILE"], "More columns, with a row per patient; repeatable."),
    "unit_costs": ("FILE", "Columns item and unit_cost; each item names a column of counts."),
    "value_set": ("FILE", "Columns state and utility; turns EQ-5D answers into utilities."),
    "value_set_column": ("COL", "The country, if the value set has a column for each."),
    "life_table": ("uk|us|auto|none|FILE", "General mortality by age and sex, for extrapolation."),
}
_PATIENTS: Options = {
    "id": ("COL", "The patient's id; or columns that identify them together, such as site,id."),
    "where": (["COL=VALUE"], "Keep only these rows; repeatable. COL!=VALUE drops them."),
    "leave_out_blanks": (bool, "Leave out the patients with no arm or follow-up time, however many they are."),
    "missing_codes": (
        ["[COL=]CODE"],
        "Values that mean blank, such as -99 or smoker=9; repeatable. '' if there are none.",
    ),
    "real_values": (["[COL=]CODE"], "Values that look like such codes, but are real; repeatable."),
    "treatment": ("COL", "The arm; or the factors of a factorial trial, such as drug,diet."),
    "treated": ("VALUE", "The active arm, unless the coding is plain."),
    "control": ("VALUE", "The comparator, if there are more than two arms."),
    "arms": ("A,B,...|all", "The arms to compare, the reference first; up to 8."),
}
_FOLLOW_UP: Options = {
    "time": ("COL", "Follow-up time; '' for none."),
    "event": ("COL", "Whether follow-up ended in death."),
    "died": (
        "VALUE",
        "The event column's value for death, unless the coding is plain. Several, such as 1,2, are causes.",
    ),
    "followed_until": (float, "The years of follow-up of survivors whose time is blank."),
    "progression_time": ("COL", "Time to progression, in the unit of --time."),
    "progression_event": ("COL", "Whether that time ended in progression."),
    "state": ("COL", "Each survivor's health state at the end of follow-up, which --inputs gives values to."),
    "treatment_until": (
        "progression|COL",
        "A yearly price ends at progression, or at this time in the unit of --time.",
    ),
    "entry_date": ("COL", "The date of entry, for follow-up or bills by the calendar."),
    "last_date": ("COL", "The date of last contact."),
    "death_date": ("COL", "The date of death; blank for the living."),
    "date_order": (click.Choice(["dmy", "mdy"]), "Day or month first, where the dates leave doubt."),
    "time_unit": (_UNIT, "The unit of follow-up time."),
    "interval_unit": (_UNIT, "The unit of interval ends, starts and stops."),
}
_COSTS: Options = {
    "cost": ("COL", "The cost; alone, a total per patient. '' if the file has none."),
    "cost_parts": ("A,B,...", "Columns that add up to the cost."),
    "blank_costs": (click.Choice(CHOICES["blank_costs"]), "What a blank part of a cost, or having no bills, means."),
    "costs_in": (
        click.Choice(CHOICES["costs_in"]),
        "What one of the costs' numbers is. Default: as their heading says.",
    ),
    "cumulative": (["cost,effect"], "The outcomes that are running totals; '' for neither."),
    "interval_end": ("COL", "Long layout: the end of each row's interval."),
    "start": ("COL", "Billing records: each one's start."),
    "stop": ("COL", "Billing records: each one's end."),
    "cost_columns": ("A,B,...", "Wide layout: a cost column per period."),
    "period": (float, "Wide layout: the years that one column covers."),
}
_EFFECTS: Options = {
    "effect": ("COL", "The effect, laid out like cost. Default: life-years."),
    "effect_total": ("COL", "The effect as one total per patient, in any layout."),
    "effect_columns": ("A,B,...", "An effect column per period."),
    "utility_columns": ("A,B,...", "A utility column per visit."),
    "utility": ("COL", "The utility, with a row per visit."),
    "visit": ("COL", "The visit, with a row per visit."),
    "visit_times": ("0,0.5,...", "The visits' times in years."),
    "eq5d_columns": ("A,B,...", "The five EQ-5D answers of each visit in turn, if their names do not show them."),
    "eq5d_version": (click.Choice(CHOICES["eq5d_version"]), "The answers have five levels, though none is above 3."),
    "higher_is_better": (bool, "The effect is a benefit, such as days free of symptoms."),
    "lower_is_better": (bool, "The effect is a harm or a symptom score."),
    "auxiliary": ("A,B,...", "Earlier measures, in order, that help to predict a blank outcome; '' for none."),
}
_DESIGN: Options = {
    "covariates": ("A,B,...", "Baseline characteristics to adjust for; '' for none."),
    "confirm_baseline": ("A,B,...|all", "Those that you confirm were known before treatment. They are never doubted."),
    "tailor": ("A,B,...", "Those that the rule may use. Default: all."),
    "modifiers": ("A,B,...", "Those that interact with treatment in the outcome models. Default: all."),
    "categorical": ("A,B,...", "Those whose numbers are only labels."),
    "propensity": ("P|COL", "A known probability of treatment; with more arms, a list with one for each."),
    "randomised": (bool, "The arm was randomised, in the shares observed: fit no propensity model."),
    "cluster": ("COL", "The site or cluster that was randomised."),
    "trial_period": ("COL", "The period, in a stepped-wedge trial."),
    "strata": ("COL", "Sites or blocks whose allocation differs, if too many to be a covariate."),
    "weights": ("COL", "Survey or sampling weights; '' for none."),
    "imputation": ("COL", "The number of the imputation, if the file stacks several; '' for none."),
}
_REVIEW: Options = {
    "review": (float, "The time, in years, of a review visit at which treatment may be stopped."),
    "review_covariates": ("A,B,...", "What is known at it, such as the response. These never decide who starts."),
    "continued": ("COL", "Whether each treated patient went on with treatment after it; '' if nobody stopped."),
    "went_on": ("VALUE", "That column's value for going on, unless the coding is plain."),
}
_FOR_LIFE_TABLE: Options = {
    "age": ("COL", "Age in years, for the life table."),
    "sex": ("COL", "Sex, for the life table."),
    "male": ("VALUE", "That column's value for male, unless the coding is plain."),
}
ROLES = _PATIENTS | _FOLLOW_UP | _COSTS | _EFFECTS | _DESIGN | _REVIEW | _FOR_LIFE_TABLE


def _option_type(kind: kinds.Kind) -> Any:
    match kind:
        case kinds.Choice():
            return click.Choice(kind.choices, case_sensitive=False)
        case kinds.NamedAmounts() | kinds.NamedTexts() | kinds.Texts(repeated=True):
            return [kind.placeholder]
        case kinds.Text() | kinds.Texts() | kinds.Pair() | kinds.Numbers() | kinds.File():
            return kind.placeholder
    return {kinds.Number: float, kinds.Switch: bool}.get(type(kind), int)


SETTINGS: Options = {
    name: (_option_type(each.kind), described(name, with_choices=False))
    for name, each in DECLARED.items()
    if name not in MORE_FILES  # --life-table can be a file too, so it is read with the others
}
REPORT: Options = {
    "no_report": (bool, "Write only summary.json, patients.csv, rule.json and psa/."),
    "word": (bool, "Also write report.docx, and each figure as SVG and PNG in figures/."),
    "wtp_range": ((float, float), "The ends of the report's curves. Default: 0 to about twice --wtp."),
    "compare_methods": (bool, "Add every method's result to the report."),
    "budget": (float, "A limit on extra spending, in all."),
    "cap": (float, "A limit on the treated proportion, such as 0.3."),
    "pin": (["FILE"], "A saved settings.json, to compare as a scenario; up to 4."),
    "scenario": (["NAME OPTIONS"], "The same, by a name and its options in quotes, such as Cheap '--extra-cost=-500'."),
}
PROJECT: Options = {
    "project": (PATH, "Start from a saved project; options override it. One that holds its data can be FILE itself."),
    "save_project": (bool, "Also write project.ceitr, which the app opens too."),
    "with_data": (bool, "Put the patients' data in that project."),
}


def _of_stage(stage: Stage) -> list[str]:
    return [name for name, declared in DECLARED.items() if declared.stage == stage]


_SECTIONS: dict[str, Iterable[str]] = {
    "Start here": (
        "out",
        "wtp",
        "horizon",
        "width",
        "method",
        "reference_case",
        "discount_cost",
        "discount_effect",
    ),
    "Reading the files": (*READING, *SECOND_FILE, "join"),
    "Patients and arms": _PATIENTS,
    "Follow-up": _FOLLOW_UP,
    "Costs": (*_COSTS, "unit_costs", "state_costs", "already_discounted"),
    "Effects": (*_EFFECTS, "value_set", "value_set_column", "state_utilities"),
    "Covariates and the study's design": (*_DESIGN, "likely_modifiers"),
    "The criteria": OF_THE_CRITERIA,
    "A review visit": (*_REVIEW, *OF_A_STOPPING_RULE),
    "Prices": (*_of_stage(Stage.PRICES), "treatment_years", "rule_cost"),
    "Past follow-up, and the weight on QALYs": (*_of_stage(Stage.TAIL), *_FOR_LIFE_TABLE),
    "Wording": ("currency", "effect_unit", "label", "arm_label", "perspective", "price_year", "cheers"),
    "Further questions": (*OF_THE_STUDY, "budget", "cap", "pin", "scenario"),
    "The report and saved files": (*REPORT, "saved", *PROJECT),
}
"""The headings of `ceitr analyze --help`. An option is under the first that names it, or else among the expert's."""


class InSections(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        records = {each.name: record for each in options if (record := each.get_help_record(ctx))}
        for heading, names in (*_SECTIONS.items(), ("Expert settings", list(records))):
            with formatter.section(heading):
                formatter.write_dl([records.pop(name) for name in names if name in records])


def with_options(*groups: Options) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add options that are None unless given, so that defaults live in one place."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for name, (kind, text) in reversed([item for group in groups for item in group.items()]):
            command = click.option("/".join(spellings(name)), name, default=None, help=text, **_shape(kind))(command)
        return command

    return decorate


def spellings(name: str) -> list[str]:
    """A reference case can turn ageing on, and a heading can suggest discounting, so these two have a no."""
    return [flag(name), flag(f"no_{name}")] if name in ("age_utility", "already_discounted") else [flag(name)]


def _shape(kind: Any) -> dict[str, Any]:
    if isinstance(kind, list):
        return {"metavar": kind[0], "multiple": True, "nargs": len(kind[0].split())}
    if isinstance(kind, str):
        return {"metavar": kind}
    return {"is_flag": True} if kind is bool else {"type": kind}


def given_in(options: dict[str, Any], group: Iterable[str]) -> dict[str, Any]:
    return {name: options[name] for name in group if options.get(name) not in (None, ())}


def settings_in(text: str) -> Settings:
    """The settings that some options give, over the defaults."""

    @click.command(add_help_option=False)
    @with_options(SETTINGS, {"life_table": MORE_FILES["life_table"]})
    def scenario(**options: Any) -> None: ...

    try:
        options = scenario.make_context("--scenario", shlex.split(text)).params
    except (click.UsageError, ValueError) as error:
        raise InputError(f"The options of --scenario cannot be read from {text!r}: {error}") from None
    return Settings(**given_in(options, SETTINGS), life_table=life_table_in(options["life_table"]))


def life_table_in(given: str | None) -> Any:
    """What `--life-table` gives, as a setting."""
    from ceitr_core.files.data_files import DataFiles
    from ceitr_core.prepare.lookups import read_lookup

    if given is None or given.casefold() in LIFE_TABLES:
        return given
    return read_lookup(DataFiles("", life_table=given), "life_table")
