"""One quantity has one figure and one interval, in every view that the pages and the report draw from."""

from dataclasses import asdict

import pytest

from ceitr_core.api.analysis import findings_of
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.files.data_files import DataFiles
from ceitr_core.reporting import report
from ceitr_core.reporting.contents import Contents
from ceitr_core.wording.formats import Units
from ceitr_core.wording.headline import decision
from tests.helpers import quick, three_arms, trial


@pytest.fixture(scope="module", params=[2, 3], ids="{} arms".format)
def told(request):
    frame = trial(400) if request.param == 2 else three_arms()
    analysis = quick(
        frame, {"refits": 4, "folds": 3, "trees": 10, "own_rule": "age > 60" * (request.param == 2) or ()}, arms="all"
    )
    found, contents = findings_of(analysis), Contents(compare_methods=True)
    panels = report.gather(found, DataFiles(frame), contents)
    page = report.as_html(report.outline(found, DataFiles(frame), panels)).decode().partition("<body>")[2]
    return analysis, report.as_tables(found, panels), page


def test_wherever_an_estimate_recurs_it_has_the_same_interval(told):
    analysis, tables, _ = told
    summary = analysis.summary()
    quantities = {
        "held-out gain": summary["gain"]["over_best_arm"],
        "expected gain": summary["recommendation"]["expected_gain"],
        "mean NMB": summary["mean_nmb"]["rule"],
        "treated proportion": summary["treated_share"],
    }
    for title, wanted in quantities.items():
        places = set()
        for name, table in tables.items():
            for column in (each.removesuffix("_low") for each in table if str(each).endswith("_low")):
                same = table[(table[column] - wanted["estimate"]).abs() < 1e-9].dropna(subset=f"{column}_low")
                if name == "willingness_to_pay" or "wtp" in same:
                    same = same[same["wtp"] == analysis.settings.wtp]
                for row in same.to_dict("records"):
                    places.add(name)
                    assert asdict(Estimate.in_row(row, column)) == pytest.approx(wanted), (title, name, column)
        assert len(places) > 1, title


def test_the_paper_has_the_headline_and_speaks_to_the_committee(told):
    analysis, _, page = told
    paper, units = page.partition("</main>")[0], Units.of(analysis.settings)
    gain = analysis.advice().query("advised")["gain"].item()
    assert units.money(gain) in decision(findings_of(analysis))[1]
    assert f"gains {units.money(gain)} per patient" in paper
    for unwanted in (" --", "udget"):
        assert unwanted not in paper
