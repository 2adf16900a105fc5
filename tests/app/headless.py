"""Driving the app under Streamlit's AppTest, which runs its Python and draws nothing."""

import re

from streamlit.testing.v1 import AppTest

from ceitr_core import Settings
from ceitr_core.files.reading import Upload
from ceitr_ui.session import Session, Source
from tests.helpers import QUICK, ROOT


def source_of(frame):
    return Source(Upload("trial.csv", frame.to_csv(index=False).encode()))


def start(source, page="decision", roles=None, **settings):
    app = AppTest.from_file(str(ROOT / "app.py"), default_timeout=120)
    app.session_state["session"] = Session(source, roles or source.roles, Settings(**QUICK | settings))
    return go(app.run(), page)


def go(app, page):
    return checked(app.switch_page(f"pages/{page}.py").run())


def checked(app):
    assert not app.exception
    return app


def change(app, label, value):
    widgets = [*app.selectbox, *app.number_input, *app.multiselect, *app.text_input, *app.button_group, *app.toggle]
    [widget] = [widget for widget in widgets if widget.label == label]
    return checked(widget.set_value(value).run())


def press(app, label):
    return checked(next(button for button in app.button if button.label.startswith(label)).click().run())


def said(elements):
    return re.sub(r"\\(.)|\u2060", r"\1", " ".join(element.value for element in elements))


def cohort(app):
    return go(app, "decision").session_state["session"].latest.cohort


def state(app):
    return app.session_state["session"]
