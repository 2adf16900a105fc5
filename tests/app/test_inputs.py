"""The table of inputs, as someone who writes no code fills it in."""

import numpy as np
import pandas as pd

from ceitr_core.columns.roles import Roles
from simulators.strokes import INPUTS, stroke_trial
from tests.app.headless import change, control, go, said, source_of, start, state, text, upload
from tests.helpers import PROGRESSION, quick, trial, with_progression, written

STROKES = stroke_trial(300, np.random.default_rng(0))


def test_a_plain_file_has_no_table():
    assert "Table of inputs" not in [each.label for each in start(source_of(trial())).expander]


def test_the_rows_of_the_states_are_listed_and_a_wrong_value_loses_nothing(tmp_path):
    app = change(
        go(start(source_of(STROKES.frame), roles=Roles(randomised=True), horizon=0.5), "data"),
        "State at the end of follow-up",
        "state",
    )
    app = change(
        change(go(app, "decision"), "Extrapolate survival by", "life-table"), "Yearly cost: dependent: value", 14_000.0
    )
    assert "'cost:independent'" in said(app.warning)
    change(change(app, "Yearly cost: independent: value", 1500.0), "Yearly cost: dependent: standard error", 2000.0)
    change(app, "Utility: dependent: value", 1.4)
    assert "from −1 to 1" in said(app.toast)
    assert control(app, "Utility: dependent: value").value is None
    assert [row[:3] for row in state(app).stated.inputs] == [
        ("cost:dependent", 14_000, 2000),
        ("cost:independent", 1500, None),
    ]

    rows = pd.DataFrame([(name, *each) for name, each in INPUTS.items()], columns=["input", "value", "se"])
    change(
        upload(app, written(rows, tmp_path / "inputs.csv"), "Or upload the table"),
        "Utility: dependent: source",
        "A *survey*",
    )
    settings = {"extrapolate": "life-table", "life_table": "auto", "inputs": INPUTS}
    pd.testing.assert_frame_equal(state(app).latest.options(), quick(state(app).cohort, settings).options())
    shown = text(change(go(app, "sensitivity"), "Sensitivity section", "Inputs"))
    assert "A *survey*" in shown
    assert "What is most worth finding out (EVPPI)" in said(app.main.subheader)


def test_values_by_progression_and_a_price_that_ends_with_it():
    app = start(source_of(with_progression(trial())), roles=Roles(**PROGRESSION), extra_cost_per_year=900)
    change(app, "Utility: progression-free: value", 0.8)
    assert "needs 'utility:progressed'" in said(app.error)
    assert "per QALY" in said(change(app, "Utility: progressed: value", 0.6).header)
    assert "until progression" in said(
        go(change(go(app, "data"), "A yearly price ends at", "progression"), "decision").header
    )
