"""What is learned from one set of training patients, and what it predicts at any willingness to pay."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.cache import Cache
from ceitr_core.common import Array
from ceitr_core.fitting.forest_weight import FOREST_WEIGHTS, Residuals, coded
from ceitr_core.fitting.forests import Forests
from ceitr_core.fitting.modelling import Calibrated
from ceitr_core.fitting.training import Trainer, Training
from ceitr_core.rules.rule import Rule, blended
from ceitr_core.rules.trees import Trees
from ceitr_core.rules.tuning import unseen_contrasts


@dataclass(frozen=True, eq=False)
class Filled:
    """One of the `Forests`, with the present scores in its leaves. The arrays hold contrasts.

    Attributes:
        predicted: For `Learned.targets`.
        unseen: For `Learned.sampled`. The default forest predicts each by the trees that did not see them.
    """

    rule: Rule
    predicted: Array
    unseen: Array
    learned: "Learned"

    @cached_property
    def apart(self) -> Array:
        """`unseen` less the benefit model's, with a mean of zero."""
        rows, weights = self.learned.sampled, self.learned.trainer.cohort.weights
        apart = self.unseen - self.learned.model.predicted[rows]
        return apart - np.tensordot(weights[rows] / weights[rows].sum(), apart, 1)

    @cached_property
    def coded_apart(self) -> Array:
        return coded(self.apart)


@dataclass(frozen=True, eq=False)
class Learned:
    """The forests and the benefit model of some training patients. No one-off charge is in either.

    Attributes:
        training: The scores that fill the leaves. They are those that chose the splits, until `revalued`.
        targets: The patients to predict.
        calibrated: The benefit model, where it is needed.
    """

    forests: Forests
    training: Training
    targets: Array
    cache: Cache
    calibrated: Calibrated | None = None

    def revalued(self, training: Training, calibrated: Calibrated | None) -> "Learned":
        """The same splits, under other scores of the same patients."""
        return replace(self, training=training, calibrated=calibrated)

    @cached_property
    def from_own_scores(self) -> "Learned":
        """With the model calibrated to its training patients' own scores, which no split into folds moves."""
        if self.calibrated is None:
            return self
        model, rows = self.calibrated, self.training.rows
        missed = np.average(self.training.contrasts, axis=0, weights=self._weights)
        missed -= np.average(model.uncalibrated[rows], axis=0, weights=self._weights)
        shift = missed / np.average(model.errors[rows], axis=0, weights=self._weights)
        return replace(self, calibrated=replace(model, model=replace(model.model, shift=shift)))

    @property
    def trainer(self) -> Trainer:
        return self.forests.trainer

    @cached_property
    def _sample(self) -> slice:
        return self.trainer.sampled(len(self.training.rows))

    @property
    def sampled(self) -> Array:
        """The training patients whom `out_of_bag` predicts for."""
        return self.training.rows[self._sample]

    def filled(self, wtp: float) -> Filled:
        """`wtp` is one at which a forest is grown."""
        return self.cache.get((self, wtp), lambda: self._filled(wtp))

    def _filled(self, wtp: float) -> Filled:
        grown, training, values = self.forests.grown(wtp), self.training, self.trainer.values
        rule = grown.rule
        if grown.packed_bags is None:
            return Filled(rule, rule.contrasts(values[self.targets]), rule.contrasts(values[self.sampled]), self)
        [forest], bags = rule.members, grown.bags(len(training.rows))
        assert isinstance(forest, Trees)
        if training is not self.forests.training:
            forest = forest.refilled(bags, values[training.rows], training.contrasts, self._weights)
        mean = np.average(training.contrasts, axis=0, weights=self._weights)
        [unseen] = unseen_contrasts(forest, bags[:, self._sample], values[self.sampled], [1.0], mean)
        return Filled(replace(rule, members=(forest,)), forest.contrasts(values[self.targets]), unseen, self)

    @cached_property
    def _weights(self) -> Array:
        return self.trainer.cohort.weights[self.training.rows]

    @cached_property
    def _residuals(self) -> Residuals:
        contrasts, units = self.training.contrasts[self._sample], self.trainer.cohort.units[self.sampled]
        return Residuals.of(self.model, self.sampled, contrasts, self._weights[self._sample], units)

    @property
    def model(self) -> Calibrated:
        assert self.calibrated is not None
        return self.calibrated

    def _blend(self, wtp: float, part: Callable[[Filled], Array]) -> Array:
        first, *other = (share * part(self.filled(each)) for each, share in self.forests.shares(wtp).items())
        return sum(other, first)

    def disagreement(self, wtp: float) -> Array:
        """The out-of-bag forest's contrasts less the model's, for the `sampled` patients, with a mean of zero."""
        return self._blend(wtp, lambda filled: filled.apart)

    def weight_posterior(self, wtp: float) -> Array:
        """The probability of each of `FOREST_WEIGHTS`."""
        return self._residuals.weight_posterior(self._blend(wtp, lambda filled: filled.coded_apart), wtp)

    def weight(self, wtp: float) -> float:
        return float(self.weight_posterior(wtp) @ FOREST_WEIGHTS)

    def rule(self, wtp: float, guided: bool) -> Rule:
        """If not `guided`, it leaves the benefit model out."""
        rule = blended(wtp, [(self.filled(each).rule, share) for each, share in self.forests.shares(wtp).items()])
        if not guided:
            return rule
        weight = self.weight(wtp)
        weights = (1 - weight, *(weight * each for each in rule.weights))
        return replace(rule, members=(self.model.model, *rule.members), weights=weights)

    def predicted(self, wtp: float, guided: bool) -> Array:
        """That rule's contrasts for the `targets`, shape (targets, arms − 1, 2)."""
        forest = self._blend(wtp, lambda filled: filled.predicted)
        if not guided:
            return forest
        weight = self.weight(wtp)
        return (1 - weight) * self.model.predicted[self.targets] + weight * forest

    def out_of_bag(self, wtp: float, guided: bool) -> Array:
        """The same for the `sampled` patients, as `Filled.unseen` is."""
        if not guided:
            return self._blend(wtp, lambda filled: filled.unseen)
        return self.model.predicted[self.sampled] + self.weight(wtp) * self.disagreement(wtp)
