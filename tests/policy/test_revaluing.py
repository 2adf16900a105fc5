"""What is learned once and then revalued: it grows nothing, and gives what a full analysis would."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ceitr_core import Settings, analyze, save_results
from ceitr_core.api.analysis import findings_of
from ceitr_core.fitting.training import Trainer
from ceitr_core.reporting.views import NAMED
from ceitr_core.saved.settings_file import unpacked, write_settings
from ceitr_core.scores.aipw import WorkingModels
from ceitr_core.simulation.by_risk import by_risk
from tests.helpers import quick

COHORT = by_risk(2000, np.random.default_rng(0)).cohort()


def test_prices_and_confounding_grow_no_forest(monkeypatch):
    analysis = quick(COHORT)
    analysis.options()
    monkeypatch.setattr(Trainer, "learn", lambda *_: pytest.fail("a forest was grown"))
    dearer = replace(analysis.settings, extra_cost_per_year=400, scale_cost={"all": 10})
    reused = analyze(COHORT, dearer, reuse=analysis, lazy=True).options()
    assert len(analysis.confounding())
    monkeypatch.undo()
    assert reused.equals(analyze(COHORT, dearer, lazy=True).options())


def test_every_bar_and_every_width_is_what_a_whole_analysis_gives(tmp_path):
    """The advice is valued in a fresh analysis. As a saved rule there, it also gets other draws of the posterior."""
    analysis, changes = quick(COHORT), {"price": ["extra_cost"], "discount": ["discount_cost", "discount_effect"]}
    save_results(analysis, tmp_path, report=False)

    def gain(**changed):
        there = quick(COHORT, changed | {"saved_rule": tmp_path / "rule.json"})
        exact = findings_of(there).evidence.study.revalued(findings_of(analysis).decision.options).lead(2).estimate
        assert there.saved_rule()["gain"].item() == pytest.approx(exact, abs=50)
        return exact

    bars = analysis.tornado()[1:]
    assert set(bars["input"]) == {"price", "horizon", "discount"}
    for bar in bars.itertuples():
        changed = dict.fromkeys(changes.get(bar.input, [bar.input]), bar.value)
        assert bar.advice_gain == pytest.approx(gain(**changed), rel=1e-9)
    widths = NAMED["partition_widths"].of(findings_of(analysis)).data
    assert widths["analysis"][1] == "2 years"
    assert widths["advice_gain"][1] == pytest.approx(gain(width=2), rel=1e-9)


def test_wording_and_further_questions_discard_no_result(monkeypatch):
    first = quick(COHORT)
    wanted = first.tornado(), first.importance()
    monkeypatch.setattr(WorkingModels, "scores", lambda *_: pytest.fail("a model was refitted"))
    monkeypatch.setattr("ceitr_core.results.full_rule.importance", lambda *_: pytest.fail("it was measured again"))
    again = quick(COHORT, {"perspective": "Hospital", "label": {"age": "Age"}, "population": 900}, first)
    assert again.tornado().equals(wanted[0])
    assert again.importance().equals(wanted[1])


def test_a_label_that_moves_to_another_column_moves_an_own_rules_results():
    first = quick(COHORT, {"own_rule": "It > 70", "label": {"age": "It"}})
    first.tornado(), first.missing_not_at_random()
    other = {"own_rule": "It > 70", "label": {"egfr": "It"}, "target_means": "age=70"}
    assert quick(COHORT, other, first).missing_not_at_random().equals(quick(COHORT, other).missing_not_at_random())


def test_trees_follow_the_method_unless_they_are_stated_and_stay_so_when_saved():
    for given, wanted in (
        (Settings(), [128, 500]),
        (Settings(trees=128), [128, 128]),
        (Settings(trees=500), [500, 500]),
    ):
        for settings in (given, unpacked(json.loads(write_settings(given, COHORT.roles)))[0]):
            assert [settings.trees, replace(settings, method="CRF-AIPW-P").trees] == wanted
