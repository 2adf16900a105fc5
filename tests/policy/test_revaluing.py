"""What is learned once and then revalued: it grows nothing, and gives what a full analysis would."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ceitr_core import Settings, analyze
from ceitr_core.fitting.training import Trainer
from ceitr_core.saved.settings_file import unpacked, write_settings
from ceitr_core.sensitivity import other_settings
from ceitr_core.simulation.by_risk import by_risk
from tests.helpers import findings, quick

COHORT = by_risk(2000, np.random.default_rng(0)).cohort()


def test_prices_the_one_way_analysis_and_confounding_grow_no_forest(monkeypatch):
    analysis = quick(COHORT)
    analysis.options()
    monkeypatch.setattr(Trainer, "learn", lambda *_: pytest.fail("a forest was grown"))
    dearer = replace(analysis.settings, extra_cost_per_year=400, scale_cost={"all": 10})
    reused = analyze(COHORT, dearer, reuse=analysis, lazy=True).options()
    assert len(analysis.tornado()) == 10
    assert len(analysis.confounding())
    monkeypatch.undo()
    assert reused.equals(analyze(COHORT, dearer, lazy=True).options())


def test_bars_from_one_fit_are_within_a_fifth_of_a_standard_error_of_full_analyses(monkeypatch):
    analysis = quick(COHORT)
    near, advised = analysis.tornado(), analysis.options().query("advised").iloc[0]
    monkeypatch.setattr(other_settings, "in_one_fit", lambda findings: False)
    exact = quick(COHORT).tornado()
    apart = (near["advice_gain"] - exact["advice_gain"]).abs()
    assert 0 < apart.max() < 0.2 * (advised["gain_high"] - advised["gain_low"]) / 3.92
    assert not apart[near["input"] == "price"].any()
    assert near["best"].equals(exact["best"])


def test_a_bar_that_is_too_close_to_call_is_computed_in_full():
    shorter = quick(COHORT).tornado().query("input == 'horizon'").iloc[0]
    tying = {"rule_cost": round(shorter["advice_gain"])}
    bar = quick(COHORT, tying).tornado().loc[shorter.name]
    by_hand = findings(COHORT, tying | {"horizon": shorter["value"]})
    assert bar["incremental_nmb"] == pytest.approx(np.diff(by_hand.comparison.nmb[0])[0], rel=1e-9)
    assert bar["incremental_nmb"] != pytest.approx(shorter["incremental_nmb"], rel=1e-9)


def test_trees_follow_the_method_unless_they_are_stated_and_stay_so_when_saved():
    for given, wanted in (
        (Settings(), [128, 500]),
        (Settings(trees=128), [128, 128]),
        (Settings(trees=500), [500, 500]),
    ):
        for settings in (given, unpacked(json.loads(write_settings(given, COHORT.roles)))[0]):
            assert [settings.trees, replace(settings, method="CRF-AIPW-P").trees] == wanted
