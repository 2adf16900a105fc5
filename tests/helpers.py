"""Synthetic cohorts and shortcuts that many tests share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ceitr_core import Settings, analyze, load_cohort
from ceitr_core.api.analysis import findings_of
from ceitr_core.fitting.scoring import working_models
from ceitr_core.policy.options import Options, expected
from ceitr_core.policy.strategies import ARM, FULL, TREAT_ALL, TREAT_NONE, Strategy
from ceitr_core.wording.headline import decision

ROOT = Path(__file__).resolve().parent.parent
QUICK = {"trees": 30, "folds": 5, "bootstrap": 200, "refits": 0, "discount_cost": 0, "discount_effect": 0}
QUICK_OPTIONS = [word for name, value in QUICK.items() for word in (f"--{name.replace('_', '-')}", str(value))]
YEARS = 4
COSTS = [f"cost_year_{year}" for year in range(1, YEARS + 1)]
FOLLOW_UP = {"time": "time", "event": "died", "time_unit": "years"}


def outside(name):
    """A file that other people made, from ../shared/data."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not in ../shared/data")
    return path


def trial(patients=300, seed=0):
    """A wide table, in which treatment helps those with a marker and harms the rest."""
    rng = np.random.default_rng(seed)
    arm, marker, age = rng.integers(2, size=patients), rng.integers(2, size=patients), rng.integers(40, 80, patients)
    death = rng.exponential(4 * np.exp(arm * (4 * marker - 2)))
    time = np.minimum(np.minimum(death, rng.uniform(1, 12, patients)), YEARS)
    frame = pd.DataFrame(
        {
            "id": [f"{number:05}" for number in range(1, patients + 1)],
            "age": age,
            "marker": marker,
            "region": rng.choice(["Nörth", "South", "West"], patients),
            "arm": arm,
            "time": np.ceil(time * 1000) / 1000,
            "died": (death <= time).astype(int),
        }
    )
    for year, name in enumerate(COSTS):
        cost = (rng.gamma(2, 800, patients) + 1000 * arm).round(2)
        frame[name] = np.where(frame["time"] > year, cost, np.nan)
    return frame


def three_arms(patients=900, seed=0):
    """Like `trial`. Arm A suits those with the marker, and B the rest if they are over 60. Otherwise both harm."""
    rng, frame = np.random.default_rng([seed, 3]), trial(patients, seed)
    frame["arm"] = rng.choice(["Usual care", "A", "B"], patients)
    suits = (frame["arm"] == best_of_three(frame)).to_numpy()
    death = rng.exponential(4 * np.exp((frame["arm"] != "Usual care") * (4 * suits - 2)))
    time = np.minimum(np.minimum(death, rng.uniform(1, 12, patients)), YEARS)
    frame = frame.assign(time=np.ceil(time * 1000) / 1000, died=(death <= time).astype(int))
    for year, name in enumerate(COSTS):
        cost = (rng.gamma(2, 800, patients) + frame["arm"].map({"Usual care": 0, "A": 1000, "B": 2000})).round(2)
        frame[name] = cost.where(frame["time"] > year)
    return frame


PROGRESSION = {"progression_time": "pfs", "progression_event": "progressed"}
BY_PROGRESSION = {"state_utilities": (0.8, 0.6)}


def with_progression(frame):
    """Of `trial` or `three_arms`. Every other patient progresses, halfway through their follow-up."""
    return frame.assign(pfs=frame["time"] / (1 + frame.index % 2), progressed=frame.index % 2)


def best_of_three(frame):
    return np.select([frame["marker"] == 1, frame["age"] > 60], ["A", "B"], "Usual care")


def as_long(wide):
    rows = wide.melt([c for c in wide if c not in COSTS], COSTS, "interval_end", "cost")
    rows["interval_end"] = rows["interval_end"].str[-1].astype(int)
    return rows[rows["time"] > rows["interval_end"] - 1].sort_values(["id", "interval_end"], ignore_index=True)


def quick(data, settings=None, reuse=None, **roles):
    cohort = load_cohort(data, **roles) if isinstance(data, pd.DataFrame | Path) else data
    return analyze(cohort, Settings(**QUICK | (settings or {})), reuse=reuse, lazy=True)


def findings(data, settings=None, **roles):
    return findings_of(quick(data, settings, **roles))


def headline_of(data, settings=None, **roles):
    return decision(findings(data, settings, **roles))[0]


def written(frame, path):
    frame.to_csv(path, index=False)
    return path


def scores_of(cohort, **settings):
    """Effect and cost scores under each arm, shape (patients, 4), from models fitted on everyone."""
    scores = working_models(cohort, Settings(**settings)).scores(np.arange(len(cohort)))
    return np.hstack([scores.effect, scores.cost])


def codes(result):
    return {notice.code for notice in result.warnings}


def case(name):
    """A small synthetic file of a kind that people bring."""
    return ROOT / "tests" / "cases" / name


def increments(result):
    """The incremental effect and cost of `findings`, as estimates."""
    return [result.full_rule.comparison.difference(measure, TREAT_ALL, TREAT_NONE) for measure in ("effect", "cost")]


def arm_means(result, measure):
    """Under control, under treatment."""
    return getattr(result.full_rule.comparison, measure)[0, [TREAT_NONE, TREAT_ALL]]


def arms_of(summary):
    """The options that are one arm for everyone, in the arms' order."""
    return {name: option for name, option in summary["options"].items() if option["kind"] == "arm"}


def full_rule_gain(result):
    """The final rule's expected gain over the best single arm."""
    options = expected(result.full_rule.expectation, result.held_out.final_arm)
    return options.difference("nmb", -1, options.best_arm)


def standard_error(estimate):
    return (estimate.high - estimate.low) / 3.92


def made_up(nmb):
    """Options with these NMBs, shape (1 + draws, 3): treating none, treating all, and a rule that treats 60%."""
    shares = {"treat_none": [1.0, 0.0], "treat_all": [0.0, 1.0], "rule": [0.4, 0.6]}
    strategies = (
        Strategy(name, FULL if name == "rule" else ARM, np.zeros(0), np.array(each)) for name, each in shares.items()
    )
    return Options(1.0, tuple(strategies), nmb, np.zeros_like(nmb))
