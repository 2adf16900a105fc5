"""What the constants that were chosen by simulation buy, on the same cohorts with each at other values.

`python -m benchmarks.constants intervals|clear|models|stalled [cohorts]`.
"""

import sys
import zlib
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from benchmarks import advice
from benchmarks.common import covers, replicated, show
from benchmarks.coverage import importance_held
from ceitr_core import Settings
from ceitr_core.benefit import predictor
from ceitr_core.evaluation import expectation, importance
from ceitr_core.fitting import stability
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.scoring import ScoreInputs, score_held_out
from ceitr_core.policy.advice import appraise
from ceitr_core.policy.options import compare, compare_given
from ceitr_core.policy.strategies import RULE
from ceitr_core.results.patients import recommender
from ceitr_core.rules.certainty import CLEAR
from ceitr_core.settings import FOREST, GUIDED
from ceitr_core.simulation import by_risk
from ceitr_core.simulation.paper import PaperDesign
from ceitr_core.simulation.replicate import Plan, Replicate

SEED = 2051  # the intervals use the cohorts of benchmarks.advice
FOR_INTERVALS = [
    *("By risk, 1,000", "By severity, 300", "The paper's scenarios, 1,000"),
    *("U-shaped and confounded, 1,000", "Adverse, 2,000"),
]


def _rng(name, index):
    return np.random.default_rng([SEED, zlib.crc32(name.encode()), index])


def _covered(name, index):
    replicate, found = advice.analysed(name, index)
    held_out, values = found.held_out, replicate.values(replicate.new)
    value, arms = replicate.true_value(held_out.final_rule.arms(values)), replicate.new.expected_nmb(replicate.wtp)
    arms, row = arms.mean(axis=0), {"Trial": name}
    for stretch, wider in ((0, 1), (0.2, 1), (0.2, 1.2)):
        with patch.multiple(expectation, _STRETCH=expectation._STRETCH * stretch / expectation._MISFIT, _WIDER=wider):
            gain = appraise(expectation.Expectation(held_out)).gain
        row[f"Expected gain, stretch {stretch}, spread × {wider}"] = covers(
            gain, value - arms[found.full_rule.comparison.best_arm]
        )
    settings = replace(held_out.settings, method=FOREST, trees=int(held_out.settings.trees))
    forest = HeldOut(held_out.crossfit, settings, held_out.grown_at)  # the guided method's own, with no model
    for rule, own in (("Guided", held_out), ("Forest", forest)):
        with patch.object(stability, "_GROWTH", 0.0):
            widened = {"no noise": compare_given(own, own.arm), "factor 1": compare(own)}
        truth = replicate.true_value(own.final_rule.arms(values))
        for title, options in (widened | {"√(folds − 1)": compare(own)}).items():
            row[f"{rule}: held-out gain, {title}"] = covers(options.gain, truth - arms.max())
            row[f"{rule}: rule's NMB, {title}"] = covers(options.mean("nmb", RULE), truth)
    for factor, floor in ((1, 0), (1, 0.05), (1.1, 0.05)):
        with patch.multiple(importance, _OF_WIDEST=floor, _OWN=factor):
            held = importance_held(importance.importance(held_out), found, replicate, values, _rng(name, index))
        row |= {f"{key}, × {factor}, floor {floor}": held[key] for key in ("Importance", "Importance, top two")}
    return [row]


def intervals(cohorts):
    """The percentage of 95% intervals that held the truth."""
    rows = (
        replicated(_covered, [*FOR_INTERVALS, "No effect, confounded, 1,000"], cohorts).set_index("Trial").astype(float)
    )
    show(100 * rows.groupby("Trial", sort=False).mean().T.assign(All=rows.mean()).sort_index(), 1)


def _calls(name, index):
    replicate, found = advice.analysed(name, index)
    values, rows = found.held_out.crossfit.trainer.values[:300], []
    best = replicate.drawn.expected_nmb(replicate.wtp)[:300].argmax(axis=1)
    for unseen in (0, 1, 1.5):
        with patch.object(expectation, "_UNSEEN", unseen):
            calls = recommender(found).by_full_rule(values)
        is_clear = calls["full_rule_probability"] >= CLEAR
        wrong = is_clear & (calls["full_rule"] != best)
        rows.append({"Trial": name, "Unseen": unseen, "Clear": 100 * is_clear.mean(), "Wrong": 100 * wrong.mean()})
    return rows


def clear(cohorts):
    """The percentage of patients who are called clear, and of those who are wrongly advised."""
    names = ["Two thresholds, 400", "Adverse, 2,000", "By risk, 1,000"]
    means = replicated(_calls, names, cohorts).groupby(["Trial", "Unseen"]).mean()
    show(means.assign(Wrong=100 * means["Wrong"] / means["Clear"]))


SIZES = (100, 300, 1000, 2000, 4000)
FOR_MODELS = {
    "Many die": PaperDesign(censored=50).draw,
    "A quarter die": by_risk.by_risk,
    "Nobody dies, skewed costs": by_risk.by_severity,
}


def _squared_errors(case, index):
    """Of each patient's score for incremental NMB, about their true benefit."""
    (name, patients), row = case, {}
    drawn = FOR_MODELS[name](patients, _rng(f"{name} {patients}", index))
    inputs, truth = ScoreInputs.of(drawn.cohort(), Settings(seed=index)), drawn.true_benefit(50_000)
    for title, needed in (("lines", np.inf), ("rates", 0)):
        with patch.multiple(
            "ceitr_core.scores.aipw", _PATIENTS_FOR_RATES=needed, _PATIENTS_FOR_RATES_IF_MANY_DIE=needed
        ):
            errors = np.diff(score_held_out(inputs, 1).scores.nmb(50_000))[:, 0] - truth
        row[title] = np.mean(errors**2)
    return [{"Trial": name, "Patients": patients} | row]


def models(cohorts):
    """The scores' mean squared error with the survival-and-rate models, over that with the regressions alone."""
    rows = replicated(_squared_errors, [(name, size) for name in FOR_MODELS for size in SIZES], cohorts)
    ratios = (rows["rates"] / rows["lines"]).groupby([rows["Trial"], rows["Patients"]], sort=False)
    show(ratios.agg(lambda ratio: f"{ratio.mean():.3f} ± {ratio.sem():.3f}").unstack())


FOR_STALLED = {
    "By severity, 400": (by_risk.by_severity, 400),
    "The paper's, 100": (PaperDesign(heterogeneity="large").draw, 100),
}


def _taken(name, index):
    (draw, patients), rng, row = FOR_STALLED[name], _rng(name, index), {"Trial": name}
    drawn = draw(patients, rng)
    replicate = Replicate(50_000, index, drawn, drawn.cohort(), draw(5000, rng))
    truth = replicate.new.expected_nmb(replicate.wtp)
    single = truth.mean(axis=0).max()
    for limit in (25, 12, np.inf):  # by the last step, a move under 12 has converged anyway
        with patch.object(predictor, "_STALLED", limit):
            [rule] = replicate.learn(Plan((GUIDED,))).values()
        value = replicate.true_value(rule.arms(replicate.values(replicate.new)))
        row[limit] = 100 * (value - single) / (truth.max(axis=1).mean() - single)
    return [row]


def stalled(cohorts):
    """Among the cohorts that it changes: the points of the attainable gain that another limit would add."""
    rows = replicated(_taken, FOR_STALLED, cohorts).set_index("Trial")
    changes = rows[[12, np.inf]].sub(rows[25], axis=0).set_axis(["Limit 12", "No limit"], axis=1)
    groups = changes.where(changes != 0).groupby("Trial", sort=False)
    show(groups.agg(lambda change: f"{change.mean():.1f} ± {change.sem():.1f} in {change.count()}"))


if __name__ == "__main__":
    part = {each.__name__: each for each in (intervals, clear, models, stalled)}[sys.argv[1]]
    part(int(sys.argv[2]) if sys.argv[2:] else 40)
