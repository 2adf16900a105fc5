"""A review visit, as someone who writes no code sets it up."""

import numpy as np

from ceitr_core.columns.roles import Roles
from simulators.reviews import Design, review_trial
from tests.app.headless import change, control, go, said, source_of, start, state, text

LOW = "response < 32"


def opened(design):
    frame = review_trial(900, np.random.default_rng(3), design).frame
    return go(start(source_of(frame), roles=Roles(randomised=True, missing_codes="")), "data")


def test_a_second_randomisation_gives_criteria_for_one_patient():
    app = change(opened(Design()), "Years to the review", 0.5)
    assert "were measured at the review" in said(app.warning)
    assert "say who went on" in said(app.warning)
    change(change(app, "Whether treatment went on", "continued"), "Known at the review", ["response"])
    assert "at 6 months stop it in" in said(go(app, "decision").header)
    assert "continue only in those" in text(app)

    change(change(go(app, "who_benefits"), "Who benefits section", "New patients"), "Decision", "Continue or stop")
    assert "Stop treatment" in said(change(app, "response", 5.0).subheader)
    assert "Continue treatment" in said(change(app, "response", 70.0).subheader)

    change(go(app, "data"), "Years to the review", None)
    assert state(app).cohort.review is None


def test_a_rule_of_ones_own_leads_with_the_share_that_breaks_even():
    app = change(change(opened(Design("none")), "Years to the review", 0.5), "Known at the review", ["response"])
    change(go(app, "decision"), "Stop if", "respons < 32")
    assert "is not a covariate" in said(app.error)
    assert control(app, "Stop if").value == "respons < 32"
    assert "Stopping them pays if" in text(change(app, "Stop if", LOW))
    assert "If it was 40% of the average" in text(change(app, "Share of the benefit lost (%)", 40.0))

    change(go(app, "data"), "Years to the review", None)
    assert not state(go(app, "decision")).settings.stop_if
    assert not app.error
