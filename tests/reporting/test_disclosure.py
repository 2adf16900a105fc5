"""Nobody can be picked out of what is shared: a unique patient is planted, and every output is searched for her."""

import base64
import html
import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from plotly.offline import get_plotlyjs

from ceitr_core import save_results
from ceitr_core.api.analysis import findings_of
from ceitr_core.cohort.cohort import Covariates
from ceitr_core.cohort.held_values import HeldValues
from ceitr_core.cohort.pooling import Pool
from ceitr_core.evaluation.groups import bands
from ceitr_core.files.reading import Upload
from ceitr_core.reporting import notebook, output_files
from ceitr_core.results.patients import recommender
from ceitr_core.rules.questions import Split
from ceitr_core.rules.rounding import off_own_values
from ceitr_core.saved.rule_file import read_rule, write_rule
from tests.helpers import case, quick

STATED = {"wtp": 20_000, "discount_cost": 0.03, "discount_effect": 0.03}
UNTIMED = STATED | {"discount_cost": 0, "discount_effect": 0}
ROLES = {"confirm_baseline": "all", "time": "time", "event": "died", "time_unit": "years", "cost": "cost"}
HER = {
    "id": "NHS6824509293",
    "diagnosis": "Huntington",
    "housing": "Houseboat",
    "ward": 7731,
    "implant": 4826.19,
    "viral_load": 13.57913,
    "weight": 187.4629,
    "time": 6.283917,
    "cost": 487213.77,
}
LEFT_OUT, STRAY = "NHS1029384756", "<1234"
WORDS = ["NHS", "Huntington", "Houseboat", "Fabry", "Gaucher", "Kuru", STRAY]
NUMBERS = [value for value in HER.values() if not isinstance(value, str)]


def planted(patients=200):
    """Treatment helps all but those with asthma. She is first, three others have rare diagnoses, and one has no arm."""
    rng = np.random.default_rng(0)
    arm, diagnosis = rng.integers(2, size=patients), rng.choice(["Asthma", "COPD", "Stroke"], patients)
    frame = pd.DataFrame(
        {
            "id": [f"NHS{number}" for number in rng.integers(10**9, 10**10, patients)],
            "arm": arm.astype(float),
            "diagnosis": diagnosis,
            "housing": "Rented",
            "ward": rng.integers(1, 4, patients),
            "implant": 0.0,
            "viral_load": (50 + rng.lognormal(7, 1, patients)).round(2),
            "weight": rng.normal(75, 9, patients).round(4),
            "time": (rng.uniform(0.5, 2, patients) * np.exp(arm * np.where(diagnosis == "Asthma", -1, 1))).round(6),
            "died": 1,
            "cost": (rng.gamma(4, 800, patients) + 1000 * arm).round(2),
        }
    )
    frame.loc[0, list(HER)] = list(HER.values())
    frame.loc[1:3, "diagnosis"] = ["Fabry", "Gaucher", "Gaucher"]
    frame.loc[4, ["id", "arm"]] = LEFT_OUT, np.nan
    return frame.assign(weight=frame["weight"].astype(str).mask(frame.index == 5, STRAY))


def text_of(content):
    """All that a file holds: the members of an archive, and the arrays that figures pack."""
    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return " ".join(text_of(archive.read(name)) for name in archive.namelist() if name.endswith(".xml"))
    text = html.unescape(content.decode().replace(get_plotlyjs(), "")).replace("\\u002f", "/")
    packed = r'"dtype": ?"(\w+)", ?"bdata": ?"([^"]*)"'
    return re.sub(packed, lambda found: str(np.frombuffer(base64.b64decode(found[2]), found[1]).tolist()), text)


def numbers_in(text):
    plain = re.sub(r"\b[0-9a-f]{64}\b", "", text)
    both = f"{plain} {' '.join(re.findall(r'[0-9]{1,3}(?:,[0-9]{3})+[.0-9]*', plain)).replace(',', '')}"
    return np.array(re.findall(r"\d+(?:\.\d+)?", both), dtype=float)


def disclosed(files, words=WORDS, numbers=NUMBERS):
    found = []
    for name, content in files.items():
        text = text_of(content)
        held = numbers_in(text)
        found += [(name, word) for word in words if word in text]
        found += [(name, number) for number in numbers if np.isclose(held, number, rtol=2e-7, atol=0).any()]
    return found


def shared(analysis, folder):
    save_results(analysis, folder)
    paths = (path for path in folder.rglob("*.*") if path.name not in ("patients.csv", "settings.json"))
    return {path.name: path.read_bytes() for path in paths}


def basic(analysis):
    return {name: output_files.basic_files(findings_of(analysis))[name] for name in ("summary.json", "rule.json")}


def saved_rule(analysis):
    return read_rule(Upload("rule.json", write_rule(recommender(findings_of(analysis)))))


def assert_all_agree(analysis, frame):
    columns, patients = (
        ["advice", "full_rule", "full_rule_benefit", "full_rule_probability", "full_rule_criteria"],
        analysis.patients(),
    )
    studied = frame[frame["id"].isin(patients["id"])]
    for rule in (saved_rule(analysis), recommender(findings_of(analysis))):
        pd.testing.assert_frame_equal(rule.apply(studied)[0][columns], patients[columns], rtol=1e-12, atol=0)


@pytest.fixture(scope="module")
def analysis():
    return quick(planted(), STATED, **ROLES)


def test_she_is_in_nothing_that_is_shared(tmp_path):
    target = planted(120).drop(index=5)
    target.loc[6, "diagnosis"] = "Kuru"
    target.to_csv(tmp_path / "target.csv", index=False)
    asked = {"target": str(tmp_path / "target.csv"), "subgroup": ["diagnosis = COPD"]}
    analysis = quick(planted(), STATED | asked, **ROLES)
    files = shared(analysis, tmp_path / "out")
    assert {"report.html", "tables.xlsx", "balance.csv", "target_means.csv", "survival.csv"} <= set(files)
    assert disclosed(files | {"notebook": notebook.as_html(findings_of(analysis)).encode()}) == []
    assert json.loads(files["summary.json"])["data"]["left_out"] == [{"reason": "no arm", "patients": 1}]
    on_screen = " ".join(notice.text for notice in findings_of(analysis).warnings)
    assert all(word in on_screen for word in (LEFT_OUT, STRAY, "Kuru"))
    assert HER["id"] in (tmp_path / "out/patients.csv").read_text()


def test_a_patient_who_sways_the_result_is_named_only_on_screen():
    analysis = quick(case("defaults/disclose.csv"), UNTIMED)
    assert any(HER["id"] in notice.text for notice in findings_of(analysis).warnings)
    files = basic(analysis) | {"notebook": notebook.as_html(findings_of(analysis)).encode()}
    assert disclosed(files, ["NHS", "Huntington", "Traveller"], [6792.38, 487213]) == []


def test_the_search_finds_what_a_figure_packs():
    packed = base64.b64encode(np.array([HER["weight"]]).tobytes()).decode()
    figure = json.dumps({"dtype": "f8", "bdata": packed}).encode()
    assert disclosed({"figure": figure}) == [("figure", HER["weight"])]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "Reg-naive"},
        {"method": "Reg-naive", "as_published": True},
        {"method": "DT-AIPW-P"},
        {"extrapolate": "weibull", "horizon": 12, "tail_cost": 500},
    ],
)
def test_no_rule_holds_a_patients_value_and_each_applies_as_it_did_in_the_study(settings):
    frame = planted()
    analysis = quick(frame, STATED | settings, **ROLES)
    files = basic(analysis)
    assert disclosed(files) == []
    rule = json.loads(files["rule.json"])
    cuts = re.findall(r'"(?:threshold|low|high|log_from|times|knots|edges|extent)": (\[.*?\]|[\d.]+)', json.dumps(rule))
    own = frame[["viral_load", "weight", "time"]].apply(pd.to_numeric, errors="coerce")
    assert not np.isin(numbers_in(" ".join(cuts)), own).any()
    assert_all_agree(analysis, frame)
    held_out = findings_of(analysis).held_out
    learned, rounded = held_out.final_rule, saved_rule(analysis).rule
    before, after = (each.benefits(held_out.crossfit.trainer.values) for each in (learned, rounded))
    assert np.abs(after - before).max() < 0.005 * np.abs(before).max()


def test_the_rule_pools_rare_levels_and_the_ordinary_analysis_does_not(analysis):
    earlier = quick(planted(), STATED, **ROLES, unquestioned=True)
    assert saved_rule(analysis).inputs[0].levels == ("Asthma", "COPD", "(other)", "Stroke")
    assert saved_rule(earlier).inputs[0].levels == ("Asthma", "COPD", "(other 1)", "(other 2)", "(other 3)", "Stroke")
    now, then = (findings_of(each).held_out for each in (analysis, earlier))
    np.testing.assert_array_equal(now.increments, then.increments)
    np.testing.assert_array_equal(then.crossfit.trainer.values, earlier.cohort.covariates.values)
    assert disclosed(basic(earlier)) == []


def test_a_level_that_the_rule_does_not_name_goes_to_the_pooled_one(analysis):
    new = planted().loc[[10, 10, 10]].assign(id=[1, 2, 3], diagnosis=["Fabry", "Kuru", "COPD"])
    applied, _, notices = saved_rule(analysis).apply(new)
    assert applied["full_rule_benefit"][0] == applied["full_rule_benefit"][1] != applied["full_rule_benefit"][2]
    assert ["'(other)'" in each.message for each in notices if each.code == "unseen_levels"] == [True]
    assert saved_rule(analysis).apply(new[:2])[0]["full_rule_benefit"].notna().all()


@pytest.mark.parametrize("where", ["id!=NHS6824509293", "diagnosis!=Huntington disease"])
def test_a_filter_does_not_name_whom_it_drops(where):
    analysis = quick(case("defaults/disclose.csv"), UNTIMED, where=[where, "sex=F"])
    files = basic(analysis)
    assert disclosed(files, ["NHS", "Huntington"], []) == []
    assert json.loads(files["summary.json"])["data"]["roles"]["where"][1] == "sex=F"
    assert where.encode() in output_files.settings_file(findings_of(analysis))


@pytest.mark.parametrize(
    ("levels", "counts", "shown"),
    [
        (("a", "b", "c", "d"), (10, 9, 30, 1), ("a", "(other)", "c")),
        (("No", "Yes"), (50, 1), ("No", "Yes")),
        (("Kuru", "No"), (1, 50), ("(other)", "No")),
        (("(other)", "a"), (50, 1), ("(other)", "((other))")),
        (("F", "M", "Male"), (50, 1, 50), ("F", "M", "Male")),
    ],
)
def test_which_levels_are_pooled(levels, counts, shown):
    assert Pool.of(levels, np.repeat(np.arange(len(levels), dtype=float), counts)).labels == shown


def test_groups_and_criteria_show_no_rare_code_or_own_value():
    codes = np.repeat([1.0, 2, 77, 500], [30, 30, 1, 20])[:, None]
    assert bands(Covariates(("x",), ((),), codes), "x", 4)[1] == ["1", "2", "(other)", "500"]
    asked = Split(0, 77.0, 0, True, strict=True)
    shown = off_own_values(asked, codes, np.zeros(1))
    assert shown.threshold != 77
    np.testing.assert_array_equal(shown.goes_left(codes), asked.goes_left(codes))
    values = np.arange(101.0, 900, 20)
    group, labels = bands(Covariates(("x",), ((),), values[:, None]), "x", 4)
    assert np.bincount(group).tolist() == [10] * 4
    assert not np.isin(numbers_in(" ".join(labels)), values).any()


def test_a_stored_cut_parts_the_patients_as_before():
    values = np.random.default_rng(0).lognormal(0, 6, 300) * np.resize([1, -1], 300)
    held = HeldValues.of(values)
    for cut in np.sort(values)[:-1]:
        assert held.stored_cut(cut) not in values
        np.testing.assert_array_equal(values <= held.stored_cut(cut), values <= cut)
