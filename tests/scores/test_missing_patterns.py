"""However a trial's few blanks fall, they never outweigh the patients who were recorded."""

import numpy as np
import pandas as pd
import pytest

from ceitr_core import Settings, load_cohort
from ceitr_core.evaluation.estimates import intervals
from ceitr_core.fitting.resampling import Bootstrap
from ceitr_core.fitting.scoring import ScoreInputs, score_held_out
from simulators.untidy import COSTS, UTILITIES, quarterly_visits
from tests.helpers import case, codes, findings, increments

SIZES = (60, 100, 160, 250, 400)
MARKERS = [f"marker_{letter}" for letter in "abcdef"]


def totals(patients, rng):
    health, arm = rng.normal(size=patients), rng.permutation(patients) % 2
    markers = {name: 250 + 60 * health + rng.normal(0, 15, patients) for name in MARKERS}
    frame = pd.DataFrame({"arm": arm, "age": rng.normal(60, 10, patients).round(), "region": "North", **markers})
    frame.loc[rng.random(patients) < 0.4, "region"] = "South"
    cost, qaly = rng.gamma(8, 250, patients) + 600 * arm, 0.7 + 0.06 * arm + 0.04 * health
    return frame.assign(cost=cost.round(), qaly=(qaly + rng.normal(0, 0.09, patients)).round(3))


def a_few(frame, rng):
    """From 2 patients to just under 10%; half of the time, all but one of them in the same arm."""
    count = rng.integers(2, max(3, int(0.099 * len(frame)) + 1))
    if rng.random() < 0.5:
        return rng.choice(len(frame), count, replace=False)
    return np.append(*(rng.choice(np.flatnonzero(frame["arm"] == k), n, False) for k, n in enumerate((1, count - 1))))


def most_of(rows, rng):
    """All but one or two, who are then the only ones left to speak for them."""
    return rng.permutation(rows)[min(rng.integers(1, 3), len(rows) - 1) :]


def missed_baseline(patients, rng):
    frame = totals(patients, rng)
    frame.loc[rows := a_few(frame, rng), MARKERS[: rng.integers(1, 7)]] = np.nan
    frame.loc[most_of(rows, rng), ["qaly", "cost"][: rng.integers(1, 3)]] = np.nan
    return frame


def only_baseline(patients, rng):
    frame = totals(patients, rng)
    frame.loc[a_few(frame, rng), MARKERS[: rng.integers(1, 7)]] = np.nan
    return frame


def rare_level(patients, rng):
    frame = totals(patients, rng)
    frame.loc[rows := a_few(frame, rng), "region"] = "Islands"
    frame.loc[most_of(rows, rng), ["qaly", "cost"]] = np.nan
    return frame


def the_oldest(patients, rng):
    frame = totals(patients, rng)
    frame.loc[most_of(frame["age"].nlargest(len(a_few(frame, rng))).index, rng), "qaly"] = np.nan
    return frame


def scattered(patients, rng):
    frame = totals(patients, rng)
    for row in a_few(frame, rng):
        frame.loc[row, rng.choice([*MARKERS, "age", "region", "cost", "qaly"], rng.integers(1, 5), False)] = np.nan
    return frame


def visits(patients, rng, blank):
    frame = quarterly_visits(patients, rng).frame.astype({"age": float})
    frame.loc[rows := a_few(frame, rng), ["age", "severity", UTILITIES[0]][: rng.integers(1, 4)]] = np.nan
    visit = rng.integers(3)
    frame.loc[most_of(rows, rng), [*UTILITIES[1:][blank(visit)], *COSTS[blank(visit)]]] = np.nan
    return frame


def dropout(patients, rng):
    return visits(patients, rng, lambda visit: slice(visit, None))


def gap(patients, rng):
    return visits(patients, rng, lambda visit: slice(visit, visit + 1))


def censored(patients, rng):
    frame = totals(patients, rng).assign(years=1.0, died=0)
    frame.loc[rows := a_few(frame, rng), MARKERS[: rng.integers(1, 7)]] = np.nan
    lost = most_of(rows, rng)
    frame.loc[lost, "years"] = rng.uniform(0.05, 0.9, len(lost))
    frame.loc[lost, ["qaly", "cost"]] = np.nan
    return frame.rename(columns={"qaly": "qaly_year_1", "cost": "cost_year_1"})


PATTERNS = (missed_baseline, only_baseline, rare_level, the_oldest, scattered, dropout, gap, censored)
ONE_PERIOD = {"cost_columns": "cost_year_1", "effect_columns": "qaly_year_1", "period": 1}


def least_squares(frame):
    """The incremental effect and cost among the complete cases, and their standard errors."""
    frame = frame.dropna().rename(columns=lambda name: name.removesuffix("_year_1"))
    if "qaly" not in frame:
        qaly = np.trapezoid(frame[UTILITIES], dx=0.25)
        frame = frame.assign(qaly=qaly, cost=frame[COSTS].sum(axis=1)).drop(columns=["id", *UTILITIES[1:], *COSTS])
    x = pd.get_dummies(frame.drop(columns=["arm", "qaly", "cost"]), drop_first=True).to_numpy(float)
    x, y = np.column_stack([frame["arm"], np.ones(len(x)), x]), frame[["qaly", "cost"]].to_numpy()
    slopes, _, rank, _ = np.linalg.lstsq(x, y)
    variance = ((y - x @ slopes) ** 2).sum(axis=0) / (len(x) - rank)
    return slopes[0], np.sqrt(variance * np.linalg.pinv(x.T @ x)[0, 0])


def against_least_squares(frame, randomised):
    """For the effect and the cost: our distance from it in its standard errors, and our interval's width over its."""
    roles = {"randomised": randomised, "confirm_baseline": "all"} | (ONE_PERIOD if "died" in frame else {})
    cohort, settings = load_cohort(frame, **roles), Settings(jobs=1)
    ours = intervals(
        Bootstrap.of(cohort, settings).means(score_held_out(ScoreInputs.of(cohort, settings)).scores.contrasts[:, 0])
    )
    estimate, error = least_squares(frame)
    return np.abs(ours["estimate"] - estimate) / error, (ours["high"] - ours["low"]) / (3.92 * error)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("patients", SIZES)
def test_under_a_tenth_missing_stays_near_least_squares(pattern, patients):
    for randomised in (False, True):
        rng = np.random.default_rng([PATTERNS.index(pattern), patients, randomised])
        distance, width = against_least_squares(pattern(patients, rng), randomised)
        assert distance.max() < 3
        assert width.max() < 2


def test_seven_patients_with_no_baseline():
    result = findings(case("blank_baseline.csv"), {"folds": 10})
    effect = increments(result)[0]
    assert effect.estimate == pytest.approx(0.059, abs=0.005)
    assert (effect.high - effect.low) / 2 == pytest.approx(0.03, abs=0.006)
    assert not codes(result) & {"outside_observed", "influential_patient"}
