"""Saved rules and settings. The synthetic files in tests/fixtures pin each format: never remake them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, Settings, apply_rule, save_results
from ceitr_core.files.reading import Upload
from ceitr_core.saved import rule_file
from ceitr_core.saved.settings_file import read_settings
from tests.helpers import ROOT, as_long, quick, trial

FIXTURES = ROOT / "tests/fixtures"
FRAME = trial(600).assign(marker=lambda f: f["marker"] + (f["region"] == "West"))


@pytest.fixture(scope="module")
def rule(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rule")
    save_results(quick(FRAME), folder, report=False)
    return folder / "rule.json"


@pytest.mark.filterwarnings("ignore:.*(is missing|no reliable gain|recorded prices|are extrapolated)")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"extra_cost": 900, "extra_cost_per_year": 300, "extrapolate": "weibull", "horizon": 12},
        {"method": "DT-AIPW-P"},
        {"method": "Stacked", "models": "boosting"},
        {"method": "Reg-naive", "as_published": True},
    ],
)
def test_a_saved_rule_gives_exactly_the_original_recommendations(settings, tmp_path):
    frame = FRAME.assign(age=FRAME["age"].where(FRAME.index % 9 > 0))
    analysis = quick(frame, settings, tailor=["marker", "age"])
    save_results(analysis, tmp_path, report=False)
    applied = apply_rule(tmp_path / "rule.json", as_long(frame).iloc[:, ::-1].drop(columns="region"))
    columns = ["id", "recommend", "benefit", "probability", "class", "recommend_criteria"]
    pd.testing.assert_frame_equal(applied[columns], analysis.patients()[columns], check_exact=True)
    assert '"00017"' not in (tmp_path / "rule.json").read_text()


def test_unseen_levels_and_blanks_are_reported(rule):
    new = FRAME[:3].assign(region=["East", None, " south"])
    with pytest.warns(UserWarning, match="'region'") as caught:
        applied = apply_rule(rule, new)
    assert ["never saw ('East')" in str(warning.message) for warning in caught] == [True, False]
    assert np.isfinite(applied["benefit"]).all()


def test_a_missing_column_is_named(rule):
    with pytest.raises(InputError, match="no column 'marker'"):
        apply_rule(rule, FRAME.drop(columns="marker"))


def test_the_advice_changes_at_the_break_even_wtp(rule):
    table = apply_rule(rule, FRAME).dropna()
    assert len(table) > 100
    np.testing.assert_allclose(table["break_even_wtp"] * table["extra_effect"], table["extra_cost"])
    np.testing.assert_allclose(50_000 * table["extra_effect"] - table["extra_cost"], table["benefit"])


def looped(content):
    """A tree that points at itself, under a correct checksum."""
    content["members"][1]["left"][0] = 0
    del content["sha256"]
    return content | {"sha256": rule_file.checksum(content)}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content | {"wtp": 1}, "damaged"),
        (lambda content: content | {"format_version": 99}, "newer CEITR"),
        (lambda content: [1, 2], "not a CEITR rule"),
        (looped, "damaged"),
    ],
)
def test_a_damaged_or_newer_rule_is_refused(rule, spoil, message):
    with pytest.raises(InputError, match=message):
        rule_file.read_rule(Upload("rule.json", json.dumps(spoil(json.loads(rule.read_text()))).encode()))


def test_a_cut_off_rule_is_refused(rule):
    with pytest.raises(InputError, match="damaged"):
        rule_file.read_rule(Upload("rule.json", rule.read_bytes()[:500]))


@pytest.mark.parametrize("kind", ["forest", "stacked", "published"])
def test_rules_of_format_1_still_give_their_recommendations(kind):
    expected = pd.read_csv(FIXTURES / "patients_v1.csv")[f"benefit_{kind}"]
    applied, _ = rule_file.read_rule(FIXTURES / f"rule_v1_{kind}.json").apply(FIXTURES / "patients_v1.csv")
    np.testing.assert_allclose(applied["benefit"], expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:(These results|Years|The analysis behind|'age' is missing)")
@pytest.mark.parametrize("kind", ["two_arms", "three_arms"])
def test_rules_of_format_2_still_give_their_recommendations_and_classes(kind):
    expected = pd.read_csv(FIXTURES / "patients_v2.csv")
    applied = apply_rule(FIXTURES / f"rule_v2_{kind}.json", FIXTURES / "patients_v2.csv")
    np.testing.assert_allclose(applied["benefit"], expected[f"benefit_{kind}"], rtol=1e-9)
    for column in ("recommend", "class"):
        assert applied[column].tolist() == expected[f"{column}_{kind}"].tolist()


@pytest.mark.filterwarnings("ignore:(These results|Years|The analysis behind|'age' is missing)")
@pytest.mark.parametrize("kind", ["points", "three_arms"])
def test_rules_of_format_3_still_give_their_probabilities_and_criteria(kind):
    expected = pd.read_csv(FIXTURES / f"patients_v3_{kind}.csv")
    applied = apply_rule(FIXTURES / f"rule_v3_{kind}.json", FIXTURES / f"patients_v3_{kind}.csv")
    np.testing.assert_allclose(applied["benefit"], expected["benefit"], rtol=1e-6)
    for column in ("recommend", "class", "probability", "recommend_criteria"):
        assert applied[column].tolist() == expected[column].tolist()


def test_an_earlier_rule_gives_as_advice_only_what_its_analysis_is_known_to_have_advised():
    applied, _ = rule_file.read_rule(FIXTURES / "rule_v2_two_arms.json").apply(FIXTURES / "patients_v2.csv")
    assert applied["advice"].tolist() == applied["recommend"].tolist()
    applied, notices = rule_file.read_rule(FIXTURES / "rule_v3_points.json").apply(FIXTURES / "patients_v3_points.csv")
    assert applied["advice"].isna().all()
    assert "saved by an earlier release" in notices[-1].message


@pytest.mark.parametrize("version", [4, 5, 6, 7])
def test_a_rule_of_a_later_format_still_gives_its_advice(version):
    patients = FIXTURES / f"patients_v{version}.csv"
    expected, (applied, _) = (
        pd.read_csv(patients),
        rule_file.read_rule(FIXTURES / f"rule_v{version}.json").apply(patients),
    )
    if "probability" in expected:
        np.testing.assert_allclose(applied["probability"], expected["probability"])
    np.testing.assert_allclose(applied["benefit"], expected["benefit"], rtol=1e-6)
    assert applied["advice"].equals(expected["advice"].astype("Int64"))
    assert applied["outside_range"].tolist() == expected["outside_range"].astype(object).fillna("").tolist()


def test_a_tree_is_applied_without_the_columns_that_it_does_not_use(tmp_path):
    analysis = quick(trial(600), {"method": "DT-AIPW-P"}, tailor=["marker", "region"])
    save_results(analysis, tmp_path, report=False)
    with pytest.warns(UserWarning, match="does not need 'region'"):
        applied = apply_rule(tmp_path / "rule.json", trial(600)[["id", "marker"]])
    assert applied["recommend"].equals(analysis.patients()["recommend"])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_settings_of_each_format_open_whole(version):
    stored = json.loads((FIXTURES / f"settings_v{version}.json").read_text())
    settings, roles = read_settings(FIXTURES / f"settings_v{version}.json")
    assert settings == replace(Settings(already_discounted=False), **stored["settings"]) != Settings()
    assert json.loads(json.dumps(roles.given())) == stored["roles"] | {"unquestioned": True}
