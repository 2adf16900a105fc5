"""The Python interface, as a notebook uses it."""

import doctest
import inspect
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import ceitr_core
from ceitr_core import Analysis, InputError
from ceitr_core.reporting.notebook import FIGURES
from tests.helpers import BY_PROGRESSION, PROGRESSION, ROOT, quick, three_arms, trial, with_progression


@pytest.mark.parametrize("name", [name for name in ceitr_core.__all__ if name != "__version__"])
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    public, shared = getattr(ceitr_core, name), {}
    methods = [method for key, method in vars(public).items() if public is Analysis and not key.startswith("_")]
    for documented in (public, *methods):  # a method's example may use what its class's made
        example = doctest.DocTestParser().get_doctest(inspect.getdoc(documented), shared, documented.__name__, None, 0)
        result = doctest.DocTestRunner().run(example, clear_globs=False)
        assert (result.attempted > 0, result.failed) == (True, 0)
        shared = example.globs


@pytest.fixture(scope="module", params=[2, 3])
def analysis(request):
    settings = {"extrapolate": "weibull", "horizon": 8, "waning": (4, 4), "population": 100, "uptake": 0.5}
    frame = with_progression(trial(600) if request.param == 2 else three_arms())
    return quick(frame, settings | BY_PROGRESSION, arms="all", **PROGRESSION)


@pytest.mark.parametrize("name", FIGURES)
def test_every_figure_draws_and_is_documented(analysis, name):
    figure = analysis.plot(name)
    assert figure.data
    assert figure.layout.title.text
    assert f"`{name}`" in (ROOT / "docs/reference.md").read_text("utf-8")


def test_a_wrong_figure_or_option_is_told_the_right_ones(analysis):
    with pytest.raises(InputError, match="Choose from who, groups, plane"):
        analysis.plot("plain")
    with pytest.raises(InputError, match="It takes 'covariate'"):
        analysis.plot("subgroups", by="age")
    with pytest.raises(InputError, match="'age', 'marker', 'region'"):
        analysis.plot("decision_map", up="height")


def test_the_tables_agree_with_the_summary_and_are_copies(analysis):
    summary = analysis.summary()
    for table in (analysis.importance(), analysis.strategies(), analysis.subgroups("age"), analysis.sweep()):
        table.iloc[:, 1] = table.iloc[::-1, 1].to_numpy()
    assert analysis.summary() == summary
    means = analysis.strategies().set_index("strategy")["nmb"].to_dict()
    assert means == {key: value["estimate"] for key, value in summary["full_rule"]["mean_nmb"].items()}
    assert analysis.sweep().query("wtp == 50_000").set_index("strategy")["nmb"].to_dict() == pytest.approx(means)


@pytest.mark.parametrize("kind", ["int64", "Int32", "float64", "string", "object"])
def test_ids_come_back_in_their_own_type(kind):
    frame = trial().sample(frac=1, random_state=0, ignore_index=True)
    frame["id"] = frame["id"].astype(kind) if kind in ("string", "object") else frame["id"].astype(int).astype(kind)
    analysis = quick(frame)
    for table in (analysis.patients(), analysis.predict(frame)):
        pd.testing.assert_series_equal(table["id"], frame["id"])


def test_a_notebook_shows_the_headline_and_no_tag_of_the_users():
    shown = quick(three_arms().replace({"A": "<b>A"}), arms="all")._repr_html_()
    assert "At $50,000 per life-year over 4 years, give" in shown
    assert "<b>" not in shown


def test_analyses_that_overlap_never_lift_the_limit_on_library_threads():
    script = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from tests.helpers import BY_PROGRESSION, PROGRESSION, with_progression
from tests.helpers import quick, trial
list(ThreadPoolExecutor(2).map(lambda size: quick(trial(size)), [100, 400]))
print({each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"})
"""
    threads = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=threads, text=True).strip() == "{1}"
