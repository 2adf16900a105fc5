"""How strong would a confounder that was not measured have to be? (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis.)

A contrast between two strategies is `Σ_a c_a(X) × mean net benefit(a, X)`. A confounder that explains the shares
`R_y` of the outcome's remaining variance and `R_d` of the variance of the weights `c_A / e_A` biases it by at most

    S × √(R_y × R_d / (1 − R_d)),   S² = mean(residual²) × mean(Σ_a c_a² / e_a)

The robustness value is the `R_y = R_d` at which that equals the estimate.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.common import Array
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.results.findings import Findings
from ceitr_core.rules.benefits import under
from ceitr_core.scores.propensity import PROPENSITY_RANGE, log_chances, multinomial
from ceitr_core.scores.shrinkage import maximise

ADVICE_GAIN = "advice_gain"
_MOST_PATIENTS, _MOST_COVARIATES = 10_000, 40


@dataclass(frozen=True, eq=False)
class Confounding:
    """`quantities` and `covariates` are the tables of `Analysis.confounding`."""

    quantities: pd.DataFrame
    covariates: pd.DataFrame


def largest_bias(scale: float, of_outcome: Array | float, of_arm: Array | float) -> Array:
    return scale * np.sqrt(of_outcome * of_arm / (1 - of_arm))


def robustness_value(estimate: float, scale: float) -> float:
    """The root of `R² / (1 − R) = (estimate / S)²`."""
    ratio = (estimate / scale) ** 2 if scale else 0.0
    return float((np.sqrt(ratio**2 + 4 * ratio) - ratio) / 2)


def confounding(findings: Findings) -> Confounding:
    return findings.decision.kept("confounding", lambda: _confounding(findings))


def _confounding(findings: Findings) -> Confounding:
    decision = findings.decision
    held_out, comparison = findings.held_out, findings.study_arms
    cohort, scores, (arm, rival) = held_out.cohort, held_out.scores, comparison.contest
    chances, one_hot = held_out.crossfit.scored.working.clipped(scores.propensity), np.eye(cohort.arm_count)
    residual = comparison.wtp * scores.residuals[:, 0] - scores.residuals[:, 1]
    increment = one_hot[arm] - one_hot[rival]
    contrasts = {"incremental_nmb": (comparison.difference("nmb", arm, rival), increment)}
    if decision.tailors and not decision.reviews:
        gain, given = decision.in_study.lead(decision.leading), findings.arms_by_criteria
        contrasts[ADVICE_GAIN] = gain, one_hot[given] - one_hot[comparison.best_arm]

    # The score less its weighted residual is the prediction; with the plain residual, it stands for the outcome.
    outcome = under(scores.nmb(comparison.wtp), cohort.arm) + residual * (1 - 1 / under(chances, cohort.arm))
    covariates = _measured(held_out, outcome, increment)
    rows = []
    for name, (found, weights) in contrasts.items():
        scale = float(np.sqrt(cohort.mean(residual**2) * cohort.mean((weights**2 / chances).sum(axis=1))))
        nearest = min(abs(found.low or 0), abs(found.high or 0)) * abs(found.sign)
        values = [robustness_value(size, scale) for size in (found.estimate, nearest)]
        rows.append((name, found.estimate, found.low, found.high, scale, *values))
        covariates[f"bias_{name}"] = largest_bias(
            scale, covariates["of_outcome"].to_numpy(), covariates["of_arm"].to_numpy()
        )
    columns = ["quantity", "estimate", "low", "high", "scale", "robustness", "robustness_of_interval"]
    strongest_first = covariates.sort_values("bias_incremental_nmb", ascending=False, kind="stable", ignore_index=True)
    return Confounding(pd.DataFrame(rows, columns=columns), strongest_first)


def _measured(held_out: HeldOut, outcome: Array, contrast: Array) -> pd.DataFrame:
    """`R_y` and `R_d` of a confounder as strong as each covariate, from plain regressions with and without it."""
    cohort, predictors = held_out.cohort, held_out.crossfit.scored.working.predictors
    rows, plain = slice(None, None, -(-len(cohort) // _MOST_PATIENTS)), ~predictors.design.is_square
    x, source = predictors.matrix[rows][:, plain], predictors.design.source[plain]
    arm, weight, y = cohort.arm[rows], cohort.weights[rows], outcome[rows]

    def variances(kept: Array) -> tuple[float, float]:
        """Of the outcome about its regression, and of the weights."""
        columns = np.sqrt(weight)[:, None] * np.hstack([np.eye(cohort.arm_count)[arm], x[:, kept]])
        left = np.sqrt(weight) * y - columns @ np.linalg.lstsq(columns, np.sqrt(weight) * y)[0]
        with_level, others = np.column_stack([np.ones(len(x)), x[:, kept]]), cohort.arm_count - 1
        penalty = np.tile(np.append(1e-4, np.ones(kept.sum())), others)  # a standard normal prior on each slope
        beta = maximise(multinomial(with_level, arm, cohort.arm_count, weight), np.zeros(len(penalty)), penalty)[0]
        chances = np.exp(log_chances(with_level, beta))
        spread = np.average((contrast**2 / chances.clip(*PROPENSITY_RANGE)).sum(axis=1), weights=weight)
        return float(left @ left / max(len(y) - columns.shape[1], 1)), float(spread)

    found = []
    if len(source):
        with_all = variances(source >= 0)
        for index in np.unique(source)[:_MOST_COVARIATES]:
            without = variances(source != index)
            of_outcome, of_arm = without[0] / (with_all[0] or np.inf) - 1, 1 - without[1] / with_all[1]
            found.append((cohort.covariates.names[index], min(max(of_outcome, 0.0), 1.0), max(of_arm, 0.0)))
    return pd.DataFrame(found, columns=["covariate", "of_outcome", "of_arm"]).astype(
        {"of_outcome": float, "of_arm": float}
    )
