"""The rules that one set of training patients gives, at every willingness to pay."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ceitr_core.cache import Cache
from ceitr_core.common import Array
from ceitr_core.fitting.training import Trainer, Training
from ceitr_core.parallel import Stream, generator
from ceitr_core.rules.forest_wtps import ForestWtps
from ceitr_core.rules.rule import Rule, blended

_KEPT = 14


@dataclass(frozen=True, eq=False)
class Family:
    """Each forest is grown when it is first needed, and serves a range of willingness to pay (`rules/anchors.py`).

    The decision tree and the paper's own forest are pruned or stopped for one value, so they are grown at that value.

    Attributes:
        watched: The patients to predict for.
        draw: The stream and the number that tell this family's random choices from those of the others.
        guide: A family for similar data, whose anchors and tuning this one takes in place of finding its own.
    """

    trainer: Trainer
    training: Training
    trees: int
    watched: Array
    draw: tuple[Stream, int]
    guide: "Family | None" = None
    _grown: Cache = field(default_factory=lambda: Cache(_KEPT))

    @cached_property
    def anchors(self) -> ForestWtps:
        return self.guide.anchors if self.guide else ForestWtps.of(self.training.contrasts)

    def at(self, wtp: float) -> tuple[Rule, Array]:
        """The rule, and its contrasts for the `watched` patients, shape (watched, arms − 1, 2)."""
        grown_at, weights = self.blend([wtp])
        rules = [(self.grown(anchor)[0], weight) for anchor, weight in zip(grown_at, weights[0].tolist(), strict=True)]
        return blended(wtp, rules), self.predictions([wtp])[0]

    def predictions(self, wtps: Sequence[float]) -> Array:
        """The contrasts of `at`, for many values at once: shape (wtps, watched, arms − 1, 2)."""
        grown_at, weights = self.blend(wtps)
        predicted = np.zeros((len(wtps), len(self.watched), *self.training.contrasts.shape[1:]))
        for anchor, weight in zip(grown_at, weights.T, strict=True):
            predicted[weight > 0] += weight[weight > 0, None, None, None] * self.grown(anchor)[1]
        return predicted

    @cached_property
    def sampled(self) -> Array:
        """The training patients whom `out_of_bag` predicts for."""
        return self.training.rows[self.trainer.sampled(len(self.training.rows))]

    def out_of_bag(self, wtp: float) -> Array:
        """The default forest's contrasts for the `sampled` patients, each from the trees that did not see them."""
        grown_at, weights = self.blend([wtp])
        return np.tensordot(weights[0], np.array([self.grown(anchor)[0].out_of_bag for anchor in grown_at]), 1)

    def blend(self, wtps: Sequence[float]) -> tuple[list[float], Array]:
        """The values at which the rules needed are grown, and their weights, shape (wtps, those values)."""
        settings = self.trainer.settings
        if settings.learner == "Reg":
            return [0.0], np.ones((len(wtps), 1))
        if settings.grown_for_one_wtp:
            distinct, which = np.unique(wtps, return_inverse=True)
            return distinct.tolist(), np.eye(len(distinct))[which]
        weights = self.anchors.weights(wtps)
        needed = np.flatnonzero(weights.any(axis=0))
        return [self.anchors.wtps[k] for k in needed], weights[:, needed]

    def grown(self, wtp: float) -> tuple[Rule, Array]:
        """The rule grown at one value, and its contrasts for the `watched` patients."""

        def grow() -> tuple[Rule, Array]:
            settings, (stream, number), trees = self.trainer.settings, self.draw, self.trees
            if not settings.grown_for_one_wtp and settings.learner != "Reg":  # two anchors make one forest
                number, trees = number + 100_000 * self.anchors.wtps.index(wtp), -(-trees // 2)
            tuning = self.guide.grown(wtp)[0].tuning if self.guide else None
            rng = generator(settings.seed, stream, number)
            out_of_bag = self.guide is None
            rule = self.trainer.learn(self.training, wtp, trees, rng, tuning, out_of_bag)
            return rule, rule.contrasts(self.trainer.values[self.watched])

        return self._grown.get(wtp, grow)
