"""Cross-fitting: every patient is recommended for by a rule that never saw them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ceitr_core.benefit.fitter import Fitted
from ceitr_core.cache import Cache
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.timeline import full_horizon
from ceitr_core.common import Array, InputError, Progress, part_of, silent
from ceitr_core.fitting.guided import Guided
from ceitr_core.fitting.lifetime_scores import with_tail
from ceitr_core.fitting.modelling import Modeller
from ceitr_core.fitting.pricing import charges, with_one_off, with_severity, with_varying_price
from ceitr_core.fitting.resampling import Bootstrap
from ceitr_core.fitting.rules_by_wtp import Family
from ceitr_core.fitting.scoring import ScoredCohort, score_held_out, score_key
from ceitr_core.fitting.stability import common_rows
from ceitr_core.fitting.training import Trainer, Training
from ceitr_core.parallel import Stream, map_threads
from ceitr_core.rules.benefits import best_arm, net_benefits
from ceitr_core.rules.rule import Rule
from ceitr_core.rules.trees import Trees
from ceitr_core.scores.aipw import Scores
from ceitr_core.scores.partition import Partition
from ceitr_core.scores.stated_inputs import with_stated_inputs
from ceitr_core.settings import FOREST, Settings, Stage, inputs_of


@dataclass(frozen=True, eq=False)
class CrossFit:
    """A `ScoredCohort` and a method, from which rules for any willingness to pay are learned.

    The guided method and the forest alone share one, since they share their forests.

    Attributes:
        before_one_off: The same without a one-off charge. That moves every leaf alike, so its trees serve here too.
        cache, lasting: Results for one willingness to pay, of which the latest are kept; and those that serve all.
    """

    settings: Settings
    scored: ScoredCohort
    trainer: Trainer
    before_one_off: "CrossFit | None" = None
    cache: Cache = field(default_factory=lambda: Cache(100))
    lasting: Cache = field(default_factory=lambda: Cache(1000))

    @property
    def cohort(self) -> Cohort:
        return self.trainer.cohort

    @property
    def parts(self) -> Partition:
        return self.scored.parts

    @property
    def folds(self) -> range:
        return range(len(self.scored.training_rows) - 1)

    @property
    def grower(self) -> "CrossFit":
        """The one whose trees this uses."""
        return self.before_one_off or self

    @cached_property
    def offset(self) -> Array:
        """What to add to those trees' contrasts, shape (arms − 1, 2)."""
        return self.one_off * bool(self.before_one_off)

    @cached_property
    def one_off(self) -> Array:
        """What the one-off charge in these scores adds to everyone's contrasts, in the same shape."""
        once = charges(self.cohort, self.settings, "extra_cost")
        if not (self.before_one_off or self.settings.grown_for_one_wtp):
            once = np.zeros(len(once))
        return np.column_stack([np.zeros(len(once) - 1), once[1:] - once[0]])

    def held_out(self, fold: int) -> Array:
        return np.flatnonzero(self.scored.fold == fold)

    def training(self, index: int) -> Training:
        """The weights for a fold's rule or, one past the last fold, for the final rule. Learners share them."""
        scored, kind = self.scored, (self.settings.weights, self.settings.as_published)
        return scored.cache.get(
            (kind, index),
            lambda: self.trainer.weighted(scored.training_rows[index], scored.training_contrasts[index]),
        )

    def family(self, index: int) -> Family:
        """A fold's rules watch its own patients and then the probed ones. The final rules watch everyone."""

        def make() -> Family:
            patients = len(self.cohort)
            watched = np.append(self.held_out(index), common_rows(patients))
            if index not in self.folds:
                watched = np.arange(patients)
            training = self.trainer.with_models(self.training(index))
            return Family(self.trainer, training, self.settings.trees, watched, (Stream.RULE, index))

        return self.before_one_off.family(index) if self.before_one_off else self.lasting.get(index, make)

    def modeller(self, allowed: tuple[str, ...]) -> Modeller:
        if self.before_one_off:
            return self.before_one_off.modeller(allowed)
        return self.lasting.get(("modeller", allowed), lambda: Modeller(self.scored, self.settings, allowed))

    def model(self, index: int, allowed: tuple[str, ...] | None = None) -> Fitted:
        """The benefit model without any one-off charge, by default of the covariates that the rule may use.

        A fold's is calibrated to its training patients' scores, and the final one to the reported increments.
        """
        if self.before_one_off:
            return self.before_one_off.model(index, allowed)
        modeller, scored = self.modeller(tuple(self.cohort.tailor) if allowed is None else allowed), self.scored

        def fit() -> Fitted:
            contrasts = scored.training_contrasts[index] if index in self.folds else scored.scores.contrasts
            weights = self.cohort.weights[scored.training_rows[index]]
            return modeller.fit(index, np.average(contrasts, axis=0, weights=weights) - self.one_off)

        return self.lasting.get((modeller, index), fit)

    def guided(self, index: int) -> Guided:
        def make() -> Guided:
            fitted = self.model(index)
            return Guided(self.family(index), fitted.model, fitted.draws)

        return self.before_one_off.guided(index) if self.before_one_off else self.lasting.get(("guided", index), make)

    def prepare(
        self, wtps: Sequence[float], settings: Settings, progress: Progress = silent, final_only: bool = False
    ) -> None:
        """Fit and grow, side by side, all that the folds' rules and the final one need at these values."""
        if self.trainer.can_tailor:
            step, jobs = "Learning the rule" + " in each fold" * (not final_only), settings.jobs
            indices = range(len(self.folds) * final_only, len(self.folds) + 1)
            families = map_threads(self.family, indices, jobs, part_of(progress, 0, 0.1), step)
            tasks: list[Callable[[], object]] = []
            for index, family in reversed(list(zip(indices, families, strict=True))):
                if settings.guided or index not in self.folds:
                    tasks.append(partial(self.model, index))
                tasks += [partial(family.grown, wtp) for wtp in family.blend(wtps)[0]]
            map_threads(lambda task: task(), tasks, jobs, part_of(progress, 0.1, 1), step)

    def learn(self, index: int, wtp: float, guided: bool) -> tuple[Rule, Array]:
        """A family's rule at `wtp`, and its contrasts for the patients that it watches."""
        family = self.family(index)
        if self.trainer.can_tailor:
            rule, predicted = (self.guided(index) if guided else family).at(wtp)
            return replace(rule, offset=self.offset), predicted + self.offset
        rule = Rule(wtp, (Trees.constant(self.cohort.mean(self.scored.scores.contrasts)),))  # the ordinary analysis
        return rule, rule.contrasts(self.trainer.values[family.watched])


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The folds' rules at one willingness to pay, and what they predict for the patients they never saw.

    Attributes:
        grown_at: The willingness to pay that the rules were learned for; nearly always that of `settings`.
        predicted: Each arm's extra effect and cost over the reference, shape (patients, arms − 1, 2).
        in_common: Every fold's prediction for the same few patients, shape (folds, those patients, arms − 1, 2).
    """

    crossfit: CrossFit
    settings: Settings
    grown_at: float
    rules: list[Rule]
    predicted: Array
    in_common: Array

    @property
    def cohort(self) -> Cohort:
        return self.crossfit.cohort

    @property
    def scores(self) -> Scores:
        return self.crossfit.scored.scores

    @property
    def edges(self) -> Array:
        """The partition's cut points in years, from 0 to the horizon or, if there is a tail, to its start."""
        return self.crossfit.parts.edges

    @property
    def benefits(self) -> Array:
        """Each arm's predicted net benefit over the reference, shape (patients, arms)."""
        return net_benefits(self.predicted, self.settings.wtp)

    @cached_property
    def arm(self) -> Array:
        """The arm that each patient is given by the rule that never saw them."""
        return best_arm(self.predicted, self.settings.wtp)

    @cached_property
    def given_in_common(self) -> Array:
        """Each fold's choice for the probed patients, as `stability.instability` takes it."""
        return self.indicators(best_arm(self.in_common, self.settings.wtp))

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
        return self.crossfit.scored.by_imputation

    @property
    def each_realised(self) -> Array:
        """`realised` in each imputation, shape (imputations, patients, arms)."""
        return net_benefits(self.each_scores.contrasts, self.settings.wtp)

    @cached_property
    def bootstrap(self) -> Bootstrap:
        scored, settings = self.crossfit.scored, self.settings

        def make() -> Bootstrap:
            plain = Bootstrap.of(self.cohort, settings)
            return replace(plain, tail=scored.lifetime.moves(plain)) if scored.lifetime else plain

        return scored.cache.get(("resamples", settings.bootstrap), make)

    @property
    def increments(self) -> Array:
        """The mean contrasts, shape (1 + resamples, arms − 1, 2)."""

        means = np.moveaxis(self.arm_means, 0, -1)
        return means[:, 1:] - means[:, :1]

    @property
    def outcome_sizes(self) -> Array:
        """The largest mean effect and cost of any arm, shape (2,): the scale of their rounding errors."""
        return np.abs(self.arm_means[:, 0]).max(axis=1)

    @property
    def arm_means(self) -> Array:
        """The mean effect and cost of each arm for everyone, shape (2, 1 + resamples, arms)."""

        def resample() -> Array:
            means = self.bootstrap.means(np.dstack([self.each_scores.effect, self.each_scores.cost]))
            return np.array(np.hsplit(means, 2))

        return self.crossfit.scored.cache.get(("arm means", self.settings.bootstrap), resample)

    def at(self, wtp: float, grown_at: float | None = None) -> "HeldOut":
        """The same at another willingness to pay; if `grown_at` is given, with the leaves of that value's rules."""
        return _gathered(self.crossfit, replace(self.settings, wtp=wtp), wtp if grown_at is None else grown_at)

    @cached_property
    def forest_alone(self) -> "HeldOut":
        """For the guided method: the same analysis by its forests, with no model."""
        return _gathered(self.crossfit, replace(self.settings, method=FOREST), self.grown_at)

    @cached_property
    def final(self) -> tuple[Rule, Array]:
        """The rule that is learned from everyone, and its contrasts for them."""
        rule, predicted = self.crossfit.learn(len(self.crossfit.folds), self.grown_at, self.settings.guided)
        return replace(rule, wtp=self.settings.wtp), predicted

    @cached_property
    def final_arm(self) -> Array:
        return best_arm(self.final[1], self.settings.wtp)

    def by_arm(self, group: Array) -> Array:
        """A group's mean net benefit of each arm over the reference, shape (1 + resamples, arms)."""
        return self.bootstrap.within(self.each_realised, group, self.cohort.arm)


def cross_fit(
    cohort: Cohort, settings: Settings, progress: Progress = silent, earlier: CrossFit | None = None
) -> CrossFit:
    """Run each stage, unless `earlier` ran it and all those before it on the same inputs."""
    if settings.as_published and cohort.arm_count > 2:
        raise InputError(
            f"The paper's method compares two arms, so --as-published does too, and there are {cohort.arm_count}. "
            "Turn it off, or name two arms in --arms."
        )

    cohort = with_stated_inputs(cohort, settings)

    def kept(inputs: Callable[[Settings], Hashable]) -> bool:
        return earlier is not None and inputs(earlier.settings) == inputs(settings)

    if earlier is None or earlier.cohort.key != cohort.key or not kept(partial(score_key, cohort)):
        return _valued(score_held_out(cohort, settings, progress), settings)
    if not kept(partial(_value_key, cohort)):
        return _valued(earlier.scored.observed, settings)
    if not kept(partial(inputs_of, Stage.RULES)):
        scored = earlier.grower.scored
        return _charged(CrossFit(settings, scored, Trainer.of(scored, settings)), settings)
    return earlier if kept(partial(inputs_of, Stage.ONE_OFF)) else _charged(earlier.grower, settings)


def _value_key(cohort: Cohort, settings: Settings) -> Hashable:
    """Trees that serve one willingness to pay serve one price too, so their one-off charge is part of the scores."""
    horizon = settings.extrapolate and full_horizon(cohort, settings)
    one_off = settings.grown_for_one_wtp and (inputs_of(Stage.ONE_OFF, settings), inputs_of(Stage.RULES, settings))
    return inputs_of(Stage.VALUES, settings), horizon, one_off


def _valued(observed: ScoredCohort, settings: Settings) -> CrossFit:
    """From the observed scores, with any tail and any change of price added."""
    once = charges(observed.cohort, settings, "extra_cost")
    scored = with_severity(with_varying_price(with_tail(observed, settings), settings), settings)
    if settings.grown_for_one_wtp:  # and for one price
        scored = with_one_off(scored, once)
    crossfit = CrossFit(settings, scored, Trainer.of(scored, settings))
    return crossfit if settings.grown_for_one_wtp else _charged(crossfit, settings)


def _charged(crossfit: CrossFit, settings: Settings) -> CrossFit:
    once = charges(crossfit.cohort, settings, "extra_cost")
    if not once.any():
        return crossfit if not crossfit.settings.extra_cost else replace(crossfit, settings=settings)
    return CrossFit(settings, with_one_off(crossfit.scored, once), crossfit.trainer, before_one_off=crossfit)


def hold_out(crossfit: CrossFit, settings: Settings, progress: Progress = silent) -> HeldOut:
    """Each fold's rule at `settings.wtp`."""
    crossfit.prepare([settings.wtp], settings, progress)
    return _gathered(crossfit, settings, settings.wtp)


def _gathered(crossfit: CrossFit, settings: Settings, grown_at: float) -> HeldOut:
    predicted, rules, in_common = np.empty((len(crossfit.cohort), crossfit.cohort.arm_count - 1, 2)), [], []
    for fold in crossfit.folds:
        rows, (rule, watched) = crossfit.held_out(fold), crossfit.learn(fold, grown_at, settings.guided)
        predicted[rows] = watched[: len(rows)]
        rules.append(replace(rule, wtp=settings.wtp))
        in_common.append(watched[len(rows) :])
    return HeldOut(crossfit, settings, grown_at, rules, predicted, np.array(in_common))
