"""The forest's speed, and whole analyses'. Needs R's party, the `benchmarks` extra and ../shared/data."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import seconds, show
from ceitr_core import ConditionalForest, Settings, analyze, load_cohort
from ceitr_core.fitting.scoring import working_models
from ceitr_core.simulation.paper import PaperDesign
from ceitr_core.simulation.trials import follow, hypertension

TREES = 100


def forests():
    """Unweighted, because party reads weights as counts."""
    from econml.grf import RegressionForest
    from sklearn.ensemble import RandomForestClassifier

    rng = np.random.default_rng(0)
    drawn = hypertension(10_000, rng)
    x, z = drawn.covariates, drawn.true_benefit(50_000) + rng.normal(0, 100_000, 10_000) > 0
    coded = x.apply(lambda column: pd.factorize(column)[0] if column.dtype == object else column).to_numpy(float)
    with tempfile.TemporaryDirectory() as folder:
        x.assign(z=z.astype(int)).to_csv(file := Path(folder, "data.csv"), index=False)
        printed = subprocess.check_output(["Rscript", Path(__file__).with_name("cforest.R"), file, str(TREES)])
    rows = {"party::cforest, 1 thread": tuple(map(float, printed.split()))}
    shape = {"n_estimators": TREES, "max_depth": 5, "max_features": 5, "random_state": 0}
    for name, model, data in (
        ("CEITR, 1 thread", ConditionalForest(**shape, n_jobs=1), x),
        ("CEITR, 2 threads", ConditionalForest(**shape, n_jobs=2), x),
        ("scikit-learn random forest, 2 threads", RandomForestClassifier(**shape, n_jobs=2), coded),
        ("EconML regression forest, 2 threads", RegressionForest(**shape, n_jobs=2), coded),
    ):
        fit = seconds(lambda model=model, data=data: model.fit(data, z.astype(int)), 5)
        rows[name] = fit, seconds(lambda model=model, data=data: model.predict(data[:1000]), 5)
    table = pd.DataFrame(rows, index=["Fit (ms)", "Predict 1,000 (ms)"]).T.rename_axis("Forest") * 1000
    show(table.assign(**{"Fit, times as fast as party": table["Fit (ms)"].iloc[0] / table["Fit (ms)"]}))


def one_fit():
    cohort = load_cohort(Path(__file__).parents[2] / "shared/data/paper_example.csv")

    def fit():
        scores = working_models(cohort, Settings(horizon=3)).scores(np.arange(len(cohort)))
        benefit, x = np.diff(scores.nmb(100_000))[:, 0], cohort.covariates.values
        return ConditionalForest(50, 10, random_state=0, n_jobs=2).fit(x, benefit > 0, abs(benefit)).predict(x)

    return seconds(fit, 11)


def sized(patients, intervals):
    """17 covariates, of which two modify the effect."""
    rng = np.random.default_rng(0)
    x = hypertension(patients, rng).covariates
    control = 0.5 / intervals * np.exp(0.04 * (x["age"].to_numpy() - 68))
    effect = 0.3 - 0.6 * (x["prior_cvd"] == "Yes") - 0.6 * expit((x["systolic_bp"] - 145) / 5)
    hazard, cost = np.column_stack([control, control * np.exp(effect)]), np.tile([2500.0, 3700], (patients, 1))
    return follow(rng, x, 0.5, hazard, cost, rng.exponential(2 * intervals, patients), horizon=intervals).wide()


def analyses():
    paper = PaperDesign(censored=20).draw(1000, np.random.default_rng(0)).cohort()
    sprint = load_cohort(sized(10_000, 15))
    rows = {
        "One fit on paper_example.csv": one_fit(),
        "Default analysis, 1,000 patients": seconds(lambda: analyze(paper)),
        "10,000 patients, 15 intervals": seconds(lambda: analyze(sprint, Settings(refits=0))),
    }
    show(pd.Series(rows, name="Seconds").rename_axis("Task").to_frame(), 3)


if __name__ == "__main__":
    forests()
    analyses()
