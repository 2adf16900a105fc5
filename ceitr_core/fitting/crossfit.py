"""Cross-fitting: every patient is recommended for by a rule that never saw them.

    cohort → observed scores → with a tail → forests and benefit models → revalued at other prices → held out

Each stage has results of its own (`Kept`), under its own inputs. A fresh analysis goes through the same stages as one
that finds them there, so the two agree.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ceitr_core.cache import Cache, Kept
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.inputs import Inputs
from ceitr_core.common import Array, InputError, Progress, part_of, silent
from ceitr_core.fitting.forests import Forests
from ceitr_core.fitting.learned import Learned
from ceitr_core.fitting.lifetime_scores import with_tail
from ceitr_core.fitting.modelling import Calibrated, Modeller
from ceitr_core.fitting.prices import Prices
from ceitr_core.fitting.pricing import with_prices, with_severity
from ceitr_core.fitting.resampling import Bootstrap
from ceitr_core.fitting.scoring import ScoredCohort, ScoreInputs, score_held_out
from ceitr_core.fitting.stability import common_rows
from ceitr_core.fitting.training import Trainer, Training
from ceitr_core.fitting.year_scores import with_years_valued
from ceitr_core.parallel import map_threads, suits_threads
from ceitr_core.rules.benefits import best_arm, net_benefits
from ceitr_core.rules.rule import Rule
from ceitr_core.rules.trees import Trees
from ceitr_core.scores.aipw import Scores
from ceitr_core.scores.partition import Partition
from ceitr_core.settings import Settings, Stage, inputs_of


@dataclass(frozen=True, eq=False)
class CrossFit:
    """Scores and a method, from which rules for any willingness to pay are learned.

    An `index` is that of a fold, whose rule is learned from the other folds; or `final`, for all the patients.

    Attributes:
        unpriced: The scores at the recorded prices, with any tail and severity weight.
    """

    settings: Settings
    prices: Prices
    unpriced: ScoredCohort
    _by_prices: Cache = field(default_factory=lambda: Cache(3), init=False)

    def _scored_at(self, prices: Prices) -> ScoredCohort:
        return self._by_prices.get(prices, lambda: with_prices(self.unpriced, prices, self.settings.jobs))

    @cached_property
    def scored(self) -> ScoredCohort:
        """At the settings' prices."""
        return self._scored_at(self.prices)

    @cached_property
    def priced(self) -> ScoredCohort:
        """Without any one-off charge. That moves every patient alike, so nothing is learned again for it."""
        return self._scored_at(self.prices.without_one_off)

    @property
    def _prices_in_leaves(self) -> Prices:
        """Trees that serve one willingness to pay serve only one price too."""
        return self.prices if self.settings.grown_for_one_wtp else self.prices.without_one_off

    @property
    def _prices_in_splits(self) -> Prices:
        """A price can make a covariate matter that no tree asks about. Only the benefit model can supply that."""
        return self.prices.as_recorded if self.settings.guided else self._prices_in_leaves

    def at_prices(self, prices: Prices) -> "CrossFit":
        return self if prices == self.prices else CrossFit(self.settings, prices, self.unpriced)

    @property
    def cohort(self) -> Cohort:
        return self.scored.cohort

    @property
    def parts(self) -> Partition:
        return self.scored.parts

    @property
    def horizon(self) -> float:
        """In years, with any tail."""
        lifetime = self.unpriced.lifetime
        return float(lifetime.tail.projector.horizon if lifetime else self.parts.edges[-1])

    @cached_property
    def final(self) -> int:
        return len(self.scored.observed.training_rows) - 1

    @property
    def folds(self) -> range:
        return range(self.final)

    def _kept_on(self, scored: ScoredCohort) -> Kept:
        return scored.kept.under(*inputs_of(Stage.RULES, self.settings))

    @cached_property
    def kept(self) -> Kept:
        """The results that depend on the method and on the scores at these prices, and on no willingness to pay."""
        return self._kept_on(self.scored)

    @cached_property
    def trainer(self) -> Trainer:
        observed = self.unpriced.observed
        return self._kept_on(observed)("trainer", lambda: Trainer(observed.working, self.settings))

    @property
    def threads(self) -> int | None:
        """The jobs for work in NumPy over all the patients: one, unless they are many."""
        return self.settings.jobs if suits_threads(self.trainer.values.size) else 1

    @property
    def spare_threads(self) -> int | None:
        """The jobs for whole tasks side by side. Many patients' work has `threads`, and would double the memory."""
        return self.settings.jobs if self.threads == 1 else 1

    @cached_property
    def one_off(self) -> Array:
        """What the one-off charge adds to everyone's contrasts, shape (arms − 1, 2)."""
        once = np.array(self.prices.once)
        return np.column_stack([np.zeros(len(once) - 1), once[1:] - once[0]])

    @cached_property
    def offset(self) -> Array:
        """The part of `one_off` that the leaves lack."""
        return self.one_off * (self._prices_in_leaves != self.prices)

    @cached_property
    def held_out(self) -> list[Array]:
        """Each fold's patients."""
        return [np.flatnonzero(self.scored.fold == fold) for fold in self.folds]

    def training(self, index: int, scored: ScoredCohort) -> Training:
        """The method's weights. Methods that differ only in their learner share them."""
        observed, kind = scored.observed, (self.settings.weights, self.settings.as_published)
        rows, aipw = observed.training_rows[index], observed.observed_training[index]
        return observed.kept((kind, index), lambda: self.trainer.weighted(rows, aipw)).plus(scored.added)

    def modeller(self, allowed: Sequence[str] | None = None) -> Modeller:
        """By default, of the covariates that the rule may use."""
        allowed = self.cohort.tailor if allowed is None else allowed
        return Modeller(self.priced, tuple(allowed), tuple(self.settings.likely_modifiers))

    def learned(self, index: int) -> Learned:
        """A fold's predicts its own patients and then the `common_rows`. The final one predicts everyone."""
        splits, leaves = map(self._scored_at, (self._prices_in_splits, self._prices_in_leaves))

        def model(scored: ScoredCohort) -> Calibrated | None:
            needed = self.settings.guided or (index == self.final and self.settings.grows_default_forest)
            return (
                replace(self.modeller(), scored=scored).calibrated(index)
                if needed and self.trainer.can_tailor
                else None
            )

        def learn() -> Learned:
            everyone, store = np.arange(len(self.cohort)), self.kept.store
            targets = everyone if index == self.final else np.append(self.held_out[index], common_rows(len(everyone)))
            forests = Forests.of(self.trainer, self.training(index, splits), index, store)
            return Learned(forests, forests.training, targets, store, model(splits))

        learned = self._kept_on(splits)(("learned", index), learn)
        if self._prices_in_splits == self._prices_in_leaves:
            return learned
        return self._kept_on(leaves)(
            ("revalued", index), lambda: learned.revalued(self.training(index, leaves), model(leaves))
        )

    def prepare(self, wtps: Sequence[float], progress: Progress = silent) -> None:
        """Fit and grow, side by side, all that the folds' rules and the final one need at these values."""
        if self.trainer.can_tailor:
            step, jobs = "Learning the rule in each fold", self.settings.jobs
            share = 0.5 if self.settings.guided else 0.1
            each = map_threads(self.learned, range(self.final, -1, -1), self.threads, part_of(progress, 0, share), step)
            tasks = [partial(learned.filled, wtp) for learned in each for wtp in learned.forests.needed(wtps)]
            map_threads(lambda task: task(), tasks, jobs, part_of(progress, share, 1), step)

    def rule(self, index: int, wtp: float, guided: bool) -> Rule:
        if not self.trainer.can_tailor:  # the ordinary analysis
            return Rule(wtp, (Trees.constant(self.cohort.mean(self.scored.scores.contrasts)),))
        return replace(self.learned(index).rule(wtp, guided), offset=self.offset)

    def predicted(self, index: int, wtp: float, guided: bool) -> Array:
        """That rule's contrasts for `Learned.targets`."""
        if not self.trainer.can_tailor:
            return self.rule(index, wtp, guided).contrasts(self.trainer.values[self.learned(index).targets])
        return self.learned(index).predicted(wtp, guided) + self.offset


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The folds' rules at one willingness to pay, and what they predict for the patients they never saw.

    A rule is learned when it is first asked for, so what needs only the final one grows none of the folds'.

    Attributes:
        grown_at: The willingness to pay that the rules were learned for; nearly always that of `settings`.
    """

    crossfit: CrossFit
    settings: Settings
    grown_at: float

    @cached_property
    def _by_fold(self) -> list[list[Array]]:
        """Each fold's contrasts for its own patients, and for the `common_rows`."""
        return [
            np.split(self.crossfit.predicted(fold, self.grown_at, self.settings.guided), [len(rows)])
            for fold, rows in enumerate(self.crossfit.held_out)
        ]

    @cached_property
    def predicted(self) -> Array:
        """Each arm's extra effect and cost over the reference, shape (patients, arms − 1, 2)."""
        in_order_of_folds = np.concatenate([own for own, _ in self._by_fold])
        return in_order_of_folds[np.argsort(np.concatenate(self.crossfit.held_out))]

    @cached_property
    def in_common(self) -> Array:
        """Every fold's prediction for the same few patients, shape (folds, those patients, arms − 1, 2)."""
        return np.array([common for _, common in self._by_fold])

    @property
    def cohort(self) -> Cohort:
        return self.crossfit.cohort

    @cached_property
    def rules(self) -> list[Rule]:
        """Each fold's."""
        return [self._rule(fold) for fold in self.crossfit.folds]

    def _rule(self, index: int) -> Rule:
        return replace(self.crossfit.rule(index, self.grown_at, self.settings.guided), wtp=self.settings.wtp)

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
        """Each fold's choice for the `common_rows`, as `stability.instability` takes it."""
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
            same_patients = scored.recorded  # whose resamples serve any input, tail or price
            plain = same_patients.kept(("resamples", settings.bootstrap), lambda: Bootstrap.of(self.cohort, settings))
            if not scored.directions.places:
                return plain
            of_curves = scored.lifetime.moves(plain) if scored.lifetime else []
            return replace(plain, moves=np.hstack([*of_curves, self.input_moves[1:]]))

        return self.crossfit.unpriced.kept(("resamples along any directions", settings.bootstrap), make)

    @cached_property
    def input_moves(self) -> Array:
        """How far the estimate, and then each draw, moves along the inputs' directions."""
        unpriced, draws = self.crossfit.unpriced, self.settings.bootstrap
        moves = unpriced.kept(("inputs", draws), lambda: unpriced.directions.input_moves(draws, self.settings.seed))
        return np.pad(moves, ((1, 0), (0, 0)))

    def by_inputs(self, weights: Array, rows: Array | slice = slice(None)) -> Array:
        """What the drawn inputs add to `Σ weight × contrasts` over some patients' `rows`: (1 + draws, arms − 1, 2).

        `weights` has shape (rows, arms − 1) or (rows, 1).
        """
        steps = self.crossfit.scored.input_steps[:, rows]
        sums = ((steps[:, :, 1:] - steps[:, :, :1]) * weights[..., None]).sum(axis=1)
        return np.tensordot(self.input_moves, sums, 1)

    @cached_property
    def trial_increments(self) -> Array:
        """The `increments` with every input at its mean."""
        return self.increments - self.by_inputs(self.cohort.weights[:, None] / self.cohort.weights.sum())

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

        return self.crossfit.scored.kept(("arm means", self.settings.bootstrap), resample)

    def at(self, wtp: float, grown_at: float | None = None) -> "HeldOut":
        """The same at another willingness to pay; if `grown_at` is given, with the leaves of that value's rules."""
        return HeldOut(self.crossfit, replace(self.settings, wtp=wtp), wtp if grown_at is None else grown_at)

    @cached_property
    def final_rule(self) -> Rule:
        """The rule that is learned from everyone."""
        return self._rule(self.crossfit.final)

    @cached_property
    def final_predicted(self) -> Array:
        """Its contrasts for them."""
        return self.crossfit.predicted(self.crossfit.final, self.grown_at, self.settings.guided)

    @cached_property
    def final_arm(self) -> Array:
        return best_arm(self.final_predicted, self.settings.wtp)

    def by_arm(self, group: Array) -> Array:
        """A group's mean net benefit of each arm over the reference, shape (1 + resamples, arms)."""
        return self.bootstrap.within(self.each_realised, group, self.cohort.arm)


def cross_fit(
    cohort: Cohort, settings: Settings, progress: Progress = silent, earlier: CrossFit | None = None
) -> CrossFit:
    """Score the patients, unless `earlier` did so from the same inputs."""
    if settings.as_published and cohort.arm_count > 2:
        raise InputError(
            f"The paper's method compares two arms, so --as-published does too, and there are {cohort.arm_count}. "
            "Turn it off, or name two arms in --arms."
        )
    inputs = ScoreInputs.of(cohort, settings)
    prices = Prices.of(inputs.cohort, settings)
    if earlier is None or earlier.scored.inputs != inputs:
        recorded = score_held_out(inputs, settings.jobs, progress)
    else:
        recorded = earlier.scored.recorded.for_cohort(inputs)
        if recorded is earlier.scored.recorded and _tail_inputs(earlier.settings) == _tail_inputs(settings):
            return CrossFit(settings, prices, earlier.unpriced)
    return CrossFit(settings, prices, over_horizon(recorded, settings))


def _tail_inputs(settings: Settings) -> Hashable:
    return settings.horizon, inputs_of(Stage.TAIL, settings)


def over_horizon(recorded: ScoredCohort, settings: Settings, estimates_only: bool = False) -> ScoredCohort:
    """`CrossFit.unpriced`."""
    observed = with_years_valued(recorded, Inputs.of(recorded.cohort, settings), settings.jobs)
    return with_severity(with_tail(observed, settings, estimates_only), settings.severity_weight)


def hold_out(crossfit: CrossFit, progress: Progress = silent) -> HeldOut:
    """Each fold's rule at the settings' willingness to pay."""
    crossfit.prepare([crossfit.settings.wtp], progress)
    return HeldOut(crossfit, crossfit.settings, crossfit.settings.wtp)
