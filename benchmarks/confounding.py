"""Our bounds on hidden confounding beside DoubleML's, on the same cohort. Needs the `benchmarks` extra."""

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold

from benchmarks.common import show
from ceitr_core import Settings, analyze, load_cohort
from ceitr_core.sensitivity.confounding import largest_bias
from simulators.confounded import confounded

COVARIATES = ["x1", "x2", "x3"]


def ours(frame):
    analysis = analyze(load_cohort(frame, covariates=COVARIATES), Settings(wtp=1, trees=20), lazy=True)
    found = analysis.confounding().iloc[0]
    like = analysis.confounding(by_covariate=True).set_index("covariate").loc["x1"]
    return (
        found["estimate"],
        found["robustness"],
        largest_bias(found["scale"], 0.05, 0.05),
        like["of_outcome"],
        like["of_arm"],
    )


def theirs(frame):
    model = DoubleMLIRM(DoubleMLData(frame, "qaly", "arm", COVARIATES), LinearRegression(), LogisticRegression())
    model.set_sample_splitting(list(KFold(5).split(frame))).fit().sensitivity_analysis(cf_y=0.05, cf_d=0.05)
    bounds, like = model.sensitivity_params, model.sensitivity_benchmark(["x1"]).iloc[0]
    # DoubleML gives a benchmark's strength on the arm as odds.
    return (
        model.coef[0],
        bounds["rv"][0],
        model.coef[0] - bounds["theta"]["lower"][0],
        like["cf_y"],
        like["cf_d"] / (1 + like["cf_d"]),
    )


if __name__ == "__main__":
    cohort = confounded(5000, np.random.default_rng(0))
    columns = ["Estimate", "Robustness value", "Bias at 5%", "x1: of the outcome", "x1: of the arm"]
    show(pd.DataFrame([ours(cohort), theirs(cohort)], pd.Index(["CEITR", "DoubleML"], name="By"), columns), 3)
