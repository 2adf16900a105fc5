"""The synthetic samples. `python -m simulators.samples sample_data` writes them again."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from ceitr_core.settings import Settings
from ceitr_core.simulation.by_risk import by_risk
from ceitr_core.simulation.paper import PaperDesign
from ceitr_core.simulation.trials import hypertension
from simulators.reviews import review_trial
from simulators.several_arms import four_arms
from simulators.untidy import COSTS, quarterly_visits


def make_samples() -> dict[str, pd.DataFrame]:
    """Each file's name and content."""
    trial = hypertension(3000, np.random.default_rng(Settings.seed), strength=1.6).wide()
    trial["treated"] = np.where(trial["treated"] == 1, "Intensive", "Standard")
    paper = PaperDesign(censored=20).draw(1000, np.random.default_rng(Settings.seed)).long()
    small = quarterly_visits(180, np.random.default_rng(Settings.seed), dropout=True, gaps=0.03, targeted=0.04).frame
    small["arm"] = np.where(small["arm"] == 1, "Intervention", "Usual care")
    arms = four_arms(2000, np.random.default_rng(Settings.seed), strength=1.3).wide()
    prevention = by_risk(3000, np.random.default_rng(Settings.seed)).wide()
    prevention["treated"] = np.where(prevention["treated"] == 1, "Treatment", "Placebo")
    review = review_trial(1600, np.random.default_rng(Settings.seed)).frame
    return {
        "synthetic_review_trial.csv": review.astype(dict.fromkeys(review.filter(regex="cost|response"), "Int64")),
        "synthetic_prevention_trial.csv": _rounded(_by_year(prevention).rename(columns={"treated": "arm"})),
        "synthetic_four_arm_trial.csv": _rounded(_by_year(arms)),
        "synthetic_small_trial.csv": small.astype(dict.fromkeys(COSTS, "Int64")),
        "synthetic_hypertension_trial.csv": _rounded(_by_year(trial).rename(columns={"treated": "arm"})),
        "synthetic_paper_scenario.csv": _rounded(paper),
    }


def _by_year(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda name: name.replace("cost_", "cost_year_"))


def _rounded(frame: pd.DataFrame) -> pd.DataFrame:
    costs = {name: frame[name].round().astype("Int64") for name in frame if name.startswith("cost")}
    # Deaths round up and censorings down, so that neither moves into another interval.
    ticks = frame["follow_up_years"] * 1e4
    years = np.where(frame["died"] == 1, np.ceil(ticks), np.floor(ticks)) / 1e4
    return frame.assign(**costs, follow_up_years=years).round(4)


if __name__ == "__main__":
    for file_name, sample in make_samples().items():
        sample.to_csv(Path(sys.argv[1], file_name), index=False, lineterminator="\n")
