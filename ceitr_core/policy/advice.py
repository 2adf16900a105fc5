"""The advice at any WTP: the choice with the highest expected NMB (Claxton, 1999), of those that pass the gate.

Where the arms nearly tie, as they do when a maker prices at the threshold, any rule seems to gain. So treating people
differently needs all of these:

1. The covariates are shown to predict health or cost, or else the probability of a gain is `UNEXPLAINED`.
2. That probability is `WORTH_TAILORING` or, with no sign that treatment does anything, `WITHOUT_SIGN`.
3. The expected gain is `LEAST_GAIN` standard errors of the two best arms' difference in NMB.
4. The check on held-out patients does not contradict it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np
from scipy.special import ndtri

from ceitr_core.common import COST, EFFECT, Array
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.criteria_check import Check
from ceitr_core.policy.options import Options
from ceitr_core.policy.population import Groups, Population
from ceitr_core.policy.strategies import RULE, Grouping
from ceitr_core.policy.written import Written
from ceitr_core.rules.benefits import nmb_of, with_reference
from ceitr_core.rules.criteria import best_choice, choices_of, group_count, group_of, other_arms, value_of

WORTH_TAILORING, WITHOUT_SIGN, UNEXPLAINED, FIRM = 0.6, 0.75, 0.95, 0.9
"""Probabilities. The evidence for advice that has less than the last is weak."""

LEAST_GAIN, COVARIATES_LEVEL = 0.1, 0.01
_BEYOND_CHANCE = 1.96  # standard errors
SEARCHED = np.geomspace(0.01, 100, 41)  # for changes of advice, in multiples of the WTP that it was written for
_PRECISION = 1e-7  # of a WTP at which the advice changes


def sign_of_effect(held_out: HeldOut) -> bool:
    """Whether two arms' mean effects clearly differ, or the benefit model finds some effect on health.

    The model's draws all take it that treatment does something. Where it does nothing, chance alone would let a rule
    pass a gate as low as `WORTH_TAILORING` in about a third of trials.
    """
    effects, crossfit = with_reference(held_out.trial_increments[..., EFFECT]), held_out.crossfit
    differences = np.array([effects[:, a] - effects[:, b] for a, b in combinations(range(effects.shape[1]), 2)])
    if (np.abs(differences[:, 0]) > ndtri(1 - 0.025 / len(differences)) * differences[:, 1:].std(axis=1)).any():
        return True
    return crossfit.trainer.can_tailor and crossfit.modeller().fitted(crossfit.final).finds_effect


@dataclass(frozen=True, eq=False)
class Appraisal:
    """Treating by the criteria, beside the arms, valued in two ways.

    Attributes:
        expected: With the final criteria, under the posterior.
        held_out: With the folds' criteria, by the scores of patients whom they never saw. It assumes no model.
    """

    expected: Options
    held_out: Options
    population: Population

    @property
    def gain(self) -> Estimate:
        """The expected gain over the best single arm."""
        return Estimate.of(self.expected.gains_over_best)

    @cached_property
    def check_agrees(self) -> bool:
        """False if the held-out gain is beyond chance from the expected one, or is clearly a loss.

        The two share the inputs' noise, so they are compared at the inputs' means.
        """
        by_model = self.population.at_means(self.expected).gains_over_best
        nmb = self.population.at_means(self.held_out).nmb
        held_out = nmb[:, RULE] - nmb[:, self.expected.best_arm]
        error = np.hypot(by_model[1:].std(), held_out[1:].std())
        return bool(abs(held_out[0] - by_model[0]) <= _BEYOND_CHANCE * error and Estimate.of(held_out).sign >= 0)


class Adviser:
    """The criteria's groups in a population, at one price. Nothing in it depends on the willingness to pay."""

    def __init__(self, written: Written, population: Population) -> None:
        self.written, self.population = written, population
        trainer, criteria = written.crossfit.trainer, written.criteria

        def of_values(values: Array) -> Array:
            return group_of(criteria, trainer.pooling.recoded(values)[:, trainer.usable])

        self.groups: Groups = population.groups(population.grouping(group_count(criteria), written.group, of_values))

    @classmethod
    def of(cls, written: Written, population: Population) -> "Adviser":
        """Kept with the population's scores and prices."""
        return population.held_out.crossfit.kept(("adviser", written, population), lambda: cls(written, population))

    @cached_property
    def check(self) -> Check:
        return Check(self.written, self.population)

    @cached_property
    def everyone(self) -> Groups:
        """The population as one group."""
        grouping = self.groups.grouping
        return self.population.groups(Grouping(1, 0 * grouping.study, 0 * grouping.made))

    @cached_property
    def has_sign(self) -> bool:
        return sign_of_effect(self.population.held_out)

    @cached_property
    def covariates_matter(self) -> bool:
        crossfit = self.population.held_out.crossfit
        return bool(self.written.asks) and crossfit.modeller().fitted(crossfit.final).covariates_p < COVARIATES_LEVEL

    @property
    def probability_needed(self) -> float:
        return UNEXPLAINED if not self.covariates_matter else WORTH_TAILORING if self.has_sign else WITHOUT_SIGN

    def best(self, wtp: float) -> Array:
        """The choice with the highest expected NMB, whatever the gate says."""
        return best_choice(self.written.criteria, self.groups.to_choose_by(wtp))

    def passing(self, wtp: float) -> Array:
        """The best choice that meets the first three conditions, or else the best arm for every group."""
        groups, arms = self.groups, replace(self.population.arms, wtp=wtp)
        best, second = arms.ranked_arms[:2]
        least = LEAST_GAIN * (arms.nmb[1:, best] - arms.nmb[1:, second]).std()
        # Where two arms tie, as a useless drug does with none, chance must not swap them under a checklist. So an arm
        # that it was not written for has to gain that least amount more, for each patient who gets it.
        handicap = least * np.outer(groups.shares[0], other_arms(self.written.criteria, len(arms.names)))
        to_choose_by, nmb = groups.to_choose_by(wtp) - handicap, nmb_of(groups.totals, wtp)
        choices = choices_of(self.written.criteria, to_choose_by)
        gains = value_of(choices, nmb - nmb[..., [best]]) - groups.cost_of_applying(choices)
        passes = (gains[0] > least) & ((gains[1:] > 0).mean(axis=0) >= self.probability_needed)
        passes &= np.count_nonzero(groups.arm_shares(choices), axis=1) > 1
        if not passes.any():
            return np.full(len(to_choose_by), best)
        return choices[passes][value_of(choices[passes], to_choose_by).argmax()]

    def advised(self, wtp: float) -> Array:
        """Each group's arm."""
        choice = self.passing(wtp)
        if not np.ptp(choice):
            return choice
        best = replace(self.population.arms, wtp=wtp).best_arm
        loses = self.check.gain(self.check.choices(wtp), wtp, best) <= self.groups.cost_of_applying(choice)
        return np.full(len(choice), best) if loses and not self.appraised(choice, wtp).check_agrees else choice

    def appraised(self, choice: Array, wtp: float) -> Appraisal:
        held_out = self.check.options(self.check.choices(wtp), wtp)
        return Appraisal(replace(self.groups.option(choice), wtp=wtp), held_out, self.population)

    @cached_property
    def switches(self) -> list[tuple[float, Array]]:
        """Each choice that is ever advised, after the willingness to pay from which it is; the first is from 0.

        It changes at the ICER between two choices, or where the gate opens or shuts. The search starts from the ICERs
        of each group and of everyone, around which the gate is most open.
        """
        means = np.concatenate([self.groups.means[0], self.groups.totals[0].sum(axis=0, keepdims=True)])
        icers = [_icer(each[a] - each[b]) for each in means for a, b in combinations(range(len(each)), 2)]
        searched = (self.written.wtp or 1.0) * SEARCHED
        wtps = sorted({0.0, *searched.tolist(), *(icer * (1 + _PRECISION) for icer in icers if icer)})
        known = [(wtp, self.advised(wtp)) for wtp in wtps]
        return [known[0], *(change for low, high in pairwise(known) for change in self._changes(low, high))]

    def _changes(self, low: tuple[float, Array], high: tuple[float, Array]) -> list[tuple[float, Array]]:
        """Between two values and their advice. It looks beside their ICER, if that lies between, and else halfway."""
        present = self.groups.shares[0] > 0
        if np.array_equal(low[1][present], high[1][present]):
            return []
        if high[0] - low[0] <= 3 * _PRECISION * max(high[0], (self.written.wtp or 1.0) * SEARCHED[0]):
            return [high]
        totals, places = self.groups.totals[0], np.arange(len(present))
        extra = (totals[places, high[1]] - totals[places, low[1]]).sum(axis=0)
        extra[COST] += self.groups.cost_of_applying(high[1]) - self.groups.cost_of_applying(low[1])
        beside = (_icer(extra) * (1 + side * _PRECISION) for side in (-1, 1))
        wtp = next((each for each in beside if low[0] < each < high[0]), (low[0] + high[0]) / 2)
        middle = wtp, self.advised(wtp)
        return [*self._changes(low, middle), *self._changes(middle, high)]


def _icer(extra: Array) -> float:
    """Of an incremental effect and cost; 0 if no willingness to pay makes them break even."""
    return float(extra[COST] / extra[EFFECT]) if extra[COST] * extra[EFFECT] > 0 else 0.0
