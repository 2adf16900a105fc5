"""The trees that one set of training patients gives, at every willingness to pay."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.cache import Cache
from ceitr_core.common import Array
from ceitr_core.fitting.training import Trainer, Training
from ceitr_core.parallel import ANY_SEED, Stream, generator
from ceitr_core.rules.forest_wtps import LIGHT_GAP, TUNED_GAP, ForestWtps
from ceitr_core.rules.rule import Rule, Tuning


@dataclass(frozen=True, eq=False)
class Grown:
    """The rule grown at one willingness to pay. `packed_bags` has a bit for each tree and training patient."""

    rule: Rule
    packed_bags: Array | None

    def bags(self, patients: int) -> Array:
        """Which patients each tree saw, shape (trees, patients)."""
        assert self.packed_bags is not None
        return np.unpackbits(self.packed_bags, axis=1, count=patients).view(np.bool_)


@dataclass(frozen=True, eq=False)
class Forests:
    """Each forest is grown when it is first needed, and serves a range of willingness to pay (`ForestWtps`).

    The decision tree and the paper's own forest are pruned or stopped for one value, so they are grown at that value.

    Attributes:
        draw: The stream and the number that tell these patients' random choices from those of other sets.
        wtps: None grows the trees at each value that is asked for.
        tuning: How far to grow at each of `wtps`. None has it found from the data.
    """

    trainer: Trainer
    training: Training
    trees: int
    draw: tuple[Stream, int]
    cache: Cache
    wtps: ForestWtps | None
    tuning: Callable[[float], Tuning] = lambda wtp: None

    @classmethod
    def of(cls, trainer: Trainer, training: Training, number: int, cache: Cache) -> "Forests":
        settings, wtps = trainer.settings, None
        if settings.learner != "Reg" and not settings.grown_for_one_wtp:
            wtps = ForestWtps.of(training.contrasts, LIGHT_GAP if settings.grows_light_forest else TUNED_GAP)
        return cls(trainer, trainer.with_models(training), settings.trees, (Stream.RULE, number), cache, wtps)

    def alike(self, training: Training, trees: int, draw: tuple[Stream, int]) -> "Forests":
        """Forests of similar patients, grown at the same values and with the same tuning, if these have any."""
        alike = replace(self, training=self.trainer.with_models(training), trees=trees, draw=draw)
        if self.trainer.settings.grows_light_forest:
            return replace(alike, wtps=None)
        return replace(alike, tuning=lambda wtp: self.grown(wtp).rule.tuning)

    def shares(self, wtp: float) -> dict[float, float]:
        """The values at which the parts of the rule for `wtp` are grown, each with its share."""
        if self.wtps:
            return self.wtps.shares(wtp)
        return {0.0 if self.trainer.settings.learner == "Reg" else wtp: 1.0}

    def needed(self, wtps: Sequence[float]) -> list[float]:
        return sorted({grown_at for wtp in wtps for grown_at in self.shares(wtp)})

    def grown(self, wtp: float) -> Grown:
        return self.cache.get((self, wtp), lambda: self.grow(wtp))

    def grow(self, wtp: float) -> Grown:
        (stream, number), trees = self.draw, self.trees
        if self.wtps:  # two of these make one forest
            number, trees = number + 100_000 * self.wtps.wtps.index(wtp), -(-trees // 2)
        settings, is_final = self.trainer.settings, len(self.training.rows) == len(self.trainer.cohort)
        rng = generator(ANY_SEED if settings.guided and is_final else settings.seed, stream, number)
        rule, bags = self.trainer.learn(self.training, wtp, trees, rng, self.tuning(wtp))
        return Grown(rule, None if bags is None else np.packbits(bags, axis=1))
