"""Stacked: a blend of the outcome models, a fine forest, a cautious forest and a constant."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ceitr_core.common import Array
from ceitr_core.rules.benefits import net_benefits
from ceitr_core.rules.examples import Examples
from ceitr_core.rules.focus import focused_forest
from ceitr_core.rules.growing import Growth
from ceitr_core.rules.rule import ModelPrediction, Rule
from ceitr_core.rules.trees import Trees
from ceitr_core.rules.tuning import candidates, unseen_contrasts
from ceitr_core.scores.design import arm_coding

_PRIOR = np.array([0.3, 0.7, 0.0, 0.0])  # models, fine forest, cautious forest, constant
_PRIOR_PATIENTS = 5.0  # the prior decides only between members that predict alike


def blend(predictions: Array, target: Array) -> Array:
    """Least-squares weights for the columns of `predictions`, non-negative and summing to one."""
    scale, heavy, pull = target.std() or 1.0, 1e4, np.sqrt(_PRIOR_PATIENTS)
    rows = np.vstack([predictions / scale, pull * np.eye(len(_PRIOR)), np.full(len(_PRIOR), heavy)])
    weights = nnls(rows, np.concatenate([target / scale, pull * _PRIOR, [heavy]]))[0]
    return weights / weights.sum()


def _growths(examples: Examples) -> tuple[Growth, Growth]:
    fine = candidates(*examples.values.shape)[0]
    # Large leaves, but no test to pass: it finds interactions that show in no covariate alone.
    return fine, replace(fine, min_leaf=15 * fine.min_leaf, alpha=1.0)


def stacked_rule(
    examples: Examples,
    model: ModelPrediction,
    model_unseen: Array | None,
    trees: int,
    rng: np.random.Generator,
    weights: tuple[float, ...] | None = None,
) -> Rule:
    """Unless `weights` are given, they are fitted to each member's predictions for patients that it did not see.

    `model_unseen` holds those of the outcome models.
    """
    forests = [focused_forest(examples, max(1, trees // 2), rng, growth) for growth in _growths(examples)]
    members: list[Trees | ModelPrediction] = [
        model,
        *(forest for forest, _ in forests),
        Trees.constant(examples.mean_contrasts),
    ]

    def to_fit(contrasts: Array) -> Array:
        """Net benefits as differences between arms that favour none as the reference. For two arms, W."""
        differences = 2 * net_benefits(contrasts, examples.wtp) @ arm_coding(examples.arms)
        return (np.sqrt(examples.weights)[:, None] * differences).ravel()

    if weights is None:
        assert model_unseen is not None
        unseen = [model_unseen, *(unseen_contrasts(examples, *forest, [1.0])[0] for forest in forests)]
        unseen.append(np.broadcast_to(examples.mean_contrasts, examples.contrasts.shape))
        weights = tuple(blend(np.column_stack([to_fit(each) for each in unseen]), to_fit(examples.contrasts)).tolist())
    used = [k for k, weight in enumerate(weights) if weight > 1e-6]
    return Rule(examples.wtp, tuple(members[k] for k in used), tuple(weights[k] for k in used), weights)
