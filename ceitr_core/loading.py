"""From the user's files to a `Cohort`: read, guess, build, and doubt the covariates."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ceitr_core.cohort.building import build_cohort
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import ALL_COLUMNS, Roles
from ceitr_core.common import ChoiceNeeded, InputError, Notice
from ceitr_core.detect.calendar_years import dated_after_baseline
from ceitr_core.detect.clusters import ask_if_clustered
from ceitr_core.detect.earlier_measures import earlier_measures
from ceitr_core.detect.gives_outcome import Doubt
from ceitr_core.detect.guess_covariates import MIXED, STRAY_CHANGE
from ceitr_core.detect.guess_roles import Guess, Hints, guess_roles
from ceitr_core.detect.open_questions import asking_once, with_further_questions
from ceitr_core.detect.suspects import is_confirmed, suspects
from ceitr_core.files.data_files import LOOKUPS, DataFiles
from ceitr_core.files.reading import Source, Upload
from ceitr_core.files.table import Table, quoted
from ceitr_core.memory import MANY_PATIENTS, MANY_ROWS, release_memory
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
    return read_cohort(files, Roles(**roles), Hints())


def read_cohort(files: DataFiles, roles: Roles, hints: Hints) -> Cohort:
    """Ask every open question at once, those about the files and the look-up tables among them."""

    def attempt(files: DataFiles) -> Cohort:
        tables, given, questions = files.tables(), with_joined(roles, files), []
        if sum(len(table.frame) for table in tables) > MANY_ROWS:  # their text was several times their size
            release_memory()
        for role in (role for role in LOOKUPS if getattr(files, role) is not None):
            try:
                given = replace(given, **{role: read_lookup(files, role)})
            except ChoiceNeeded as question:
                questions.append(question)
        try:
            cohort = understand(tables, given, hints).cohort
        except ChoiceNeeded as question:  # one that a look-up table would settle is not a second question
            questions += [each for each in question.questions if not (questions and each.option in LOOKUPS)]
        except InputError:
            if not questions:
                raise
        if questions:
            raise ChoiceNeeded.together(questions)
        return cohort

    cohort = replace(asking_once(attempt, files), read_from=files.paths)
    if len(cohort) > MANY_PATIENTS:  # the tables were several times its size
        release_memory()
    return cohort


def with_joined(roles: Roles, files: DataFiles) -> Roles:
    return replace(roles, join=files.as_options()["join"])


@dataclass(frozen=True)
class Understood:
    """A cohort, and the guess behind it. `passed_over` says why each other column is not a covariate."""

    cohort: Cohort
    guess: Guess
    passed_over: dict[str, str]


def understand(tables: Sequence[Table], given: Roles, hints: Hints, cautious: bool = False) -> Understood:
    """`cautious` leaves out doubtful covariates too: for a user who is about to see each, and can put it back."""

    def attempt(tables: Sequence[Table], roles: Roles) -> Understood:
        guess = guess_roles(tables, roles, hints)
        found = _without_suspects(guess, roles, cautious)
        if guess.probable_cluster and given.cluster is None:
            ask_if_clustered(found.cohort, *guess.probable_cluster)
        return found

    if given.guessed:  # saved roles: if the same guesses still lead to them, their warnings come back too
        with suppress(InputError):
            again = attempt(tables, replace(given, guessed=(), **dict.fromkeys(given.guessed)))
            as_saved = replace(again.cohort.roles, auxiliary=given.auxiliary, confirm_baseline=given.confirm_baseline)
            if as_saved.stated() == given.stated():
                return again
    try:
        return attempt(tables, given)
    except ChoiceNeeded as first:
        raise with_further_questions(first, attempt, tables, given) from None


def _without_suspects(guess: Guess, given: Roles, cautious: bool) -> Understood:
    """A guessed covariate that the data betray is left out. Any other that is in doubt stays, with one warning."""
    cohort, roles = build_cohort(guess.tables, guess.roles), guess.roles
    found = suspects(cohort, guessed=given.covariates is None)
    doubts = _by_name(cohort, guess.tables) | found.doubts
    asked_for = (*(roles.tailor or ()), *(roles.modifiers or ()), *(roles.utility_columns or ())[:1])
    dropped = {
        name: doubt.reason
        for name, doubt in doubts.items()
        if given.covariates is None and name not in asked_for and (doubt.strong or (cautious and not doubt.may_matter))
    }
    if dropped:
        roles = replace(roles, covariates=tuple(name for name in roles.covariates or () if name not in dropped))
        cohort = build_cohort(guess.tables, roles)
    if roles.auxiliary is None and (earlier := earlier_measures(cohort, guess.tables)):
        cohort = build_cohort(guess.tables, replace(roles, auxiliary=earlier))
    doubted = {name: doubt.reason for name, doubt in doubts.items() if name not in dropped}
    worth_telling = (vocabulary.LATER, vocabulary.LABELLED_LATER, STRAY_CHANGE, MIXED)
    left_out = dropped | {
        name: why if why in (STRAY_CHANGE, MIXED) else f"is {why}"
        for name, why in guess.passed_over.items()
        if why.startswith(worth_telling)
    }
    guessed = [name for name in cohort.roles.stated() if getattr(given, name) is None]
    # "All" vouches for these covariates, and not for any that are added to saved roles later.
    confirmed = roles.confirm_baseline
    if [name.casefold() for name in confirmed or ()] == [ALL_COLUMNS]:
        confirmed = cohort.covariates.names
    cohort = replace(
        cohort,
        roles=replace(cohort.roles, guessed=guessed, confirm_baseline=confirmed),  # type: ignore[arg-type]
        notices=(*guess.notices, *cohort.notices, *_notices(left_out, doubted)),
        doubted=tuple(doubted.items()),
        movers=tuple(name for name in found.movers if name in doubted),
    )
    return Understood(cohort, guess, guess.passed_over | dropped)


def _by_name(cohort: Cohort, tables: Sequence[Table]) -> dict[str, Doubt]:
    """What their names and labels say against the covariates that the user named."""
    labels, found = {name: label for table in tables for name, label in table.labels.items()}, {}
    dated = dated_after_baseline(tables, cohort.roles)
    for name in cohort.covariates.names:
        why = vocabulary.why_not_covariate(name, labels.get(name, "")) or dated.get(name, "")
        if why.startswith((vocabulary.LATER, vocabulary.LABELLED_LATER)) and not is_confirmed(cohort, name):
            found[name] = Doubt(f"is {why}", strong=False)
    return found


def _notices(left_out: dict[str, str], doubted: dict[str, str]) -> Iterator[Notice]:
    if left_out:
        advice = "If one was known before treatment, name it in --covariates."
        yield Notice(
            "covariates_left_out", f"Some columns were left out of the covariates. {_reasons(left_out)} {advice}"
        )
    if doubted:
        message = (
            f"Some covariates may have been measured after baseline, which would bias the result. {_reasons(doubted)} "
            "Leave any such out of --covariates, and list the others in --confirm-baseline."
        )
        yield Notice("doubtful_covariate", message)


def _reasons(reasons: dict[str, str]) -> str:
    """A sentence for each reason, with the columns that share it."""
    columns = defaultdict(list)
    for name, reason in reasons.items():
        columns[reason].append(name)
    return " ".join(
        f"{'Each of' if len(names) > 1 else 'Column'} {quoted(names, 12)} {reason}."
        for reason, names in columns.items()
    )
