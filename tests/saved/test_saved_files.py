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
        {"models": "boosting"},
        {"method": "Reg-naive", "as_published": True},
    ],
)
def test_a_saved_rule_gives_exactly_the_original_recommendations(settings, tmp_path):
    frame = FRAME.assign(age=FRAME["age"].where(FRAME.index % 9 > 0))
    analysis = quick(frame, settings, tailor=["marker", "age"])
    save_results(analysis, tmp_path, report=False)
    applied = apply_rule(tmp_path / "rule.json", as_long(frame).iloc[:, ::-1].drop(columns="region"))
    columns = ["id", "full_rule", "full_rule_benefit", "full_rule_probability", "full_rule_class", "full_rule_criteria"]
    pd.testing.assert_frame_equal(applied[columns], analysis.patients()[columns], check_exact=True)
    assert '"00017"' not in (tmp_path / "rule.json").read_text()


def test_unseen_levels_and_blanks_are_reported(rule):
    new = FRAME[:3].assign(region=["East", None, " south"])
    with pytest.warns(UserWarning, match="'region'") as caught:
        applied = apply_rule(rule, new)
    assert ["never saw ('East')" in str(warning.message) for warning in caught] == [True, False]
    assert np.isfinite(applied["full_rule_benefit"]).all()


def test_a_missing_column_is_named(rule):
    with pytest.raises(InputError, match="no column 'marker'"):
        apply_rule(rule, FRAME.drop(columns="marker"))


def test_the_advice_changes_at_the_break_even_wtp(rule):
    table = apply_rule(rule, FRAME).dropna()
    assert len(table) > 100
    np.testing.assert_allclose(
        table["full_rule_break_even_wtp"] * table["full_rule_extra_effect"], table["full_rule_extra_cost"]
    )
    np.testing.assert_allclose(
        50_000 * table["full_rule_extra_effect"] - table["full_rule_extra_cost"], table["full_rule_benefit"]
    )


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
    applied, *_ = rule_file.read_rule(FIXTURES / f"rule_v1_{kind}.json").apply(FIXTURES / "patients_v1.csv")
    np.testing.assert_allclose(applied["full_rule_benefit"], expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:(These results|Years|'age' is missing)")
@pytest.mark.parametrize("kind", ["two_arms", "three_arms"])
def test_rules_of_format_2_give_their_full_rule_as_the_advice(kind):
    expected = pd.read_csv(FIXTURES / "patients_v2.csv")
    applied = apply_rule(FIXTURES / f"rule_v2_{kind}.json", FIXTURES / "patients_v2.csv")
    np.testing.assert_allclose(applied["full_rule_benefit"], expected[f"benefit_{kind}"], rtol=1e-9)
    assert applied["advice"].tolist() == applied["full_rule"].tolist() == expected[f"recommend_{kind}"].tolist()


@pytest.mark.filterwarnings("ignore:(These results|Years|'age' is missing)")
@pytest.mark.parametrize("kind", ["points", "three_arms"])
def test_rules_of_format_3_give_all_that_they_did_and_say_why_the_advice_is_blank(kind):
    expected = pd.read_csv(FIXTURES / f"patients_v3_{kind}.csv")
    with pytest.warns(UserWarning, match="holds no advice. An earlier release did not record"):
        applied = apply_rule(FIXTURES / f"rule_v3_{kind}.json", FIXTURES / f"patients_v3_{kind}.csv")
    assert applied["advice"].isna().all()
    np.testing.assert_allclose(applied["full_rule_benefit"], expected["benefit"], rtol=1e-6)
    for now, then in (("", "recommend"), ("_class", "class"), ("_probability", "probability")):
        assert applied[f"full_rule{now}"].tolist() == expected[then].tolist()
    assert applied["full_rule_criteria"].tolist() == expected["recommend_criteria"].tolist()


def test_a_rule_of_format_1_that_was_not_advised_says_so(tmp_path):
    content = json.loads((FIXTURES / "rule_v1_forest.json").read_text("utf-8")) | {"reliable_gain": False}
    del content["sha256"]
    (tmp_path / "rule.json").write_text(json.dumps(content | {"sha256": rule_file.checksum(content)}))
    with pytest.warns(UserWarning, match="holds no advice. Its analysis advised one arm"):
        applied = apply_rule(tmp_path / "rule.json", pd.read_csv(FIXTURES / "patients_v1.csv").dropna())
    assert applied["advice"].isna().all()
    assert applied["full_rule"].notna().all()


@pytest.mark.parametrize("version", [4, 5, 6, 7])
def test_a_rule_of_a_later_format_still_gives_its_advice(version):
    patients = FIXTURES / f"patients_v{version}.csv"
    expected, (applied, *_) = (
        pd.read_csv(patients),
        rule_file.read_rule(FIXTURES / f"rule_v{version}.json").apply(patients),
    )
    if "probability" in expected:
        np.testing.assert_allclose(applied["full_rule_probability"], expected["probability"])
    np.testing.assert_allclose(applied["full_rule_benefit"], expected["benefit"], rtol=1e-6)
    assert applied["advice"].equals(expected["advice"].astype("Int64"))
    assert applied["group"].tolist() == (expected["group"].tolist() if "group" in expected else [None] * len(applied))
    assert applied["outside_range"].tolist() == expected["outside_range"].astype(object).fillna("").tolist()


def test_a_tree_is_applied_without_the_columns_that_it_does_not_use(tmp_path):
    analysis = quick(trial(600), {"method": "DT-AIPW-P"}, tailor=["marker", "region"])
    save_results(analysis, tmp_path, report=False)
    with pytest.warns(UserWarning, match="does not need 'region'"):
        applied = apply_rule(tmp_path / "rule.json", trial(600)[["id", "marker"]])
    assert applied["full_rule"].equals(analysis.patients()["full_rule"])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_settings_of_each_format_open_whole(version):
    stored = json.loads((FIXTURES / f"settings_v{version}.json").read_text())
    settings, roles = read_settings(FIXTURES / f"settings_v{version}.json")
    assert settings == replace(Settings(already_discounted=False), **stored["settings"]) != Settings()
    assert json.loads(json.dumps(roles.given())) == stored["roles"] | {"unquestioned": True}
