"""Uploading a file that goes beside the data, and asking what it leaves open: its sheet, country or decimal mark."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.files.data_files import DataFiles
from ceitr_core.files.reading import Upload
from ceitr_core.prepare.lookups import read_lookup
from ceitr_ui import widgets
from ceitr_ui.role_changes import set_roles
from ceitr_ui.session import session
from ceitr_ui.text import LABELS, in_app_terms


def upload_side_file(role: str, label: str, meaning: str, take: Callable[[DataFiles], None]) -> None:
    """`take` reads the file, which is the `role` of the files that it is given. It may raise a question."""
    choices, key = session().choices, f"question on {role}"

    def attempt(files: DataFiles) -> None:
        choices.pop(key, None)
        try:
            take(files)
        except ChoiceNeeded as question:
            choices[key] = files, question.with_traceback(None)
        except InputError as error:
            st.toast(in_app_terms(error), duration="infinite")

    def with_file(files: DataFiles, file: Upload) -> DataFiles:
        changed: dict[str, Any] = {role: file}
        return replace(files, **changed)

    widgets.upload(label, lambda file: attempt(with_file(DataFiles(""), file)), help=meaning)
    if key not in choices:
        return
    files, question = choices[key]

    def answer(value: str) -> None:
        if question.option == role:
            attempt(with_file(files, replace(files.join[0] if role == "join" else getattr(files, role), sheet=value)))
        else:
            attempt(replace(files, **{question.option: value}))

    asked = "Sheet or year" if question.option == role else LABELS[question.option]
    widgets.one_of(f"Your answer: {asked.lower()}", None, answer, question.choices, name=f"{label} {question.option}")


def upload_lookup(role: str, label: str, meaning: str) -> None:
    upload_side_file(role, label, meaning, lambda files: set_roles(**{role: read_lookup(files, role)}))
