"""A trial of 30 days, and a life of decades."""

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, Settings, apply_rule, load_cohort, save_results
from ceitr_core.api.analysis import findings_of
from simulators.short_trials import thirty_days
from tests.helpers import arm_means, codes, findings, quick

FRAME, EXPECTED = thirty_days(3000, np.random.default_rng(0))
BY_TABLE = {"extrapolate": "life-table", "extra_cost": 0, "trees": 4, "folds": 3}
ROLES = {"cost": "", "life_table": "uk"}
FOLLOW_UP = {"time": "follow_up_days", "event": "died", "died": "1"}


@pytest.mark.parametrize(("sex", "published"), [("M", 18.53), ("F", 20.97)])
def test_survivors_have_the_life_tables_own_expectancy(sex, published):
    """The Office for National Statistics prints these for age 65. Too few die here for any curve to be fitted."""
    frame = FRAME[:100].assign(age=65, sex=sex, follow_up_days=30, died=0)
    result = findings(frame, BY_TABLE | {"horizon": 50}, covariates=["shock"], **ROLES | FOLLOW_UP)
    assert arm_means(result, "effect") == pytest.approx([published] * 2, abs=0.06)


def test_a_mortality_ratio_gives_the_known_truth_in_each_kind_of_patient(tmp_path):
    analysis = quick(FRAME, BY_TABLE | {"smr": 2, "extra_cost": 20_000}, **ROLES)
    for row, truth in zip(analysis.options().itertuples(), EXPECTED.mean(axis=0), strict=False):
        assert row.effect_low < truth < row.effect_high
    # Shock kills within the trial, and must not go on shortening the lives of those who survive it.
    model = findings_of(analysis).expectation.drawn.calibrated
    years = pd.DataFrame({"model": model.model.untreated(model.values)[:, 0], "truth": EXPECTED[:, 0]})
    means = years.groupby([FRAME["shock"], FRAME["age"] > 62]).mean()
    np.testing.assert_allclose(means["model"], means["truth"], rtol=0.1)
    assert analysis.tornado().query("input == 'standardised mortality ratio'")["value"].tolist() == [1.3, 3]
    save_results(analysis, tmp_path, report=False)
    with pytest.warns(UserWarning, match="2 times the general population|recorded prices|no reliable gain"):
        applied = apply_rule(tmp_path / "rule.json", FRAME)
    np.testing.assert_allclose(applied["full_rule_benefit"], analysis.patients()["full_rule_benefit"])


def test_each_row_of_the_table_of_fits_is_its_own_run():
    cohort = load_cohort(FRAME[:1000].assign(follow_up_days=lambda frame: 12 * frame["follow_up_days"]), **ROLES)
    settings = BY_TABLE | {"extrapolate": "auto", "extra_cost_per_year": 500, "severity_weight": 1.2, "waning": (1, 2)}
    averaged = quick(cohort, settings)
    rows = averaged.survival_fits().dropna()
    assert rows["distribution"].nunique() >= 6
    for name, own in rows.groupby("distribution"):
        direct = quick(cohort, settings | {"extrapolate": name}, reuse=averaged).options()[:2]
        np.testing.assert_allclose(own[["effect", "cost"]], direct[["effect", "cost"]], rtol=1e-9)


def test_the_cost_of_acute_care_is_not_carried_on_for_life():
    frame = FRAME[:400].assign(cost=lambda f: 100 * f["follow_up_days"])
    with pytest.raises(InputError, match=r"30 days, which says nothing .* --tail-cost"):
        quick(frame, BY_TABLE, life_table="uk")
    free, stated = (findings(frame, BY_TABLE | {"tail_cost": each}, life_table="uk") for each in (0, 900))
    assert "no_later_cost" in codes(free) - codes(stated)
    assert arm_means(free, "cost") == pytest.approx(frame.groupby("arm")["cost"].mean(), rel=0.02)
    later = arm_means(stated, "cost") - arm_means(free, "cost")
    assert later == pytest.approx(900 * arm_means(stated, "effect"), rel=0.01)


def test_what_the_life_table_needs_is_named():
    with pytest.raises(InputError, match="--life-table"):
        quick(FRAME[:200], BY_TABLE | {"horizon": 20}, cost="")
    with pytest.raises(InputError, match=r"--smr .* life-table"):
        Settings(smr=2, extrapolate="weibull")
