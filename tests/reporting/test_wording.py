import re

import numpy as np
import pandas as pd
import pytest

from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.reporting.panels import advice
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import Units, duration, percent, unbroken
from tests.helpers import findings

UNITS = Units("£", "QALY")


def test_numbers_are_rounded_as_people_say_them():
    assert [UNITS.money(x) for x in (12_345.6, -0.1234, 2_460_000)] == ["£12,300", "−£0.123", "£2.46\u00a0million"]
    assert UNITS.cell(Estimate(100_010, 100_001, 100_020)) == "£100,010 (£100,001 to £100,020)"
    assert [percent(x) for x in (0, 0.001, 0.999, 1)] == ["0%", "<1%", ">99%", "100%"]
    assert unbroken("−£5 to −2") == "−\u2060£5 to −2"
    assert [duration(x) for x in (0.25, 1, 2.5)] == ["3 months", "1 year", "2.5 years"]


@pytest.mark.parametrize(
    ("effect", "cost", "words"),
    [
        (0.5, 1000, "above £2,000"),
        (-0.5, -1000, "below £2,000"),
        (1, -1, "Worth treating at any"),
        (-1, 1, "Not worth"),
    ],
)
def test_the_turning_point(effect, cost, words):
    assert words in sentences.turning_point(effect, cost, UNITS)


def test_who_is_said_in_the_files_own_words(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"prior_cvd": rng.integers(2, size=1500), "sbp": 5 * rng.integers(26, 32, 1500)})
    frame["arm"], gains = rng.integers(2, size=1500), (frame["prior_cvd"] == 1) | (frame["sbp"] >= 145)
    frame = frame.assign(cost=100.0 + 1000 * frame["arm"], qaly=1 + 0.1 * frame["arm"] * gains)
    labels = {"prior_cvd": "Prior cardiovascular disease", "sbp": "Systolic pressure (mmHg)"}
    frame.to_stata(tmp_path / "t.dta", write_index=False, variable_labels=labels)
    who = advice.in_brief(findings(tmp_path / "t.dta"))
    traits = {"prior cardiovascular disease", "systolic pressure of 145 mmHg or more"}
    assert set(who.lead.removeprefix("Treat those with ").removesuffix(".").split(", or with ")) == traits
    assert re.search(r"keep (all|9\d%) of the full rule's gain", who.note)
