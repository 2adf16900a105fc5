"""Driving the app under Streamlit's AppTest, which runs its Python and draws nothing."""

import re
from unittest.mock import patch

from streamlit.testing.v1 import AppTest

from ceitr_core import Settings
from ceitr_core.files.reading import Upload
from ceitr_ui import downloads
from ceitr_ui.samples import SAMPLES
from ceitr_ui.session import Session, Source
from tests.helpers import QUICK, ROOT

UPLOAD = "Upload a patient-level file"


def source_of(frame):
    return Source(Upload("trial.csv", frame.to_csv(index=False).encode()))


def start(source, page="decision", roles=None, **settings):
    app = AppTest.from_file(str(ROOT / "app.py"), default_timeout=120)
    app.session_state["session"] = Session(source, roles or source.roles, Settings(**QUICK | settings))
    return go(app.run(), page)


def visitor():
    """Someone who has just opened the Data page."""
    return start(Source.sample(next(iter(SAMPLES))), "data")


def newcomer():
    """Like `visitor`, who has stated discount rates of 0, but with the default rates."""
    app = visitor()
    state(app).unset("discount_cost", "discount_effect")
    return app


def saved_project(app, folder):
    (path := folder / "project.ceitr").write_bytes(downloaded(go(app, "report"), "Save the project"))
    return path


def go(app, page):
    return checked(app.switch_page(f"pages/{page}.py").run())


def checked(app):
    assert not app.exception
    return app


def control(app, label):
    widgets = [*app.selectbox, *app.number_input, *app.multiselect, *app.text_input, *app.button_group, *app.toggle]
    [widget] = [widget for widget in widgets if widget.label == label]
    return widget


def change(app, label, value):
    return checked(control(app, label).set_value(value).run())


def upload(app, path, label=UPLOAD):
    [widget] = [widget for widget in app.file_uploader if widget.label.startswith(label)]
    return checked(widget.upload(path.name, path.read_bytes()).run())


def press(app, label):
    return checked(next(button for button in app.button if button.label.startswith(label)).click().run())


def downloaded(app, label):
    """The content that a click hands to the browser."""
    with patch.object(downloads, "_delivery") as delivery:
        press(app, label)
    [handed] = delivery().download_button.call_args_list
    return handed.args[1]


def run_every_section(app, page):
    for section in [title for group in app.button_group if group.label.endswith("section") for title in group.options]:
        change(app, app.button_group[0].label, section)
        assert app.main.subheader or app.main.markdown or app.main.get("file_uploader") or app.main.text_input
    if page == "report":
        assert downloaded(press(app, "Prepare"), "Report (HTML)")
    assert app.title
    assert not app.error


def unescaped(markdown):
    return re.sub(r"\\(.)|\u2060", r"\1", str(markdown))


def said(elements):
    return unescaped(" ".join(element.value for element in elements))


def tables(app):
    return [each.value.map(unescaped).rename(columns=unescaped) for each in app.main.table]


def table_with(app, heading):
    return next(table for table in tables(app) if heading in table)


def row_with(app, words):
    [row] = [list(row) for table in tables(app) for row in table.to_numpy() if words in " ".join(row)]
    return row


def text(app):
    """What can be read on the page."""
    kinds = ("subheader", "markdown", "caption", "success", "info", "warning", "error")
    prose = said(each for kind in kinds for each in app.main.get(kind))
    return " ".join([prose, *(cell for table in tables(app) for cell in (*table, *table.to_numpy().flat))])


def headline(app):
    return said(go(app, "decision").header)


def cohort(app):
    return go(app, "decision").session_state["session"].latest.cohort


def state(app):
    return app.session_state["session"]
