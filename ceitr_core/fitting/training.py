"""A method is a choice of training weights and a choice of learner; this puts the two together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.cohort.cohort import Cohort, Covariates
from ceitr_core.cohort.pooling import Pooling
from ceitr_core.common import Array, InputError
from ceitr_core.rules.binning import bin_covariates
from ceitr_core.rules.cart import DEPTH, PUBLISHED_DEPTH, pruned_tree
from ceitr_core.rules.examples import Examples
from ceitr_core.rules.focus import focused_forest
from ceitr_core.rules.growing import Growth
from ceitr_core.rules.rule import ModelPrediction, Rule, Tuning
from ceitr_core.rules.tuning import PUBLISHED_TREES, candidates, grow_forest, published_growth, tune
from ceitr_core.scores.aipw import WorkingModels
from ceitr_core.scores.design import for_pooled
from ceitr_core.scores.partition import partition
from ceitr_core.scores.published import PublishedWeights
from ceitr_core.settings import Settings

_MOST_SAMPLED = 20_000  # patients × arms but the reference
_TREES_FOR_ADDED = 50


@dataclass(frozen=True, eq=False)
class Training:
    """All that a learner needs, none of which depends on willingness to pay.

    Attributes:
        rows, contrasts: The training patients, and their contrasts, shape (rows, arms − 1, 2).
        model: For Reg-naive, the outcome models' prediction.
        added: The part of `contrasts` that comes from a tail or a price, which that prediction lacks.
    """

    rows: Array
    contrasts: Array
    model: ModelPrediction | None = None
    added: Array | None = None

    def plus(self, added: Array | None) -> "Training":
        """With `ScoredCohort.added`."""
        if added is None:
            return self
        return replace(self, contrasts=self.contrasts + added[self.rows], added=added[self.rows])

    def among(self, kept: Array | slice) -> "Training":
        return Training(self.rows[kept], self.contrasts[kept], added=None if self.added is None else self.added[kept])


class Trainer:
    """Learns rules by one method from any subset of a cohort. It reads the seed and the settings of `Stage.RULES`."""

    def __init__(self, working: WorkingModels, settings: Settings) -> None:
        self.working, self.settings = working, settings
        self.cohort: Cohort = working.cohort
        self.pooling = Pooling.for_rule(self.cohort)
        covariates = self.pooling.covariates
        self.usable = np.isin(np.arange(len(covariates.names)), covariates.positions(self.cohort.tailor))
        self.values = np.ascontiguousarray(covariates.values[:, self.usable])
        self.level_counts = covariates.level_counts[self.usable]
        self.binned = bin_covariates(self.values, self.level_counts, curved=not settings.as_published)

    @cached_property
    def can_tailor(self) -> bool:
        return bool((self.binned.codes != self.binned.codes[:, :1]).any())

    @property
    def covariates(self) -> Covariates:
        """Those that the rule may use, with rare levels pooled."""
        return self.pooling.covariates.only(self.usable)

    def sampled(self, patients: int) -> slice:
        """Which of this many patients get out-of-bag predictions and posterior draws: all, unless they are many."""
        return slice(None, None, -(-patients * (self.cohort.arm_count - 1) // _MOST_SAMPLED))

    @cached_property
    def _published(self) -> PublishedWeights:
        return PublishedWeights(self.cohort, self.working.parts)

    @cached_property
    def _unpartitioned(self) -> WorkingModels:
        parts = self.working.parts
        return self.working.on(partition(self.cohort, parts.edges[[0, -1]], parts.discount_cost, parts.discount_effect))

    def weighted(self, rows: Array, aipw: Array | None = None) -> Training:
        """The method's weights. `aipw` spares a refit, if the caller has the AIPW-P contrasts of `rows`."""
        weights = self.settings.weights
        if self.settings.as_published and weights != "naive":
            rows, contrasts = self._published.contrasts(rows, weights)
            if len(np.unique(self.cohort.units[rows])) < 2:
                raise InputError(
                    f"Too few patients have complete outcomes for {self.settings.method} as published. "
                    "Choose a partitioned method or a shorter horizon."
                )
        elif weights == "naive":
            contrasts = np.zeros((len(rows), self.cohort.arm_count - 1, 2))
        elif weights == "AIPW-P" and aipw is not None:
            contrasts = aipw
        else:
            working = self._unpartitioned if weights == "AIPW-NP" else self.working
            contrasts = working.scores(rows, augmented=weights != "IPW-P").contrasts[rows]
        return Training(rows, contrasts)

    def with_models(self, training: Training) -> Training:
        """Add outcome models fitted on the training rows, if the learner uses them."""
        if self.settings.learner != "Reg":
            return training
        source = self._published if self.settings.as_published else self.working
        models = source.outcome_models(training.rows)
        models = replace(models, design=for_pooled(models.design, self.pooling))
        return replace(training, model=ModelPrediction(models, self.usable))

    def examples(self, training: Training, wtp: float) -> Examples:
        rows = training.rows
        units, weights = self.cohort.units[rows], self.cohort.weights[rows]
        return Examples(self.values[rows], self.binned.take(rows), training.contrasts, units, wtp, weights)

    def learn(
        self, training: Training, wtp: float, trees: int, rng: np.random.Generator, tuning: Tuning = None
    ) -> tuple[Rule, Array | None]:
        """The rule grown at `wtp` itself and, for the default forest, which patients each tree saw.

        It is tuned on these patients, unless another rule's `tuning` is given.
        """
        examples, learner = self.examples(training, wtp), self.settings.learner
        if training.model is not None:
            return self._with_regression(training, examples, trees, rng), None
        if learner == "DT":
            depth = PUBLISHED_DEPTH if self.settings.as_published else DEPTH
            tree, pruning = pruned_tree(examples, rng, tuning if isinstance(tuning, int) else None, depth)
            return Rule(wtp, (tree,), tuning=pruning), None
        if self.settings.as_published:
            growth = published_growth(self.values.shape[1])
            return Rule(wtp, (grow_forest(examples, growth, PUBLISHED_TREES, rng)[0],)), None
        if self.settings.grows_light_forest:
            tuning = tuning or candidates(*examples.values.shape)[0]
        growth = tuning if isinstance(tuning, Growth) else tune(examples, rng)
        forest, bags = focused_forest(examples, trees, rng, growth, retune=tuning is None)
        return Rule(wtp, (forest,), tuning=growth), bags

    def _with_regression(self, training: Training, examples: Examples, trees: int, rng: np.random.Generator) -> Rule:
        """Reg-naive. What `added` holds of each outcome is predicted by a forest beside the regression."""
        assert training.model is not None
        beside = []
        for added in () if training.added is None else (training.added * outcome for outcome in np.eye(2)):
            own = replace(examples, contrasts=added, wtp=1.0)
            if own.contrasts.any():
                beside.append(grow_forest(own, candidates(*own.values.shape)[0], min(trees, _TREES_FOR_ADDED), rng)[0])
        return Rule(examples.wtp, (training.model, *beside), (1.0,) * (1 + len(beside)))
