"""A project opens to the same numbers."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from ceitr_core import InputError, Settings, analyze, load_cohort, open_project, save_project
from ceitr_core.cli import main
from ceitr_core.files import limits
from ceitr_core.policy.budget import Budget
from ceitr_core.reporting.contents import Contents
from ceitr_core.saved.project_file import read_project
from ceitr_core.saved.settings_file import read_settings
from ceitr_core.saved.stored import checksum
from tests.helpers import COSTS, QUICK_OPTIONS, ROOT, as_long, case, quick, trial

EARLIER = {"already_discounted": False}
SETTINGS = {"wtp": 20_000, "extra_cost": -100, "own_rule": "age > 60", "label": {"marker": "A = B (mg)"}}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_with_two_files_of_data_and_scenarios():
    people, bills = trial().drop(columns=COSTS), as_long(trial())[["id", "interval_end", "cost"]]
    analysis = quick(people, SETTINGS, costs=bills, time_unit="years")
    pinned = {"Dear": replace(analysis.settings, extra_cost=900)}
    save_project(analysis, "p.ceitr", pinned, people, costs=bills)
    opened, scenarios = open_project("p.ceitr")
    assert (opened.summary(), scenarios) == (analysis.summary(), pinned)
    with pytest.raises(InputError, match="not those that were analysed"):
        save_project(analysis, "p.ceitr", data=people.assign(age=1), costs=bills)


def test_a_project_of_format_1_opens_whole():
    """The fixture pins the format: never remake it."""
    opened, scenarios = open_project(ROOT / "tests/fixtures/project_v1.ceitr")
    wanted = quick(trial(120), SETTINGS | {"label": {"marker": "Gene variant"}, "method": "CRF-AIPW-P"} | EARLIER)
    assert (opened.settings, opened.summary()["full_rule"]["gain"]) == (
        wanted.settings,
        wanted.summary()["full_rule"]["gain"],
    )
    assert scenarios == {"Dear": replace(wanted.settings, extra_cost=900)}


def test_a_project_of_format_2_opens_whole():
    opened, _ = open_project(ROOT / "tests/fixtures/project_v2.ceitr")
    wanted = quick(trial(120), {"rule_cost": 40, "likely_modifiers": ["marker"]} | EARLIER)
    assert (opened.settings, opened.summary()["recommendation"]) == (
        wanted.settings,
        wanted.summary()["recommendation"],
    )


def test_without_its_data_it_holds_none_and_knows_other_data():
    analysis = quick(trial(), SETTINGS)
    save_project(analysis, "p.ceitr")
    assert Path("p.ceitr").stat().st_size < 3000
    assert open_project("p.ceitr", trial())[0].summary() == analysis.summary()
    with pytest.raises(InputError, match="without its data"):
        open_project("p.ceitr")
    with pytest.warns(UserWarning, match="differ"):
        open_project("p.ceitr", trial(seed=1))


def resigned(content):
    content.pop("sha256")
    return content | {"sha256": checksum(content)}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content | {"roles": {}}, "damaged"),
        (lambda content: content | {"format_version": 99}, "newer CEITR"),
        (lambda content: content | {"format": "ceitr-rule"}, "not a CEITR project"),
        (lambda content: resigned(content | {"scenarios": 7}), "damaged"),
        (lambda content: resigned(content | {"files": {"data": {"name": "a", "base64": "!"}}}), "damaged"),
    ],
)
def test_a_damaged_project_is_refused(spoil, message):
    save_project(quick(trial()), "p.ceitr", data=trial())
    Path("p.ceitr").write_text(json.dumps(spoil(json.loads(Path("p.ceitr").read_text()))))
    with pytest.raises(InputError, match=message):
        open_project("p.ceitr")


def test_an_oversized_project_is_refused(monkeypatch):
    Path("p.ceitr").write_bytes(b" " * (2**20 + 1))
    monkeypatch.setattr(limits, "MAX_MEGABYTES", 1)
    with pytest.raises(InputError, match="larger than the limit"):
        open_project("p.ceitr")


def test_on_the_command_line(capsys):
    trial().to_csv("t.csv", index=False)
    common = ["analyze", "t.csv", *QUICK_OPTIONS]
    assert main([*common, "--out", "cheap", "--extra-cost", "-500", "--cheers", "funding=A charity"]) == 0
    options = [
        "--pin",
        "cheap/settings.json",
        "--own-rule",
        "marker = 1",
        "--label",
        "marker=Gene variant",
    ]
    assert main([*common, "--out", "a", "--no-report", "--save-project", "--with-data", *options]) == 0
    assert "Treat those with gene variant." in capsys.readouterr().out
    assert main(["analyze", "a/project.ceitr", "--out", "b"]) == 0
    assert Path("b/summary.json").read_text() == Path("a/summary.json").read_text()
    assert "cheap" in Path("b/tables/scenarios.csv").read_text()
    checklist = Path("cheap/tables/cheers.csv").read_text().splitlines()
    assert (len(checklist), checklist[27]) == (29, "27,Source of funding,Methods: Source of funding")
    assert checklist[28].endswith("Not stated")


def test_a_project_of_format_3_names_all_its_files():
    frame = pd.read_csv(case("earlier_scores.csv"))
    people, costs = frame.drop(columns="cost"), frame[["id", "cost"]]
    path = ROOT / "tests/fixtures/project_v3.ceitr"
    for data in (None, people):
        with pytest.raises(InputError, match=r"also needs 'costs\.csv' \(--costs\)"):
            open_project(path, data)
    opened, _ = open_project(path, people, costs=costs)
    assert (
        opened.summary()["full_rule"]["gain"]
        == quick(frame, {"wtp": 50_000}, effect="pain_6m", lower_is_better=True).summary()["full_rule"]["gain"]
    )


def test_files_that_hold_stacked_and_a_depth_open_with_the_figures_that_they_had():
    fixtures = ROOT / "tests/fixtures"
    opened, scenarios = open_project(fixtures / "project_v4_stacked.ceitr")
    then, summary = json.loads((fixtures / "project_v4_stacked.json").read_text()), opened.summary()
    gain, width = summary["options"]["rule"]["gain"], then["gain"]["high"] - then["gain"]["low"]
    assert gain["estimate"] == pytest.approx(then["gain"]["estimate"])
    assert gain == pytest.approx(then["gain"], abs=width / 100)  # its draws are now made group by group
    assert summary["full_rule"]["treated_share"] == pytest.approx(then["treated_share"])
    assert opened.compare(scenarios)["advice_gain"].item() == pytest.approx(then["scenario_gain"])
    contents = Contents.of(read_project(fixtures / "project_v4_stacked.ceitr"))
    assert (contents.wtp_range, contents.budget.share, contents.budget.population) == ((0, 90_000), 0.4, 500)
    every = opened.settings, scenarios["Dearer"], read_project(fixtures / "settings_v5_stacked.json").settings
    assert {each.method for each in every} == {"CRF-AIPW-P-guided"}


def test_settings_of_format_4_open_whole():
    settings, roles = read_settings(ROOT / "tests/fixtures/settings_v4.json")
    assert (settings.currency, roles.id, roles.auxiliary) == ("£", "site,id", ("pain_3m",))
    assert roles.life_table == ((0, 0.01, None), (100, 0.5, None))


def test_a_swap_of_the_arms_leaves_prices_and_probabilities_with_their_arm():
    trial().to_csv("t.csv", index=False)
    first = quick(Path("t.csv"), {"extra_cost": 700}, propensity=0.45, confirm_baseline="all")
    assert first.cohort.roles.confirm_baseline == ("age", "marker", "region")
    save_project(first, "p.ceitr", {"Dear": replace(first.settings, extra_cost=900)})
    with pytest.warns(UserWarning, match="differ"):
        swapped, pinned = open_project("p.ceitr", "t.csv", treated=0)
    assert (swapped.settings.extra_cost, pinned["Dear"].extra_cost) == ((("1", 700),), (("1", 900),))
    assert swapped.cohort.roles.propensity == 0.55
    assert main(["analyze", "t.csv", "--project", "p.ceitr", "--treated", "0", "--out", "a", "--no-report"]) == 0
    cost = json.loads(Path("a/summary.json").read_text())["incremental"]["cost"]["estimate"]
    assert cost == swapped.summary()["incremental"]["cost"]["estimate"]
    assert cost == pytest.approx(-first.summary()["incremental"]["cost"]["estimate"], abs=100)


def test_a_column_of_probabilities_lapses_with_a_swap():
    frame = trial().assign(chance=0.45)
    save_project(quick(frame, propensity="chance"), "p.ceitr", data=frame)
    with pytest.warns(UserWarning, match=r"that of the other arm|differ") as said:
        swapped, _ = open_project("p.ceitr", treated=0)
    assert (swapped.cohort.propensity, "that of the other arm" in str(said[0].message)) == (None, True)


def test_the_questions_of_settings_5_project_4_and_rule_6_open_whole():
    fixtures = ROOT / "tests/fixtures"
    settings, _ = read_settings(fixtures / "settings_v5.json")
    assert (settings.uptake, settings.trial_cost, settings.subgroup) == ((0.1, 0.4), (1e5, 300), ("age >= 60",))
    assert (settings.saved_rule, settings.smr, settings.already_discounted) == ("rule_v6.json", 2, True)
    assert settings.target_means == (("age", 66), ("sex:F", 0.6))
    opened, _ = open_project(fixtures / "project_v4.ceitr", fixtures / "patients_v6.csv")
    assert (opened.settings.population, opened.saved_rule()["promised_patients"].item()) == (9000, 120)


def test_an_earlier_projects_population_becomes_a_setting():
    content = json.loads((ROOT / "tests/fixtures/project_v3.ceitr").read_text())
    del content["sha256"]
    content["report"] |= {"population": 700, "budget": {"population": 700, "spending": None, "share": 0.3}}
    Path("p.ceitr").write_text(json.dumps(content | {"sha256": checksum(content)}))
    project = read_project("p.ceitr")
    assert (project.settings.population, Contents.of(project).budget) == (700, Budget(700, share=0.3))


@pytest.mark.parametrize("data", [trial(), as_long(trial()), trial().drop(columns="id")])
def test_a_project_knows_its_data_in_any_order(data):
    analysis = quick(data, time_unit="years")
    save_project(analysis, "p.ceitr")
    opened, _ = open_project("p.ceitr", data.sample(frac=1, random_state=0))  # any warning fails the test
    assert opened.summary() == analysis.summary()


def test_what_followed_a_reference_case_is_saved_as_following_it():
    stated = {"trees": 10, "folds": 3, "refits": 0, "discount_effect": 0.015}
    save_project(analyze(load_cohort(trial()), Settings(**stated, reference_case="nice"), lazy=True), "p.ceitr")
    opened, _ = open_project("p.ceitr", trial())
    assert (opened.settings.currency, opened.settings.discount_cost) == ("£", 0.035)
    without = analyze(opened.cohort, replace(opened.settings, reference_case=None), lazy=True).settings
    assert (without.currency, without.wtp, without.discount_cost, without.age_utility) == ("$", 50_000, 0.015, False)


def test_a_scenario_has_its_own_life_table_and_its_own_failure(capsys):
    trial().to_csv("t.csv", index=False)
    lifetime = {"extrapolate": "weibull", "horizon": 30}
    common = ["analyze", "t.csv", *QUICK_OPTIONS, "--extrapolate", "weibull", "--horizon", "30"]
    for table in ("uk", "none"):
        assert main([*common, "--out", table, "--life-table", table]) == 0
    pins = ["--pin", "uk/settings.json", "--pin", "none/settings.json", "--scenario", "Bad", "--likely-modifiers x"]
    assert main([*common, "--out", "us", "--life-table", "us", *pins]) == 0
    assert "The scenario 'Bad' cannot be run. --likely-modifiers names 'x'" in capsys.readouterr().err
    gains = pd.read_csv("us/tables/scenarios.csv")["advice_gain"]
    alone = [quick(trial(), lifetime | {"life_table": table}) for table in ("uk", "none")]
    assert list(gains[:2]) == pytest.approx([each.options().query("advised")["gain"].item() for each in alone])
    assert gains[0] != pytest.approx(gains[1])

    scenarios = {"Bad": Settings(extra_cost={"7": 1}), "UK": replace(alone[1].settings, life_table="uk")}
    with pytest.warns(UserWarning, match="'Bad' cannot be run"):
        compared = alone[1].compare(scenarios)
    assert list(compared["problem"].notna()) == [True, False]
    assert compared["advice_gain"][1] == pytest.approx(gains[0])


def test_a_project_of_format_5_holds_only_what_was_stated():
    opened, scenarios = open_project(ROOT / "tests/fixtures/project_v5_scenarios.ceitr", trial(120)[::-1])
    assert (opened.settings.wtp, opened.settings.life_table, opened.settings.currency) == (25_000, "auto", "£")
    assert scenarios["Own table"].life_table == ((0, 0.01, 0.01), (100, 0.5, 0.4))


def test_a_price_of_nothing_is_saved_as_an_answer():
    frame = trial().drop(columns=COSTS)
    analysis = quick(frame, {"extra_cost": 0}, cost="", time_unit="years")
    save_project(analysis, "p.ceitr")
    assert open_project("p.ceitr", frame)[0].summary() == analysis.summary()
