"""Cross-fitting: every patient is scored, and recommended for, by models and a rule that never saw them."""

from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np

from ceitr_core.common import Array, InputError, Progress, part_of, silent
from ceitr_core.data.cohort import Cohort
from ceitr_core.data.timeline import partition_edges
from ceitr_core.evaluation.memo import Memo
from ceitr_core.evaluation.resampling import Bootstrap, assign_folds
from ceitr_core.evaluation.stability import probe_rows
from ceitr_core.evaluation.training import Trainer, Training
from ceitr_core.parallel import Stream, generator, map_threads
from ceitr_core.rules.rule import Rule
from ceitr_core.rules.trees import Trees
from ceitr_core.rules.tuning import net_benefit
from ceitr_core.scores.aipw import Scorer, Scores
from ceitr_core.scores.partition import partition
from ceitr_core.settings import Settings

_SCORE_SETTINGS = ("horizon", "width", "discount_cost", "discount_effect", "models", "folds", "seed")


@dataclass(frozen=True, eq=False)
class Scoring:
    """Held-out AIPW-P scores: the part of an analysis that depends on neither method nor willingness to pay.

    Attributes:
        training_rows: For each fold, the patients outside it; then, for the final rule, everyone.
        training_contrasts: Their contrasts, from models fitted on those same patients.
    """

    scorer: Scorer
    fold: Array
    scores: Scores
    training_rows: list[Array]
    training_contrasts: list[Array]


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
    def folds(self) -> range:
        return range(len(self.trainings) - 1)

    def held_out(self, fold: int) -> Array:
        return np.flatnonzero(self.scoring.fold == fold)

    def learn(self, index: int, wtp: float, trees: int) -> Rule:
        """The rule for a fold or, one past the last fold, the final rule."""
        if not self.trainer.can_tailor:  # the ordinary analysis: one decision, from the mean
            return Rule(wtp, (Trees.constant(self.scoring.scores.contrasts.mean(axis=0)),))
        rng = generator(self.settings.seed, Stream.RULE, index)
        return self.trainer.learn(self.trainings[index], wtp, trees, rng)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The folds' rules at one willingness to pay, and what they predict for the patients they never saw.

    Attributes:
        predicted: Extra effect and cost, shape (patients, 2).
        probed: Every fold's prediction for the same few patients, shape (folds, those patients, 2).
    """

    crossfit: CrossFit
    settings: Settings
    rules: list[Rule]
    predicted: Array
    probed: Array

    @property
    def scores(self) -> Scores:
        return self.crossfit.scoring.scores

    @property
    def benefit(self) -> Array:
        """Predicted incremental net benefit."""
        return net_benefit(self.predicted, self.settings.wtp)

    @property
    def treated(self) -> Array:
        return self.benefit > 0

    @property
    def probe_treated(self) -> Array:
        return net_benefit(self.probed, self.settings.wtp) > 0

    @property
    def realised(self) -> Array:
        """W: unbiased, and noisy, incremental net benefit."""
        return net_benefit(self.scores.contrasts, self.settings.wtp)

    @property
    def bootstrap(self) -> Bootstrap:
        return Bootstrap(self.crossfit.cohort.units, self.settings.bootstrap, self.settings.seed)


def make_scorer(cohort: Cohort, settings: Settings) -> Scorer:
    edges = partition_edges(cohort, settings.horizon, settings.width)
    parts = partition(cohort, edges, settings.discount_cost, settings.discount_effect)
    for name, amounts in (("cost", parts.cost), ("effect", parts.effect)):
        known = (parts.seen & ~np.isnan(amounts)).sum(axis=1) > 0
        for arm, label in enumerate(cohort.arm_labels):
            if known[cohort.arm == arm].sum() < 3:
                raise InputError(
                    f"Hardly any patient in arm '{label}' has a {name} recorded for a whole interval. Check the "
                    f"{name} columns and the time units, or choose a shorter horizon or a narrower partition."
                )
    return Scorer(cohort, parts, boosted=settings.models == "boosting")


def cross_fit(
    cohort: Cohort, settings: Settings, progress: Progress = silent, earlier: CrossFit | None = None
) -> CrossFit:
    """Fit every working model, except those that `earlier` has already fitted to the same data and settings."""

    def unchanged(*names: str) -> bool:
        return all(getattr(settings, name) == getattr(earlier and earlier.settings, name) for name in names)

    if earlier is not None and earlier.cohort.key == cohort.key and unchanged(*_SCORE_SETTINGS):
        if unchanged("method", "as_published"):
            return earlier
        scoring = earlier.scoring
    else:
        scoring = _score(cohort, settings, part_of(progress, 0, 0.8))
    trainer = Trainer(scoring.scorer, settings)
    trainings = map_threads(
        lambda index: trainer.prepare(scoring.training_rows[index], scoring.training_contrasts[index]),
        range(len(scoring.training_rows)),
        settings.jobs,
        part_of(progress, 0.8, 1),
        "Computing the training weights",
    )
    return CrossFit(settings, scoring, trainer, trainings)


def _score(cohort: Cohort, settings: Settings, progress: Progress) -> Scoring:
    progress(0.0, "Fitting the working models")
    scorer = make_scorer(cohort, settings)
    fold = assign_folds(cohort.units, cohort.arm, settings.folds, generator(settings.seed, Stream.FOLDS))
    rows = [np.flatnonzero(fold != k) for k in range(fold.max() + 2)]
    fits = map_threads(scorer.scores, rows, settings.jobs, progress, "Fitting the working models")
    patient = np.arange(len(cohort))
    held_out = Scores(*(np.stack([getattr(fit, f.name) for fit in fits])[fold, patient] for f in fields(Scores)))
    if not np.isfinite(held_out.contrasts).all():
        raise InputError("The working models could not be fitted. Check the data for extreme values.")
    return Scoring(scorer, fold, held_out, rows, [fit.contrasts[r] for fit, r in zip(fits, rows, strict=True)])


def hold_out(crossfit: CrossFit, settings: Settings, progress: Progress = silent) -> HeldOut:
    """Learn each fold's rule at `settings.wtp`."""
    predicted = np.empty((len(crossfit.cohort), 2))
    probe = crossfit.trainer.values[probe_rows(len(predicted))]
    probed = np.empty((len(crossfit.folds), len(probe), 2))
    learn = partial(crossfit.learn, wtp=settings.wtp, trees=settings.trees)

    def learn_and_predict(fold: int) -> Rule:
        rule, rows = learn(fold), crossfit.held_out(fold)
        predicted[rows] = rule.contrasts(crossfit.trainer.values[rows])
        probed[fold] = rule.contrasts(probe)
        return rule

    rules = map_threads(learn_and_predict, crossfit.folds, settings.jobs, progress, "Learning the rule in each fold")
    return HeldOut(crossfit, settings, rules, predicted, probed)
