"""Every page, the report, summary.json, the draws and `ceitr apply` tell of one option, with the same figures."""

import html
import io
import json
import re

import numpy as np
import pandas as pd
import pytest

from ceitr_core.api.analysis import findings_of
from ceitr_core.cli import main
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.reporting.output_files import basic_files
from ceitr_core.wording.formats import Units, percent
from ceitr_ui.navigation import PAGES
from ceitr_ui.samples import PAPER, SAMPLES
from ceitr_ui.session import Source
from tests.app.headless import change, go, press, run_every_section, said, start, state, table_with, unescaped
from tests.helpers import ROOT

MONEY = Units("$", "")
WTPS_AND_PRICES = [(50_000, 0), (20_000, 3000), (8000, -1500)]


def dollars(cell):
    return float(re.sub(r"[$,]", "", cell.split(" (")[0]).replace("−", "-"))


@pytest.mark.parametrize("sample", SAMPLES)
def test_one_decision_is_told_everywhere(sample, tmp_path):
    """The pages and the report take long, so each sample has them checked at one of the settings, in turn."""
    app, advised = start(Source.sample(sample), trees=10, folds=3, refits=2), set()
    for page in (page for page in PAGES if page != "report"):
        run_every_section(go(app, page), page)
    for turn, (wtp, price) in enumerate(WTPS_AND_PRICES):
        work = state(app)
        work.set(wtp=wtp, extra_cost={work.latest.cohort.arm_labels[1]: price} if price else ())
        files = basic_files(findings_of(state(go(app, "report")).latest))
        summary = json.loads(files["summary.json"])
        [(name, option)] = [(name, each) for name, each in summary["options"].items() if each["advised"]]
        assert name == summary["recommendation"]["strategy"]
        advised.add((name, option["treated_share"]))
        check_apply(files, sample, option, tmp_path)
        if turn == list(SAMPLES).index(sample) % len(WTPS_AND_PRICES):
            run_every_section(app, "report")
            assert work.last("basic").latest[1] == files
            files |= work.last("report").latest[1][0]
            sentences = check_pages(app, option, summary["groups"], check_draws(files, summary, wtp))
            check_report(files, name, option, sentences)
    assert len(advised) > 1


def test_the_criteria_stay_as_the_wtp_and_the_price_move_until_they_are_rewritten():
    app = go(start(Source.sample(PAPER), trees=10, folds=3), "decision")

    def criteria():
        return findings_of(state(app).latest).decision.written.criteria

    first = criteria()
    for label, value in (("Willingness to pay", 55_000.0), ("Extra cost, once", 900.0), ("Extra cost a year", 50.0)):
        assert "the criteria keep" not in said(change(app, label, value).markdown)
        assert criteria() == first
    assert "the criteria keep none" in said(change(app, "Willingness to pay", 20_000.0).markdown)
    assert criteria() == first
    assert "gives up health to save money" in said(press(app, "Rewrite the criteria").header)
    assert "the criteria keep" not in said(app.markdown)
    assert state(app).settings.written_at == (("extra_cost", 900), ("extra_cost_per_year", 50))
    change(change(app, "Most conditions", 2), "Rule out", ["X1"])
    assert findings_of(state(app).latest).decision.written.asks == ["X2"]


def check_draws(files, summary, wtp):
    """The means, the CEAC and the EVPI, from psa/ alone."""
    cost, effect = (pd.read_csv(io.BytesIO(files[f"psa/{name}.csv"])) for name in ("cost", "effect"))
    for name, option in summary["options"].items():
        assert [cost[name].mean(), effect[name].mean()] == pytest.approx(
            [option["cost"]["estimate"], option["effect"]["estimate"]]
        )
    curves = pd.read_csv(io.BytesIO(files["tables/acceptability.csv"])).query("wtp == @wtp").set_index("option")
    nmb, evpi = wtp * effect - cost, curves["evpi"].iloc[0]
    chances = nmb.idxmax(axis=1).value_counts(normalize=True).reindex(nmb.columns, fill_value=0).to_dict()
    assert curves["probability"].to_dict() == pytest.approx(chances)
    assert {name: each["probability"] for name, each in summary["options"].items()} == pytest.approx(chances)
    assert evpi == pytest.approx(nmb.max(axis=1).mean() - nmb.mean().max(), abs=1e-6)
    assert nmb.mean()[curves["best"]].item() == pytest.approx(nmb.mean().max())
    assert summary["further_trial"]["evpi"] == pytest.approx(evpi, abs=1e-6)
    return evpi


def check_pages(app, option, groups, evpi):
    """Returns the sentences that the report must have too."""
    gain = MONEY.parts(Estimate(**option["gain"]))[0]
    table = table_with(go(app, "decision"), "Net health benefit")
    row = table[table["Option"].str.endswith("(advised)")].iloc[0]
    assert (
        sum(int(cell.strip("%")) if cell[0].isdigit() else 100 * (cell[0] == ">") for cell in table.iloc[:, -1]) == 100
    )
    treated, *stopped = row.filter(like="Treated").item().split()
    assert treated == percent(option["treated_share"])
    assert stopped == ([f"({percent(option['stopped_share'])})"] if option["kind"] == "review" else [])
    assert [dollars(row["NMB"]), dollars(row["Cost"])] == [round(option[each]["estimate"]) for each in ("nmb", "cost")]
    assert f"**{gain}**" in said(app.markdown)
    sentences = [said(app.header)]

    change(go(app, "willingness_to_pay"), "Willingness to pay section", "Over a range")
    ceac, information = [unescaped(each.value) for each in app.main.markdown if each.value.startswith("At ")][:2]
    assert f"is the best option with a probability of {row['Probability best']}." in ceac
    bound, amount = re.search(r"worth (about |under |)\$([\d,.]*\d)", information).groups()
    assert evpi < dollars(amount) if bound == "under " else dollars(amount) == pytest.approx(evpi, rel=0.5)
    first = table_with(change(app, "Willingness to pay section", "Price"), "Paid once")
    highest = [each["highest_price"] for group in groups for each in group["arms"].values()]
    first = first[~first["Group"].isin(["Start, then review", "Start, and never stop"])]
    shown = first["Paid once"][(first["Group"] != "Everyone") | (len(groups) == 1)].map(dollars)
    assert sorted(shown) == pytest.approx(sorted(highest), rel=0.02, abs=600)
    sentences += [ceac, unescaped(next(each.value for each in app.main.markdown if each.value.startswith("Given to")))]
    change(change(app, "Willingness to pay section", "Budget"), "At most (% of patients)", 100)
    change(app, "Eligible patients", 10_000)
    bought = table_with(app, "Held-out check").iloc[0]
    assert bought["Treated"] == treated
    assert bought["Incremental NMB"] == MONEY.cell(
        Estimate(*(1e4 * each for each in option["incremental_nmb"].values()))
    )

    change(go(app, "sensitivity"), "Sensitivity section", "Sensitivity analysis")
    bars = json.loads(app.get("plotly_chart")[0].proto.spec)["data"][0]
    assert bars["base"] == pytest.approx(option["gain"]["estimate"])
    change(go(app, "who_benefits"), "Who benefits section", "New patients")
    assert ("the same for every patient" in said(app.markdown)) == (option["kind"] == "arm")
    return sentences


def check_report(files, name, option, sentences):
    paper = html.unescape(files["report.html"].decode().partition("<body>")[2].partition("</main>")[0])
    for sentence in sentences:
        assert sentence in paper.replace("\u2060", "")
    row = pd.read_csv(io.BytesIO(files["tables/options.csv"])).query("advised").iloc[0]
    assert (row["option"], row["nmb"]) == (name, pytest.approx(option["nmb"]["estimate"]))
    base = pd.read_csv(io.BytesIO(files["tables/tornado.csv"])).iloc[0]
    assert base["advice_gain"] == pytest.approx(option["gain"]["estimate"])


def check_apply(files, sample, option, folder):
    (folder / "rule.json").write_bytes(files["rule.json"])
    data = ROOT / "sample_data" / SAMPLES[sample]
    assert main(["apply", str(folder / "rule.json"), str(data), "--out", str(folder / "new.csv")]) == 0
    applied, studied = pd.read_csv(folder / "new.csv"), pd.read_csv(io.BytesIO(files["patients.csv"]))
    assert applied[["id", "advice"]].equals(studied[["id", "advice"]])
    assert np.mean(applied["advice"] > 0) == pytest.approx(option["treated_share"])
