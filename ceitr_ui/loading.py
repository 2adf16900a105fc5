"""The session's files, read as far as they can be."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns.roles import Roles
from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.detect.guess_roles import Hints, guess_roles
from ceitr_core.detect.open_questions import asking_once
from ceitr_core.detect.sheets import ask_about_other_sheets
from ceitr_core.files.data_files import DataFiles
from ceitr_core.files.table import Table, all_columns
from ceitr_core.loading import Understood, understand, with_joined
from ceitr_ui.following import follow
from ceitr_ui.session import Session, Source, session
from ceitr_ui.text import LABELS


@dataclass
class Loaded:
    """There is either a `cohort` or a `problem`. `roles` includes the guesses.

    `tables` are the files as they came. `prepared` are those filtered, with the columns worked out from others.
    `sheet` is the one that they are from: while that is an open question, the likeliest.
    """

    roles: Roles
    tables: list[Table] = field(default_factory=list)
    prepared: list[Table] = field(default_factory=list)
    passed_over: dict[str, str] = field(default_factory=dict)
    cohort: Cohort | None = None
    problem: InputError | None = None
    sheet: str | None = None

    @property
    def columns(self) -> list[str]:
        return all_columns(self.prepared or self.tables)

    @property
    def own_columns(self) -> list[str]:
        return all_columns(self.tables)


def load(state: Session) -> Loaded:
    """A session's data, with its set-up brought into line with them."""
    loaded = _cached(state)
    if loaded.cohort is None or loaded.cohort is state.cohort:
        return loaded
    session()  # reading takes a while, and a run that is out of date by now must change nothing
    follow(state, loaded.cohort)
    return _cached(state)


def _cached(state: Session) -> Loaded:
    # A layout or a kind of effect that the user picked must not fall back on another for want of a column.
    required = tuple(role for name in ("layout", "effect kind") if (role := state.choices.get(name)))
    hints, known = Hints.of(state.stated), state.last("cohort").latest
    if known and known[0][:3] == (state.source, state.roles, required) and known[1].cohort is not None:
        return known[1]  # a new horizon or price never reads the file another way
    if state.arrival.kind == "kept" and state.cohort and state.cohort.roles.has_costs:
        hints = replace(hints, priced=False)  # that price went beside costs, so a file without them must be asked
    request = (state.source, state.roles, required, hints)
    return state.last("cohort").get(request, lambda: _load(state, *request))


def tables_of(state: Session, files: DataFiles) -> list[Table]:
    return state.last("tables").get(files, files.tables)


def _load(state: Session, source: Source, given: Roles, required: tuple[str, ...], hints: Hints) -> Loaded:
    loaded, given = Loaded(given), with_joined(given, source)
    if source.awaited:
        return replace(loaded, problem=InputError("Some of its files are yet to be uploaded."))

    def attempt(files: DataFiles) -> Understood:
        loaded.sheet, loaded.tables = files.sheet, tables_of(state, files)
        ask_about_other_sheets(files, loaded.tables[0], given)
        found = understand(loaded.tables, given, hints, cautious=not given.guessed)
        _require(found.cohort.roles, required, all_columns(found.guess.tables))
        return found

    try:
        found = asking_once(attempt, source)
    except InputError as error:
        loaded.problem = error.with_traceback(None)
        if loaded.tables:  # the form still shows what could be guessed
            with suppress(InputError):
                guess = guess_roles(loaded.tables, given, hints)
                loaded.prepared, loaded.roles, loaded.passed_over = guess.tables, guess.roles, guess.passed_over
        return loaded
    return replace(
        loaded,
        roles=found.cohort.roles,
        prepared=found.guess.tables,
        passed_over=found.passed_over,
        cohort=found.cohort,
    )


def _require(roles: Roles, required: tuple[str, ...], columns: list[str]) -> None:
    for role in required:
        if role in LABELS and not getattr(roles, role):
            raise ChoiceNeeded(f"Choose “{LABELS[role]}”.", role, columns)
