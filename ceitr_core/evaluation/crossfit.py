"""Cross-fitting: every patient is scored, and recommended for, by models and a rule that never saw them."""

from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from itertools import product

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.timeline import partition_edges
from ceitr_core.common import Array, InputError, Progress, part_of, silent
from ceitr_core.evaluation.memo import Memo
from ceitr_core.evaluation.resampling import Bootstrap, assign_folds
from ceitr_core.evaluation.stability import probe_rows
from ceitr_core.evaluation.training import Trainer, Training
from ceitr_core.parallel import Stream, generator, map_threads
from ceitr_core.rules.benefits import best_arm, net_benefits
from ceitr_core.rules.rule import Rule
from ceitr_core.rules.trees import Trees
from ceitr_core.scores.aipw import Scorer, Scores
from ceitr_core.scores.onward import FEWEST_FOLLOWED
from ceitr_core.scores.partition import Partition, partition
from ceitr_core.scores.records import Record
from ceitr_core.settings import Settings

_SCORE_SETTINGS = ("horizon", "width", "discount_cost", "discount_effect", "models", "folds", "seed")
_SPLITS = ((100, 10), (360, 5), (900, 2))  # up to this many patients or clusters, this many splits; then one
_PATIENTS_OVER_SPLITS = 15_000  # large clusters are slow to score again, and vary little


@dataclass(frozen=True, eq=False)
class Scoring:
    """Held-out AIPW-P scores: the part of an analysis that depends on neither method nor willingness to pay.

    Attributes:
        fold: Each patient's fold in the first split, which is the one that rules are learned on.
        by_imputation: Scores averaged over the splits, with a first axis for the imputations (of length 1 if
            there are none). `scores` is their mean.
        training_rows: For each fold, the patients outside it; then, for the final rule, everyone.
        training_contrasts: Their contrasts, from models fitted on those same patients.
    """

    scorer: Scorer
    fold: Array
    splits: int
    scores: Scores
    by_imputation: Scores
    training_rows: list[Array]
    training_contrasts: list[Array]

    @property
    def cohort(self) -> Cohort:
        return self.scorer.cohort

    @property
    def parts(self) -> Partition:
        return self.scorer.parts


@dataclass(frozen=True, eq=False)
class CrossFit:
    """A `Scoring` made ready for one method. Rules for any willingness to pay can be learned from it."""

    settings: Settings
    scoring: Scoring
    trainer: Trainer
    trainings: list[Training]
    memo: Memo = field(default_factory=lambda: Memo(100))

    @property
    def cohort(self) -> Cohort:
        return self.trainer.cohort

    @property
    def parts(self) -> Partition:
        return self.scoring.parts

    @property
    def folds(self) -> range:
        return range(len(self.trainings) - 1)

    def held_out(self, fold: int) -> Array:
        return np.flatnonzero(self.scoring.fold == fold)

    def learn(self, index: int, wtp: float, trees: int) -> Rule:
        """The rule for a fold or, one past the last fold, the final rule."""
        if not self.trainer.can_tailor:  # the ordinary analysis: one decision, from the mean
            return Rule(wtp, (Trees.constant(self.cohort.mean(self.scoring.scores.contrasts)),))
        rng = generator(self.settings.seed, Stream.RULE, index)
        return self.trainer.learn(self.trainings[index], wtp, trees, rng)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The folds' rules at one willingness to pay, and what they predict for the patients they never saw.

    Attributes:
        predicted: Each arm's extra effect and cost over the reference, shape (patients, arms − 1, 2).
        probed: Every fold's prediction for the same few patients, shape (folds, those patients, arms − 1, 2).
    """

    crossfit: CrossFit
    settings: Settings
    rules: list[Rule]
    predicted: Array
    probed: Array

    @property
    def cohort(self) -> Cohort:
        return self.crossfit.cohort

    @property
    def scores(self) -> Scores:
        return self.crossfit.scoring.scores

    @property
    def edges(self) -> Array:
        """The partition's cut points in years, from 0 to the horizon."""
        return self.crossfit.parts.edges

    @property
    def benefits(self) -> Array:
        """Each arm's predicted net benefit over the reference, shape (patients, arms)."""
        return net_benefits(self.predicted, self.settings.wtp)

    @cached_property
    def arm(self) -> Array:
        """The arm that each patient is given by the rule that never saw them."""
        return best_arm(self.predicted, self.settings.wtp)

    @property
    def probe_given(self) -> Array:
        """Each fold's choice for the probed patients, as `stability.instability` takes it."""
        return self.indicators(best_arm(self.probed, self.settings.wtp))

    def indicators(self, arm: Array) -> Array:
        """Arms as 1 for the one given and 0 for the rest, on a new last axis."""
        return np.eye(self.cohort.arm_count)[arm]

    @property
    def realised(self) -> Array:
        """Each arm's net benefit over the reference, from the scores: unbiased, and noisy. Shape (patients, arms)."""
        return net_benefits(self.scores.contrasts, self.settings.wtp)

    @property
    def each_scores(self) -> Scores:
        """The scores of each imputation, on a first axis. Intervals come from these."""
        return self.crossfit.scoring.by_imputation

    @property
    def each_realised(self) -> Array:
        """`realised` in each imputation, shape (imputations, patients, arms)."""
        return net_benefits(self.each_scores.contrasts, self.settings.wtp)

    @property
    def bootstrap(self) -> Bootstrap:
        return Bootstrap.of(self.cohort, self.settings)


def make_scorer(cohort: Cohort, settings: Settings) -> Scorer:
    edges = partition_edges(cohort, settings.horizon, settings.width)
    parts = partition(cohort, edges, settings.discount_cost, settings.discount_effect)
    for name, record in zip(("cost", "effect"), parts.records[::-1], strict=False):
        _check_recorded(cohort, parts, record, name)
    return Scorer(cohort, parts, boosted=settings.models == "boosting")


def _check_recorded(cohort: Cohort, parts: Partition, record: Record, name: str) -> None:
    """Refuse an outcome that, in some arm, leaves nothing to predict its blanks from."""
    has_any = np.logical_and(record.recorded[:, record.times > 0].sum(axis=1), parts.seen.sum(axis=1))
    needed = (record.times > 0) | (name == "effect")  # a baseline cost is only history
    for arm, label in enumerate(cohort.arm_labels):
        inside = cohort.arm == arm
        if has_any[inside].sum() < 3:
            raise InputError(
                f"Hardly any patient in arm '{label}' has the {name} recorded for a whole interval. Check the "
                f"{name} columns and the time units, or choose a shorter horizon or a narrower partition."
            )
        empty = needed & (record.due[inside].sum(axis=0) >= FEWEST_FOLLOWED) & ~record.recorded[inside].any(axis=0)
        if empty.any():
            raise InputError(
                f"The {name} at {record.times[empty][0]:.4g} years is blank for every patient in arm '{label}', so "
                "it cannot be predicted. Enter 0 if that is meant, leave that visit out, or choose a shorter horizon."
            )


def cross_fit(
    cohort: Cohort, settings: Settings, progress: Progress = silent, earlier: CrossFit | None = None
) -> CrossFit:
    """Fit every working model, except those that `earlier` has already fitted to the same data and settings."""

    def unchanged(*names: str) -> bool:
        return all(getattr(settings, name) == getattr(earlier and earlier.settings, name) for name in names)

    if settings.as_published and cohort.arm_count > 2:
        raise InputError(
            f"The paper's method compares two arms, so --as-published does too, and there are {cohort.arm_count}. "
            "Turn it off, or name two arms in --arms."
        )
    if earlier is not None and earlier.cohort.key == cohort.key and unchanged(*_SCORE_SETTINGS):
        if unchanged("method", "as_published"):
            return earlier
        scoring = earlier.scoring
    else:
        scoring = score_held_out(cohort, settings, part_of(progress, 0, 0.8))
    trainer = Trainer(scoring.scorer, settings)
    trainings = map_threads(
        lambda index: trainer.prepare(scoring.training_rows[index], scoring.training_contrasts[index]),
        range(len(scoring.training_rows)),
        settings.jobs,
        part_of(progress, 0.8, 1),
        "Computing the training weights",
    )
    return CrossFit(settings, scoring, trainer, trainings)


def split_count(cohort: Cohort, folds: int) -> int:
    """How many splits into folds to average over. With few units, the split is a source of noise of its own."""
    units = cohort.units.max() + 1
    if units <= folds:  # each unit is a fold, in any split
        return 1
    wanted = next((splits for most, splits in _SPLITS if units <= most), 1)
    if len(cohort) > _SPLITS[0][0]:  # few clusters of many patients need no more than a middling trial
        wanted = min(wanted, _SPLITS[1][1], _PATIENTS_OVER_SPLITS // len(cohort))
    return max(1, wanted // max(len(cohort.imputations), 1))


def score_held_out(cohort: Cohort, settings: Settings, progress: Progress = silent) -> Scoring:
    """Score every patient, in every imputation and split, by models fitted on the other folds."""
    progress(0.0, "Fitting the working models")
    scorer = make_scorer(cohort, settings)
    edges = scorer.parts.edges
    scorers = [
        Scorer(copy, partition(copy, edges, settings.discount_cost, settings.discount_effect), scorer.boosted)
        for copy in cohort.imputations
    ] or [scorer]
    splits = [
        assign_folds(cohort.units, cohort.arm, settings.folds, generator(settings.seed, Stream.FOLDS, index))
        for index in range(split_count(cohort, settings.folds))
    ]
    # The first split also trains the rules. Its last "fold" holds nobody out, for the final rule.
    folds = splits[0].max() + 1
    held = [splits[0] == k for k in range(folds + 1)] + [split == k for split in splits[1:] for k in range(folds)]

    def fit(task: tuple[Scorer, int]) -> tuple[list[Array], Array]:
        """The held-out patients' scores, field by field, and the training patients' contrasts."""
        each, index = task
        scores = each.scores(np.flatnonzero(~held[index]))
        return [getattr(scores, f.name)[held[index]] for f in fields(Scores)], scores.contrasts[~held[index]]

    tasks = list(product(scorers, range(len(held))))
    fits = map_threads(fit, tasks, settings.jobs, progress, "Fitting the working models")
    means = [np.zeros((len(scorers), len(cohort), *values.shape[1:])) for values in fits[0][0]]
    for position, (found, _) in enumerate(fits):
        copy, index = divmod(position, len(held))
        for mean, values in zip(means, found, strict=True):
            mean[copy, held[index]] += values / len(splits)
    if not all(np.isfinite(mean).all() for mean in means):
        raise InputError("The working models could not be fitted. Check the data for extreme values.")
    return Scoring(
        scorer=scorer,
        fold=splits[0],
        splits=len(splits),
        scores=Scores(*(mean.mean(axis=0) for mean in means)),
        by_imputation=Scores(*means),
        training_rows=[np.flatnonzero(~rows) for rows in held[: folds + 1]],
        training_contrasts=[np.mean([own for _, own in fits[k :: len(held)]], axis=0) for k in range(folds + 1)],
    )


def hold_out(crossfit: CrossFit, settings: Settings, progress: Progress = silent) -> HeldOut:
    """Learn each fold's rule at `settings.wtp`."""
    predicted = np.empty((len(crossfit.cohort), crossfit.cohort.arm_count - 1, 2))
    probe = crossfit.trainer.values[probe_rows(len(predicted))]
    probed = np.empty((len(crossfit.folds), len(probe), *predicted.shape[1:]))
    learn = partial(crossfit.learn, wtp=settings.wtp, trees=settings.trees)

    def learn_and_predict(fold: int) -> Rule:
        rule, rows = learn(fold), crossfit.held_out(fold)
        predicted[rows] = rule.contrasts(crossfit.trainer.values[rows])
        probed[fold] = rule.contrasts(probe)
        return rule

    rules = map_threads(learn_and_predict, crossfit.folds, settings.jobs, progress, "Learning the rule in each fold")
    return HeldOut(crossfit, settings, rules, predicted, probed)
