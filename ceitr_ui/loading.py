"""The session's files, read as far as they can be."""

from dataclasses import dataclass, field

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns.roles import Roles
from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.detect.guess_roles import guess_roles
from ceitr_core.files.table import Table, all_columns
from ceitr_core.loading import cohort_from, read_tables, with_joined
from ceitr_ui.session import Source, session
from ceitr_ui.text import LABELS


@dataclass
class Loaded:
    """There is either a `cohort` or a `problem`. `roles` includes the guesses.

    `tables` are the files as they came. `prepared` are those filtered, with the columns worked out from others.
    """

    roles: Roles
    tables: list[Table] = field(default_factory=list)
    prepared: list[Table] = field(default_factory=list)
    passed_over: dict[str, str] = field(default_factory=dict)
    cohort: Cohort | None = None
    problem: InputError | None = None

    @property
    def columns(self) -> list[str]:
        return all_columns(self.prepared or self.tables)

    @property
    def own_columns(self) -> list[str]:
        return all_columns(self.tables)


def load() -> Loaded:
    state = session()
    # A layout or a kind of effect that the user picked must not fall back on another for want of a column.
    required = tuple(role for name in ("layout", "effect kind") if (role := state.choices.get(name)))
    request = (state.source, state.roles, required)
    return state.last("cohort").get(request, lambda: _load(*request))


def _load(source: Source, given: Roles, required: tuple[str, ...]) -> Loaded:
    loaded = Loaded(given)
    reading = (source.sheet, source.costs_sheet, source.encoding, source.decimal, source.catalog, source.joined)
    try:
        loaded.tables = session().last("tables").get(source, lambda: read_tables(source.file, source.costs, *reading))
        given = with_joined(given, loaded.tables[1 : 1 + len(source.joined)])
        guess = guess_roles(loaded.tables, given, seek_effect=True)
        loaded.prepared, loaded.roles, loaded.passed_over = guess.tables, guess.roles, guess.passed_over
        for role in required:
            if role in LABELS and not getattr(guess.roles, role):
                raise ChoiceNeeded(f"Choose “{LABELS[role]}”.", role, loaded.columns)
        loaded.cohort, loaded.passed_over = cohort_from(guess, cautious=True)
        loaded.roles = loaded.cohort.roles
    except InputError as error:
        loaded.problem = error.with_traceback(None)
    return loaded
