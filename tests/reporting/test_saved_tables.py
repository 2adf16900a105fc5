"""For every view, the saved table is the table that was shown; and no name has two figures."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from ceitr_core import Settings, analyze, save_results
from ceitr_core.api.analysis import findings_of
from ceitr_core.files.data_files import DataFiles
from ceitr_core.policy.budget import Budget
from ceitr_core.reporting import report, views
from ceitr_core.reporting.contents import Contents
from ceitr_core.reporting.dictionary import table_names
from ceitr_core.reporting.panels import tornado
from simulators.reviews import review_trial
from tests.helpers import BY_PROGRESSION, COSTS, PROGRESSION, QUICK, quick, three_arms, trial, with_progression

FIGURE = re.compile(r"(?:^|^Saves |^About |\([<>]?| to | of )(−?)\$?(\d[\d,]*\.?\d*)(%| million| billion)?")
OF_A_COUNT = re.compile(r"(?:^|(?<= of ))([\d,]+) \(<?\d+%\)")  # as in "12 (4%)"; only the count is saved
SCALES = {"": 1, "%": 0.01, " million": 1e6, " billion": 1e9}
ASKED = {
    **{"refits": 4, "folds": 3, "trees": 10, "subgroup": "age > 60", "target_means": "age=63"},
    **{"population": 5000, "uptake": (0.1, 0.4), "trial_cost": (1e5, 300)},
}


def with_categories(frame):
    """Confounded by age, with a device's cost beside the care, and with causes of death."""
    frame = frame.rename(columns={name: f"cost_care_{name[-1]}" for name in COSTS})
    frame = frame[(frame["arm"] == (frame["age"] > 60)) | (frame.index % 3 > 0)]
    frame = frame.assign(cost_device=900.0 * frame["arm"], died=frame["died"] * (1 + frame.index % 2))
    return frame, {"cost_parts": [name for name in frame if name.startswith("cost")], "period": 1, "died": "1,2"}


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """Between them, they have every view."""
    folder, (frame, roles) = tmp_path_factory.mktemp("first"), with_categories(trial(900))
    save_results(quick(trial(seed=1), tailor=["age"]), folder, report=False)
    graded = frame.assign(marker=frame["marker"] + np.sin(frame["age"]), score=frame["marker"] + np.cos(frame["age"]))
    analyses = [
        quick(graded, ASKED | {"own_rule": "age > 50", "saved_rule": folder / "rule.json"}, **roles),
        quick(
            with_progression(three_arms()),
            ASKED | BY_PROGRESSION | {"inputs": {"cost": (50_000, 50_000)}} | {"extrapolate": "weibull", "horizon": 7},
            arms="all",
            **PROGRESSION,
        ),
        analyze(review_trial(900, np.random.default_rng(0)).cohort(), Settings(**QUICK | {"folds": 3}), lazy=True),
    ]
    cheaper = ("Cheaper", Settings(**QUICK | {"wtp": 20_000, "folds": 3}))
    contents = Contents(budget=Budget(5000, share=0.3), compare_methods=True, scenarios=(cheaper,))
    gathered = [report.gather(findings_of(each), DataFiles(frame), contents) for each in analyses]
    return [
        (analysis, panels, report.as_tables(findings_of(analysis), panels))
        for analysis, panels in zip(analyses, gathered, strict=True)
    ]


def figures_in(cells):
    """Each figure shown, and how far rounding to its last significant digit could have moved it."""
    for cell in map(str, cells):
        for sign, digits, scale in FIGURE.findall(OF_A_COUNT.sub(r"\1", cell).replace("\u00a0", " ")):
            value = Decimal(digits.replace(",", "")).normalize()
            within = 1.001 if scale == "%" else 0.51 * 10.0 ** value.as_tuple().exponent  # percentages add up to 100
            yield float(value) * (-1 if sign else 1) * SCALES[scale], within * SCALES[scale]


def numbers(table):
    return table.select_dtypes("number").to_numpy(float, na_value=np.nan)


def drawn(figure):
    """The same for what its marks stand for, on whichever axis they are, and for any figures written on them."""
    for trace in figure.data:
        for axis in ("x", "y", "z"):
            values = pd.to_numeric(pd.Series(np.ravel(getattr(trace, axis, None)), dtype=object), errors="coerce")
            yield from ((value, 1e-9 * abs(value)) for value in values.dropna())
        yield from figures_in(np.ravel(trace.text))


@pytest.mark.parametrize("name", [name for name in views.NAMED if name in table_names()])
def test_the_saved_table_is_the_table_that_was_shown(reports, name):
    shown = [(panel, tables) for _, panels, tables in reports for panel in panels if panel.name == name]
    shown = [(panel, tables[name]) for panel, tables in shown if panel.table is not None or panel.data is not None]
    assert shown
    for panel, saved in shown:
        if panel.table is not None and panel.data.equals(panel.table):
            continue
        if panel.table is None:  # then a whole column is on the figure
            (marks, within), values = np.transpose(list(drawn(panel.figure))), numbers(panel.data)
            is_drawn = (np.abs(values[..., None] - marks) <= within).any(axis=-1) | np.isnan(values)
            assert (is_drawn.all(axis=0) & np.nan_to_num(values).any(axis=0)).any()
            continue
        results = panel.table.set_index(panel.table.columns[0])
        results = results.loc["Advice in this scenario":] if name == "scenarios" else results  # after their settings
        results = results.drop(columns=["Advice", "Group"], errors="ignore")  # criteria in words
        rows_met = np.zeros(len(saved), dtype=bool)
        for value, within in figures_in(results.to_numpy().ravel()):
            met = (np.abs(numbers(saved) - value) <= within).any(axis=1)
            assert met.any(), (value, panel.table.to_string())
            rows_met |= met
        has_figures = ~np.isnan(numbers(saved)).all(axis=1)
        assert rows_met[has_figures].all() or panel.figure is not None


def test_a_bar_spans_a_gain_that_peaks_between_its_ends():
    rows = [{"value": value, "advice_gain": gain} for value, gain in ((5, 3200), (18, 6900), (30, 5600))]
    assert [row["value"] for row in tornado._extremes(rows)] == [5, 18]


def test_every_view_is_in_a_section_that_the_report_shows():
    assert {view.section for view in views.VIEWS} <= {views.ADVICE, *report._HEADINGS}


def test_an_options_figure_is_the_same_in_every_table_that_names_it(reports):
    for analysis, _, tables in reports:
        options, compared = analysis.options().set_index("option"), set()
        for name, table in tables.items():
            key = next((column for column in ("option", "strategy") if column in table), None)
            if key is None or name.startswith("budget_impact") or name == "strategies":  # totals; the study's own
                continue
            table = table.query("wtp == 50_000") if "wtp" in table else table
            table = table.query("whose == 'Yours'") if "whose" in table else table
            both = table[table[key].isin(options.index)].set_index(key)
            for column in both.select_dtypes("number").columns.intersection(options.columns):
                np.testing.assert_allclose(both[column], options.loc[both.index, column], err_msg=f"{name} {column}")
                compared.add(name)
        assert {"acceptability", "thresholds", "target" if analysis.settings.target_means else "options"} <= compared


def test_the_recommendation_is_the_advised_option_and_there_is_one_evpi(reports):
    for analysis, _, tables in reports:
        summary = analysis.summary()
        said, [option] = summary["recommendation"], (each for each in summary["options"].values() if each["advised"])
        assert said["expected_gain"] == option["gain"]
        assert all(said[name] == option[name] for name in ("treated_share", "probability", "held_out_gain"))
        here = {name: table.query("wtp == 50_000") if "wtp" in table else table for name, table in tables.items()}
        values = pd.concat([table.filter(like="evpi") for table in here.values()]).dropna()
        np.testing.assert_allclose(values, summary["further_trial"]["evpi"])
        np.testing.assert_allclose(tables["acceptability"].groupby("wtp")["probability"].sum(), 1)


def test_where_the_advice_is_one_arm_the_report_leaves_out_tailoring(tmp_path):
    on_tailoring = ("Who benefits", "The criteria, to print", "importance", "Decision map", "Gain from tailoring")
    for rule_cost, tailors in ((0, True), (1e6, False)):
        save_results(quick(trial(), {"rule_cost": rule_cost}), tmp_path)
        headings = " ".join(re.findall(r"<(?:h2|h3|summary)>(.*?)<", (tmp_path / "report.html").read_text("utf-8")))
        assert [each in headings for each in on_tailoring] == [tailors] * len(on_tailoring)
        assert (tmp_path / "tables/importance.csv").exists() == tailors
        assert "Bootstrapped mean NMB" in headings


def test_an_earlier_releases_tables_do_not_outlast_a_new_run(tmp_path):
    (tmp_path / "tables").mkdir()
    for name in ("increments", "my own"):
        (tmp_path / f"tables/{name}.csv").write_text("icer\n1\n")
    save_results(quick(trial()), tmp_path, report=False)
    assert [file.name for file in (tmp_path / "tables").iterdir()] == ["my own.csv"]
