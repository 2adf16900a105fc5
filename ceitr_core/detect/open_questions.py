"""Finding every question that a file raises, so that the user is asked once.

Each question is given a stand-in answer, and the file is read again, until no new question comes up.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import ALL_ARMS, Roles
from ceitr_core.common import STAND_IN, ChoiceNeeded, InputError
from ceitr_core.detect.sheets import evident_sheets
from ceitr_core.detect.study_question import SURVIVAL_APART
from ceitr_core.files.data_files import READING_OPTIONS, DataFiles
from ceitr_core.files.table import Table

Read = TypeVar("Read")
Attempt = Callable[[Sequence[Table], Roles], object]
_MOST_QUESTIONS, _MOST_TRIED = 12, 5
_VALUE_ROLES = ("treated", "control", "died", "male", "went_on", "date_order", "effect")


def asking_once(attempt: Callable[[DataFiles], Read], files: DataFiles) -> Read:
    """What `attempt` makes of the files. If it asks how to read them, the questions behind that are asked too."""
    found: dict[str, ChoiceNeeded] = {}
    while True:
        try:
            read = attempt(files)
        except ChoiceNeeded as raised:
            if raised.option == "sheet" and files.sheet is None and (chosen := evident_sheets(files, raised)):
                files = chosen
                continue
            found |= {str(question): question for question in raised.questions}
            if answers := _how_to_read(files, raised):
                files = replace(files, **answers)
                continue
        except InputError:  # the stand-in may be at fault
            if not found:
                raise
        if not found:
            return read
        *earlier, last = found.values()
        raise ChoiceNeeded.together([*map(_saying_which_sheet, earlier), last])


def _saying_which_sheet(question: ChoiceNeeded) -> ChoiceNeeded:
    if not question.option.endswith("sheet"):
        return question
    message = f"{question} The questions below take it to be '{question.stand_in}'."
    return ChoiceNeeded(message, question.option, question.choices, stand_in=question.stand_in)


def _how_to_read(files: DataFiles, raised: ChoiceNeeded) -> dict[str, Any]:
    """A stand-in answer to each question on how to read the files."""
    return {
        question.option: question.stand_in
        for question in raised.questions
        if question.option in (*READING_OPTIONS, "value_set_column")
        and question.stand_in not in (None, getattr(files, question.option))
    }


def with_further_questions(
    first: ChoiceNeeded, attempt: Attempt, tables: Sequence[Table], roles: Roles
) -> ChoiceNeeded:
    """`attempt` reads the tables by the roles, and raised `first`."""
    found = [first]
    while len(found) < _MOST_QUESTIONS and (following := _next_question(found, attempt, tables, roles)):
        question, tables, roles = following
        found.append(question)
    # Two arms of several are one question, and none may speak of a column that the user does not have.
    asked = list({str(each): each for one in found for each in one.questions if STAND_IN not in str(each)}.values())
    if any(each.option == "treated" for each in asked):
        asked = [each for each in asked if each.option != "control"]
    if any(each.option == "time_unit" for each in asked):  # the length of the trial is not yet known
        asked = [_if_short() if each.code == SURVIVAL_APART else each for each in asked]
    return ChoiceNeeded.together(asked)


def _if_short() -> ChoiceNeeded:
    return ChoiceNeeded(
        "If the follow-up is under two years, it ends with the arms' survival still apart. In that case, give the "
        "years to count with --horizon, or count the later years too with --extrapolate.",
        code=SURVIVAL_APART,
    )


def _next_question(
    found: list[ChoiceNeeded], attempt: Attempt, tables: Sequence[Table], roles: Roles
) -> tuple[ChoiceNeeded, Sequence[Table], Roles] | None:
    for answered in _stand_ins(found[-1], tables, roles):
        try:
            attempt(*answered)
        except ChoiceNeeded as question:
            if str(question) not in map(str, found):
                return question, *answered
        except InputError:  # the stand-in may be at fault, so try another
            continue
        else:
            return None
    return None


def _stand_ins(
    question: ChoiceNeeded, tables: Sequence[Table], roles: Roles
) -> Iterator[tuple[Sequence[Table], Roles]]:
    role, choices = question.option, question.choices[:_MOST_TRIED]
    if question.questions[0].code:  # doubts come last, once the files have been read to the end
        return
    if role in ("treatment", "cost", "event") or (role == "effect" and str(question).startswith("Which column")):
        name = f"{role} {STAND_IN}"
        yield [_with_column(tables[0], name, roles), *tables[1:]], replace(roles, **{role: name})  # type: ignore[arg-type]
        return
    if role in READING_OPTIONS:  # `asking_once` reads the files again
        return
    answers: list[dict[str, Any]]
    if role.endswith("_unit"):
        answers = [{role: unit} for unit in dict.fromkeys([question.stand_in, *choices])]
    elif question.stand_in is not None:
        answers = [{role: question.stand_in}]
    elif role in ("missing_codes", "where"):
        chosen = [question.answer] if question.answer else [(choice,) for choice in choices]
        answers = [{role: (*(getattr(roles, role) or ()), *each)} for each in chosen]
    elif role in ("treated", "control") and "--arms" in str(question):
        answers = [{"arms": ALL_ARMS, "treated": None, "control": None}]
        answers += [dict(zip(("treated", "control"), choices, strict=False))]
    elif role == "cost_parts":
        answers = [{role: question.choices}]
    else:
        answers = [{role: choice} for choice in choices if role in _VALUE_ROLES or role.endswith("_date")]
    for answer in answers:
        yield tables, replace(roles, **answer)


def _with_column(table: Table, name: str, roles: Roles) -> Table:
    """Zeros and ones in turn, by patient: a plain coding for an arm or for death, and a valid cost or effect."""
    column = next(iter([roles.id] if roles.id in table.columns else vocabulary.candidates("id", table.columns)), None)
    patient = table.text(column)[0] if column else np.arange(len(table))
    return table.with_columns({name: pd.Series(patient % 2, table.frame.index)})
