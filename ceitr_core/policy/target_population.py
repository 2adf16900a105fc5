"""The funder's own patients, as the population for whom the decision is made.

The model is fitted to the study and only averaged over the target, because weighting the fit would throw away the
patients who showed a subgroup. The check that assumes no model weights the study's held-out scores.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ceitr_core.common import COST, EFFECT, Array
from ceitr_core.evaluation.expectation import Expectation, Patients
from ceitr_core.fitting.resampling import Bootstrap, centred, small_sample_factor
from ceitr_core.policy.options import Options
from ceitr_core.policy.population import FEWEST_DRAWN, Population
from ceitr_core.policy.strategies import REFERENCE, Grouping, Strategy, each_arm
from ceitr_core.policy.target import Target
from ceitr_core.rules.benefits import for_every_arm, under

# The model shrinks what differs between patients, so it misses some of what differs in a target: about this many of
# the study's standard errors, for each standard deviation between the two (`python -m benchmarks.funder`).
_MISFIT = 1.0


def population_of(expectation: Expectation, target: Target | None) -> Population:
    return TargetPopulation(expectation, target) if target else Population(expectation)


class TargetPopulation(Population):
    """Its patients are those of the target's file or, if there are only means, the study's under the weights."""

    def __init__(self, expectation: Expectation, target: Target) -> None:
        cohort = expectation.cohort
        super().__init__(expectation.knowing(cohort.covariates.names))
        self._target, self.weights = target, target.weights
        widening = small_sample_factor(cohort.units, cohort.arm, target.weights)
        self.bootstrap = replace(self.bootstrap, weights=target.weights, widening=widening)

    @cached_property
    def _among(self) -> Patients | None:
        values, held_out = self._target.values, self.held_out
        key = "target's draws", self._target, self.expectation.drawn, held_out.grown_at, held_out.crossfit.kept.key
        return (
            None if values is None else held_out.crossfit.priced.kept(key, lambda: self.expectation.for_others(values))
        )

    def _mix(self, columns: Array) -> Array:
        """The means of its patients' `columns`, with the noise of its own mix of patients."""
        if self._target.values is None:
            return self.bootstrap.means(columns)
        means = Bootstrap(np.arange(len(columns)), self.bootstrap.draws, self.bootstrap.seed + 1).means(columns)
        return means[0] + np.sqrt(len(columns) / (self._target.patients or 1)) * (means - means[0])

    @cached_property
    def arms(self) -> Options:
        """`the reference arm's mean + each arm's increment`.

        That mean is the model's for the target, plus the weighted mean of what the model misses of the study's scores.
        It takes the whole spread of the weighted scores, because the residuals of a small study's model are too small.
        """
        expectation, held_out, among = self.expectation, self.held_out, self._among
        study, drawn = expectation.drawn.calibrated, among[0] if among else expectation.drawn
        weights = np.ones(len(drawn.rows)) if among else self.weights
        scores = np.stack([held_out.each_scores.effect, held_out.each_scores.cost], axis=-1)[:, :, REFERENCE]
        untreated = study.model.untreated(drawn.calibrated.values)[:, :2]
        in_study = self.bootstrap.means(study.model.untreated(study.values)[:, :2])
        # With means, `mix` below holds the spread of the model's part, so it is taken out here.
        reference = self.bootstrap.means(scores) - (in_study[0] if among else in_study)
        reference += np.average(untreated, axis=0, weights=weights)

        by_arm = untreated[:, None] + for_every_arm(drawn.calibrated.predicted)
        mix = self._mix(by_arm.reshape(len(by_arm), -1)).reshape(-1, *by_arm.shape[1:])
        increments = expectation.mean_of(weights[drawn.rows], among) + self._misfit()
        increments += self._by_inputs(self.weights) if among else 0.0
        means = centred(reference[:, None] + for_every_arm(increments) + mix - mix[0])
        return Options(held_out.settings.wtp, each_arm(held_out.cohort), means[..., EFFECT], means[..., COST])

    def _by_inputs(self, weights: Array) -> Array:
        """What the drawn inputs add to the mean contrasts of those who are like the study's under these `weights`."""
        weights = weights if weights.any() else self.weights
        return self.held_out.by_inputs(weights[:, None] / weights.sum())

    def _misfit(self) -> Array | float:
        """What the model may miss of how the increments differ in the target, shape (1 + resamples, arms − 1, 2).

        The weighted scores measure that `gap`, with `N / ESS − 1` times the study's variance. Its prior is normal about
        zero, with `_MISFIT² × log(N / ESS)` times that variance. Its posterior is `k × gap`, with `k` times the gap's
        variance.
        """
        expectation, held_out, cohort = self.expectation, self.held_out, self.expectation.cohort
        ratio = self.weights / cohort.weights
        noise = float(cohort.mean(ratio**2) / cohort.mean(ratio) ** 2 - 1)
        if noise < 1e-9:
            return 0.0
        prior = _MISFIT**2 * np.log1p(noise)
        share = prior / (prior + noise)

        def moved(contrasts: Array) -> Array:
            return self._moved(contrasts.reshape(*contrasts.shape[:2], -1)).reshape(-1, *contrasts.shape[2:])

        scores = held_out.each_scores.contrasts
        unexplained = moved(scores - expectation.drawn.calibrated.predicted)
        unexplained -= self._by_inputs(self.weights) - self._by_inputs(cohort.weights)
        there, here = (expectation.mean_of(each[expectation.rows])[0] for each in (self.weights, cohort.weights))
        return share * (moved(scores)[0] - (there - here)) + np.sqrt(share) * (unexplained - unexplained[0])

    def _moved(self, columns: Array) -> Array:
        """What the weights do to the means of the study's `columns`."""
        return self.bootstrap.means(columns) - self.held_out.bootstrap.means(columns)

    def grouping(self, count: int, study: Array, of_values: Callable[[Array], Array]) -> Grouping:
        return Grouping(count, study, study if self._target.values is None else of_values(self._target.values))

    def shares_and_means(self, grouping: Grouping) -> tuple[Array, Array]:
        """A group that has none of the target's patients keeps the study's means."""
        shares, means = super().shares_and_means(grouping)
        if self._among:
            members = np.eye(grouping.count)[grouping.made]
            shares = self._mix(members)
            for group in np.flatnonzero(shares[0]):
                means[:, group] = self.expectation.mean_of(members[:, group], self._among, FEWEST_DRAWN)
                means[:, group] += self._by_inputs(self.weights * (grouping.study == group))
        return shares, means

    def added(self, rule: Strategy, of_values: Callable[[Array], Array]) -> Options:
        arms = self.arms.arms
        return self.valued(replace(rule, grouping=self.grouping(len(arms), rule.given, of_values), choice=tuple(arms)))

    def valued(self, rule: Strategy) -> Options:
        assert rule.grouping
        return self.groups(rule.grouping).option(np.array(rule.choice), rule)

    def patients(self, strategy: Strategy) -> tuple[Array, Array, Array]:
        if not self._among:
            return super().patients(strategy)
        values, grouping = self._among[0].calibrated.values, strategy.grouping
        given = np.array(strategy.choice)[grouping.made] if grouping else np.full(len(values), strategy.main_arm)
        return values, np.ones(len(values)), given

    def checked(self, held_out: Options) -> Options:
        """Each option is moved by what the weights do to the mean of its scores."""
        scores = self.held_out.each_scores
        effect, cost = (
            self._moved(np.stack([under(by_arm, strategy.given) for strategy in held_out.strategies], axis=-1))
            for by_arm in (scores.effect, scores.cost)
        )
        return replace(held_out, effect=held_out.effect + effect, cost=held_out.cost + cost)
