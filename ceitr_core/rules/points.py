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
    target, patients = target - target.mean(), len(target)
    both_left, cross = questions.pair_sums(np.ones((patients, 1)))[..., 0], questions.sums(target[:, None])[:, 0]
    gram = both_left - np.outer(np.diag(both_left), np.diag(both_left)) / patients
    least, untreated = _LEAST_EXPLAINED * target @ target, weighted_nmb[..., below].sum(axis=0).mean()
    choices = dict.fromkeys(tuple(_forwards(gram, cross, questions.features, items, least)) for items in _MOST_CUTS)
    found = []
    for chosen in filter(None, choices):
        left, options = questions.left(chosen), []
        slopes = _logistic(left - left.mean(axis=0), leads)
        for largest in _LARGEST_STEPS:
            points = np.round(slopes / np.abs(slopes).max() * largest)
            scores = (left @ points - np.minimum(points, 0).sum()).astype(np.int64)
            options.append((points, np.mean([_gains(scores, lead).max() for lead in leads.T]) + untreated))
        points, value = max(options, key=lambda option: option[1])
        steps = (
            replace(questions.splits[place], left=max(each, 0), right=max(-each, 0))
            for place, each in zip(chosen, points.astype(int).tolist(), strict=True)
            if each
        )
        found.append((Points(tuple(steps), 0, below, above), float(value)))
    return found


def _forwards(gram: Array, cross: Array, features: Array, items: int, least: float) -> list[int]:
    """Forward selection, by taking each chosen question out of the others (a pivoted Cholesky factorisation)."""
    chosen, cuts, spread = list[int](), np.zeros(features.max() + 1, dtype=np.int64), np.diag(gram)
    left, factor = spread, np.empty((items * _MOST_CUTS[items], len(cross)))
    while True:
        is_open = (cuts < _MOST_CUTS[items]) & ((cuts > 0) | (np.count_nonzero(cuts) < items))
        explained = np.divide(cross**2, left, np.zeros(len(cross)), where=is_open[features] & (left > 0.02 * spread))
        best = int((explained >= explained.max() * (1 - 1e-9)).argmax())
        if not explained[best] > least:
            return chosen
        earlier, root = factor[: len(chosen)], np.sqrt(left[best])
        factor[len(chosen)] = own = (gram[best] - earlier[:, best] @ earlier) / root
        left, cross = left - own**2, cross - own * cross[best] / root
        cuts[features[best]] += 1
        chosen.append(best)


def _logistic(columns: Array, leads: Array) -> Array:
    """The slopes for `lead > 0`, with each patient weighted by `|lead|`, which is what a wrong decision loses."""
    x, class_weight = np.vstack([np.ones(len(columns)), columns.T]), np.abs(leads).sum(axis=1)
    share = np.maximum(leads, 0).sum(axis=1) / np.where(class_weight > 0, class_weight, 1.0)
    weight, slopes = class_weight / class_weight.sum(), np.zeros(len(x))
    for _ in range(8):
        fitted = expit(slopes @ x)
        root = x * np.sqrt(weight * fitted * (1 - fitted))
        information = root @ root.T + _RIDGE * np.eye(len(slopes))
        slopes += (step := np.linalg.solve(information, x @ (weight * (share - fitted)) - _RIDGE * slopes))
        if np.abs(step).max() < 0.01 * np.abs(slopes).max():  # the next would be far below the rounding to points
            break
    return slopes[1:]
