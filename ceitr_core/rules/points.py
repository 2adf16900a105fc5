"""A points score: a few items in bands of round numbers, whole points, and a threshold.

`weighted_nmb` are as in `policy_tree.py`. The items are chosen forwards, by least squares on the predicted
incremental NMB. Their points are rounded from a logistic regression of its sign.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ceitr_core.common import Array
from ceitr_core.rules.questions import Questions, Split, decide

_MOST_CUTS = {2: 8, 3: 6, 4: 5, 5: 4, 6: 4}  # for one item, by the number of items
_LEAST_EXPLAINED = 0.001  # of the variance, for a further cut
_RIDGE = 2e-4  # keeps the slopes finite where the items separate the patients
_LARGEST_STEPS = (2, 3, 4, 5)  # the points that the largest step is tried at


@dataclass(frozen=True)
class Points:
    """Patients who score `threshold` or more get the arm `above`, and the rest get `below`.

    Each of `steps` is one question, with the points for each answer as its leaves.
    """

    steps: tuple[Split, ...]
    threshold: int
    below: int
    above: int

    @property
    def features(self) -> list[int]:
        return list(dict.fromkeys(step.feature for step in self.steps))

    def scores(self, values: Array) -> Array:
        return np.sum([decide(step, values) for step in self.steps], axis=0)

    def item(self, feature: int) -> "Points":
        """The part of the score that comes from one covariate."""
        return replace(self, steps=tuple(step for step in self.steps if step.feature == feature))

    def least(self, values: Array) -> int:
        """The sum of each item's lowest points. Scores are shown less this, so that each item starts from 0."""
        return sum(int(self.item(feature).scores(values).min()) for feature in self.features)

    def decide(self, values: Array) -> Array:
        return np.where(self.scores(values) >= self.threshold, self.above, self.below)

    def with_threshold(self, values: Array, weighted_nmb: Array) -> "Points":
        """The threshold with the highest NMB, by `weighted_nmb` of shape (patients, arms)."""
        gains = _gains(self.scores(values), weighted_nmb[:, self.above] - weighted_nmb[:, self.below])
        return replace(self, threshold=int(gains.argmax()))


def _gains(scores: Array, lead: Array) -> Array:
    """The sum of `lead` over those who reach each threshold, from 0 to one that nobody reaches."""
    return np.append(np.cumsum(np.bincount(scores, lead)[::-1])[::-1], 0.0)


def best_scores(questions: Questions, weighted_nmb: Array) -> list[tuple[Points, float]]:
    """The best score of each number of items, and its NMB. It chooses between the two arms that are most often best."""
    counts = np.bincount(weighted_nmb.argmax(axis=-1).ravel(), minlength=weighted_nmb.shape[-1])
    below, above = sorted(np.argsort(-counts, kind="stable")[:2].tolist())
    leads = weighted_nmb[..., above] - weighted_nmb[..., below]
    if not (questions.splits and leads.std(axis=0).any()):
        return []
    # Squashing makes the fit attend to patients who are near the threshold, where the order matters.
    target = np.tanh(leads / (2 * leads.std(axis=0).mean())).mean(axis=1)
    columns, target = questions.left - questions.left.mean(axis=0), target - target.mean()
    gram, cross, found = columns.T @ columns, columns.T @ target, []
    for items in _MOST_CUTS:
        chosen = _forwards(gram, cross, questions.features, items, _LEAST_EXPLAINED * target @ target)
        if not chosen:
            continue
        slopes, options = _logistic(columns[:, chosen], leads), []
        for largest in _LARGEST_STEPS:
            points = np.round(slopes / np.abs(slopes).max() * largest).astype(np.int64)
            scores = (questions.left[:, chosen] @ points - np.minimum(points, 0).sum()).round().astype(np.int64)
            value = (
                np.mean([_gains(scores, lead).max() for lead in leads.T]) + weighted_nmb[..., below].sum(axis=0).mean()
            )
            steps = (
                replace(questions.splits[place], left=max(each, 0), right=max(-each, 0))
                for place, each in zip(chosen, points.tolist(), strict=True)
                if each
            )
            options.append((Points(tuple(steps), 0, below, above), float(value)))
        found.append(max(options, key=lambda option: option[1]))
    return found


def _forwards(gram: Array, cross: Array, features: Array, items: int, least: float) -> list[int]:
    """Forward selection, by sweeping each chosen question out of the normal equations."""
    chosen, spread = list[int](), np.diag(gram)
    while True:
        cuts = np.bincount(features[chosen], minlength=features.max() + 1)
        allowed = (cuts[features] < _MOST_CUTS[items]) & ((cuts[features] > 0) | (np.count_nonzero(cuts) < items))
        allowed &= np.diag(gram) > 0.02 * spread
        explained = np.divide(cross**2, np.diag(gram), np.zeros(len(cross)), where=allowed)
        best = int((explained >= explained.max() * (1 - 1e-9)).argmax())
        if not explained[best] > least:
            return chosen
        chosen.append(best)
        through = gram[best] / gram[best, best]
        gram, cross = gram - np.outer(through, gram[best]), cross - through * cross[best]


def _logistic(columns: Array, leads: Array) -> Array:
    """The slopes for `lead > 0`, with each patient weighted by `|lead|`, which is what a wrong decision loses."""
    x, weighted_nmb = np.column_stack([np.ones(len(columns)), columns]), np.abs(leads).sum(axis=1)
    share, weight = (
        np.maximum(leads, 0).sum(axis=1) / np.where(weighted_nmb > 0, weighted_nmb, 1.0),
        weighted_nmb / weighted_nmb.sum(),
    )
    slopes = np.zeros(x.shape[1])
    for _ in range(8):
        fitted = expit(x @ slopes)
        information = (x.T * (weight * fitted * (1 - fitted))) @ x + _RIDGE * np.eye(len(slopes))
        slopes += np.linalg.solve(information, x.T @ (weight * (share - fitted)) - _RIDGE * slopes)
    return slopes[1:]
