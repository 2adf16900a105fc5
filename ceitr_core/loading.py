"""From the user's files to a `Cohort`: read, guess, build, and ask about whatever the answer hangs on."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pandas import DataFrame

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.currency import with_currency_of_prices
from ceitr_core.columns.roles import Roles
from ceitr_core.columns.visits import families
from ceitr_core.columns.vocabulary import spaced
from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.detect.clusters import probable_cluster
from ceitr_core.detect.guess_roles import Guess, Hints, guess_roles
from ceitr_core.detect.open_questions import asking_once, with_further_questions
from ceitr_core.detect.sheets import ask_about_other_sheets
from ceitr_core.detect.study_question import left_open
from ceitr_core.detect.tested_covariates import likely_to_hang, with_tested_covariates
from ceitr_core.detect.unaccounted import unaccounted
from ceitr_core.files.data_files import LOOKUPS, DataFiles
from ceitr_core.files.reading import Source, Upload
from ceitr_core.files.table import Table, all_columns
from ceitr_core.input_rows import UNIT_COST
from ceitr_core.prepare.costing import count_columns, priced_columns
from ceitr_core.prepare.input_table import with_inputs_read
from ceitr_core.prepare.lookups import Pairs, read_lookup
from ceitr_core.settings import Settings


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
    value_set_column: str | None = None,
    life_table: Source | Sequence[Sequence[float]] | None = None,
    **roles: Any,
) -> Cohort:
    """Read and check patient-level data.

    Args:
        data: A DataFrame, or the path of a file in any supported format. "FILE#SHEET" names a sheet of any workbook.
        costs: The cost rows, if they are in a second table; joined on the id.
        sheet, costs_sheet: The Excel sheet or R object to read.
        encoding, decimal: The code page, and "point" or "comma"; needed only where the file leaves doubt.
        catalog: A SAS catalogue of value labels.
        join: More tables, or one, with a row per patient; joined on the id.
        unit_costs, value_set: A table of two columns, or a dict: each item's price; each EQ-5D state's utility.
        value_set_column: The country, if the value set has a column for each.
        life_table: For a lifetime horizon: "uk", "us", or a table of mortality by age and sex.
        **roles: Column roles named like the command line's options, such as `treatment="arm"` or
            `covariates=["age", "sex"]`. Those left out are guessed; `Cohort.roles` shows the outcome.

    Raises:
        InputError: Naming the column, the first rows at fault and the fix; or listing every open question.

    Examples:
        >>> from ceitr_core import load_cohort
        >>> cohort = load_cohort("sample_data/synthetic_hypertension_trial.csv", treated="Intensive")
        >>> len(cohort), cohort.roles.time
        (3000, 'follow_up_years')
    """
    lookups = unit_costs, value_set, value_set_column, life_table
    files = DataFiles(data, costs, join, catalog, sheet, costs_sheet, encoding, decimal, *lookups)  # type: ignore[arg-type]
    return read_cohort(files, Roles(**roles))


def read_cohort(files: DataFiles, roles: Roles, settings: Settings | None = None) -> Cohort:
    """Ask every open question at once: about the files, the look-up tables and any `settings`."""
    settings = settings and with_inputs_read(settings)
    hints = Hints.of(settings) if settings else Hints()

    def attempt(files: DataFiles) -> Cohort:
        tables, given, questions = files.tables(), with_joined(roles, files), []
        ask_about_other_sheets(files, tables[0], roles)
        for role in (role for role in LOOKUPS if getattr(files, role) is not None):
            try:
                given = replace(given, **{role: read_lookup(files, role)})
            except ChoiceNeeded as question:
                questions.append(question)
        if given.unit_costs and not questions and isinstance(files.unit_costs, str | Path | Upload | DataFrame):
            counts = count_columns(given, priced_columns(given, all_columns(tables)))
            tables = with_currency_of_prices(tables, files.read(files.unit_costs, "unit_costs"), sorted(counts))
        given = _with_further_items(given, settings, all_columns(tables)) if settings else given
        try:
            cohort = understand(tables, given, hints, settings).cohort
        except ChoiceNeeded as question:  # one that a look-up table would settle is not a second question
            questions += [each for each in question.questions if not (questions and each.option in LOOKUPS)]
        except InputError:
            if not questions:
                raise
        if questions:
            raise ChoiceNeeded.together(questions)
        return cohort

    return replace(asking_once(attempt, files), read_from=files.paths)


def _with_further_items(roles: Roles, settings: Settings, columns: Sequence[str]) -> Roles:
    """A unit cost in the table of inputs prices a column of counts that has no price yet."""
    priced = {spaced(item) for item, _ in roles.unit_costs or ()}
    unpriced = {*map(spaced, columns), *families(columns)} - priced
    rows = ((*row.parts, row.value) for row in settings.inputs)
    added = [(item, price) for kind, _, item, price in rows if kind == UNIT_COST and spaced(item) in unpriced]
    return replace(roles, unit_costs=(*(roles.unit_costs or ()), *added)) if added else roles


def with_joined(roles: Roles, files: DataFiles) -> Roles:
    return replace(roles, join=files.as_options()["join"])


@dataclass(frozen=True)
class Understood:
    """A cohort, and the guess behind it. `passed_over` says why each other column is not a covariate."""

    cohort: Cohort
    guess: Guess
    passed_over: dict[str, str]


def understand(
    tables: Sequence[Table], given: Roles, hints: Hints, settings: Settings | None = None, cautious: bool = False
) -> Understood:
    """The cohort that the tables hold, or else every question that they raise.

    Args:
        settings: If given, what they leave open is asked in the same round as the files' own questions.
        cautious: Leave out doubtful covariates too: for a user who is about to see each, and can put it back.
    """

    def attempt(tables: Sequence[Table], roles: Roles) -> Understood:
        guess = guess_roles(tables, roles, hints)
        cohort, passed_over = with_tested_covariates(tables, guess, roles, cautious)
        notices = [*guess.notices, *cohort.notices, *unaccounted(tables, guess, cohort, hints.horizon)]
        if guess.probable_cluster and given.cluster is None:
            notices.append(probable_cluster(cohort, *guess.probable_cluster))
        cohort = replace(cohort, notices=tuple(notices))
        doubts = [notice for notice in notices if notice.is_doubt and not roles.unquestioned]
        doubts += left_open(cohort, settings) if settings else []
        if settings and (doubts or roles is not given):  # the analysis would ask it later, in a round of its own
            doubts += likely_to_hang(cohort, settings) if not given.guessed else []
        if doubts:
            raise ChoiceNeeded.about(doubts)
        return Understood(cohort, guess, passed_over)

    if given.guessed:  # saved roles: if the same guesses still lead to them, their notes come back too
        with suppress(InputError):
            again = attempt(tables, replace(given, guessed=(), **dict.fromkeys(given.guessed)))
            as_saved = replace(again.cohort.roles, auxiliary=given.auxiliary, confirm_baseline=given.confirm_baseline)
            if as_saved.stated() == given.stated():
                return again
    try:
        return attempt(tables, given)
    except ChoiceNeeded as first:
        raise with_further_questions(first, attempt, tables, given) from None
