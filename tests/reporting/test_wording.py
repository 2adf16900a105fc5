import re

import numpy as np
import pandas as pd
import pytest

from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.strategies import Comparison
from ceitr_core.reporting import sentences
from ceitr_core.reporting.formats import Units, duration, percent, unbroken
from ceitr_core.reporting.names import Names
from ceitr_core.reporting.panels import benefit
from tests.helpers import quick

NAMES, UNITS = Names.given(("0", "1")), Units("£", "QALY")


def comparison(rule, everyone):
    """Gains over treating no one, which resamples move by up to 200 either way."""
    spread = np.append(0, np.linspace(-200, 200, 1001))[:, None] * [0, -1, 1]
    return Comparison(
        20_000, (np.array([0, everyone, rule]) + spread) / 20_000, np.zeros((1002, 3)), np.array([0.31, 0.69])
    )


def test_the_headline_of_a_reliable_gain():
    assert sentences.headline(comparison(1950, 1000), NAMES, UNITS, True) == (
        "At £20,000 per QALY, treat 69% of patients; this gains £950 per patient over treating everyone "
        "(95% CI £570 to £1,330)."
    )


@pytest.mark.parametrize(("rule", "everyone", "name"), [(1100, 1000, "everyone"), (100, -1000, "no one")])
def test_without_a_reliable_gain_the_headline_names_a_uniform_strategy(rule, everyone, name):
    headline = sentences.headline(comparison(rule, everyone), NAMES, UNITS, True)
    assert f"no reliable gain from individualising: prefer treating {name}" in headline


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
    frame = pd.DataFrame({"prior_cvd": rng.integers(2, size=1500), "sbp": rng.integers(130, 160, 1500)})
    frame["arm"], gains = rng.integers(2, size=1500), (frame["prior_cvd"] == 1) | (frame["sbp"] >= 145)
    frame = frame.assign(cost=100.0 + 1000 * frame["arm"], qaly=1 + 0.1 * frame["arm"] * gains)
    labels = {"prior_cvd": "Prior cardiovascular disease", "sbp": "Systolic pressure (mmHg)"}
    frame.to_stata(tmp_path / "t.dta", write_index=False, variable_labels=labels)
    who = benefit.in_brief(quick(tmp_path / "t.dta"))
    traits = {"prior cardiovascular disease", "systolic pressure of 145 mmHg or more"}
    assert set(who.lead.removeprefix("Treat those with ").removesuffix(".").split(", or with ")) == traits
    assert re.search(r"keeps (all|about 9\d%) of the full rule's gain", who.note)


def test_with_no_gain_from_tailoring_the_icer_is_given():
    found = comparison(1100, 1000)
    costly = Comparison(
        found.wtp, np.add(found.effect, [0, 0.1, 0.1]), np.add(found.cost, [0, 2000, 2000]), found.shares
    )
    assert "treating everyone costs £13,300 per QALY gained" in sentences.qualification(costly, NAMES, UNITS, True)
