"""The session's files, read as far as they can be."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns.roles import Roles
from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.detect.guess_roles import Hints, guess_roles
from ceitr_core.files.table import Table, all_columns
from ceitr_core.loading import understand, with_joined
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
    other_effect: dict[str, Any] = field(default_factory=dict)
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
    hints, known = Hints.of(state.settings), state.last("cohort").latest
    if known and known[0][:3] == (state.source, state.roles, required) and known[1].cohort is not None:
        return known[1]  # hints only settle questions, so a new horizon or price never reads the file another way
    request = (state.source, state.roles, required, hints)
    return state.last("cohort").get(request, lambda: _load(*request))


def _load(source: Source, given: Roles, required: tuple[str, ...], hints: Hints) -> Loaded:
    loaded, given = Loaded(given), with_joined(given, source)
    try:
        loaded.tables = session().last("tables").get(source, source.tables)
        found = understand(loaded.tables, given, hints, cautious=not given.guessed)
        _require(found.cohort.roles, required, all_columns(found.guess.tables))
    except InputError as error:
        loaded.problem = error.with_traceback(None)
        if loaded.tables:  # the form still shows what could be guessed
            with suppress(InputError):
                guess = guess_roles(loaded.tables, given, hints)
                loaded.prepared, loaded.roles, loaded.passed_over = guess.tables, guess.roles, guess.passed_over
        return loaded
    return Loaded(
        found.cohort.roles, loaded.tables, found.guess.tables, found.passed_over, found.guess.other_effect, found.cohort
    )


def _require(roles: Roles, required: tuple[str, ...], columns: list[str]) -> None:
    for role in required:
        if role in LABELS and not getattr(roles, role):
            raise ChoiceNeeded(f"Choose “{LABELS[role]}”.", role, columns)
