import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ceitr_core.cli import main
from ceitr_core.simulation import study
from ceitr_core.simulation.replicate import BEST_CASE, Plan, run_replicate
from ceitr_core.simulation.scenarios import EXTRA, PAPER, SCENARIOS, select
from ceitr_core.simulation.tables import printed_figures, summarise
from simulators.samples import make_samples
from tests.helpers import ROOT

PLAN = Plan(("CRF-AIPW-P", "Reg-naive"), patients=200, trees=10)


@pytest.mark.parametrize("name", select(["*K-0"]))
def test_the_best_case_matches_the_paper(name):
    drawn = SCENARIOS[name].draw(100_000, np.random.default_rng(0))
    best = drawn.drawn_nmb(SCENARIOS[name].wtp).max(axis=1).mean()
    assert best == pytest.approx(printed_figures().loc[(name, BEST_CASE), "paper_nmb"], abs=3000)


@pytest.mark.parametrize("name", select(["TM-*-50K-*"]))
def test_the_share_censored_is_as_named(name):
    seen = SCENARIOS[name].draw(20_000, np.random.default_rng(0)).wide()
    share = ((seen["died"] == 0) & (seen["follow_up_years"] < 20)).mean()
    assert 100 * share == pytest.approx(int(name.split("-")[-1]), abs=1.2)


@pytest.mark.parametrize("name", [*EXTRA, "TM-small-50K-0", "T-large-100K-0"])
def test_the_stated_truth_is_the_mean_of_the_draws(name):
    drawn = SCENARIOS[name].draw(40_000, np.random.default_rng(0))
    error = drawn.drawn_nmb(50_000) - drawn.expected_nmb(50_000)
    assert (np.abs(error.mean(axis=0)) < 4 * error.std(axis=0) / 200).all()


@pytest.mark.parametrize(
    ("name", "methods"),
    [
        ("TM-small-50K-0", ("CRF-AIPW-P", "CRF-IPW-P", "DT-AIPW-P", "Reg-naive")),
        ("T-large-100K-20", ("CRF-AIPW-P", "DT-AIPW-P")),
    ],
)
def test_the_published_methods_reach_the_papers_accuracies(name, methods):
    """Each is within three standard errors of the printed mean, and half a point for the constants that it omits."""
    plan, replicates = Plan(methods, as_published=True), 10
    rows = [row for index in range(replicates) for row in run_replicate(name, index, plan)]
    found = summarise(pd.DataFrame(rows)).set_index("method").loc[list(methods)]
    allowed = 0.5 + 3 * found["paper_accuracy_sd"] / np.sqrt(replicates)
    assert ((found["accuracy"] - found["paper_accuracy"]).abs() < allowed).all(), found.filter(like="accuracy")


def test_every_printed_figure_is_there():
    assert len(PAPER) == 32
    assert printed_figures().groupby("scenario").size().to_dict() == dict.fromkeys(PAPER, 8)


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    journal, names = tmp_path / "journal.jsonl", ["TM-small-50K-20"]
    whole = study.run_study(names, 3, PLAN, journal, jobs=1)
    journal.write_bytes(journal.read_bytes()[:-50])
    ran, run = [], study.run_replicate
    monkeypatch.setattr(study, "run_replicate", lambda *task: (ran.append(task[1]), run(*task))[1])
    assert study.run_study(names, 3, PLAN, journal, jobs=1).equals(whole)
    assert ran == [2]
    assert whole.query("method == 'Best case'")["nmb"].nunique() == 3


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_and_local_processes_give_identical_results(tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.chdir(tmp_path)
    command = ["simulate", "--scenarios", "T-small-50K-50,u-shape", "--replicates", "2", "--patients", "200"]
    assert main([*command, "--out", "here", "--jobs", "2"]) == 0
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        assert main([*command, "--out", "there", "--dask", cluster.scheduler_address]) == 0
    assert Path("here/replicates.csv").read_text() == Path("there/replicates.csv").read_text()
    assert pd.read_csv("here/summary.csv")["paper_accuracy"].count() == 7
    assert main([*command, "--out", "here", "--seed", "1"]) == 2


def test_the_samples_are_what_the_generator_makes():
    for name, sample in make_samples().items():
        path = ROOT / "sample_data" / name
        pd.testing.assert_frame_equal(
            pd.read_csv(path), pd.read_csv(io.StringIO(sample.to_csv(index=False))), atol=1e-3
        )
        assert path.stat().st_size < 3e6
