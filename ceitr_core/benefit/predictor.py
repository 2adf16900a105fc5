"""The linear predictor of one outcome, and its fit. With `s` the arm's contrasts (±½ for two arms):

    η = α + r(x) + s · (β + γ r(x) + m(x))

`r` is baseline risk: the sum of the covariates' main effects, learned from every patient in every arm. `m` is a sum of
single effects, of which risk is one candidate. `γ` is present only for an amount, where it lets a treatment restore or
save a proportion. On the log hazard or log odds, `β` alone is already a proportional effect.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from ceitr_core.benefit.likelihoods import Likelihood
from ceitr_core.benefit.single_effects import EFFECTS, Noise, SingleEffects, stratified
from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.scores.design import arm_coding
from ceitr_core.scores.shrinkage import FREE, LIGHT, learn_penalty, starting_penalty

_LOG_SCALE, _LINEAR_SCALE = 0.5, 0.3  # an effect's prior SD: in log hazard or odds, or in residual SDs
_PROPORTION_SCALE, _NO_PROPORTION = 0.3, 0.25  # the prior SD of γ, and the prior probability that it is 0 instead
# The last two are steps' sizes, in units of chi-squared. A fit that ends swinging by less than the last is kept; one
# that moves by more is running away (`python -m benchmarks.constants stalled`).
_MOST_STEPS, _CONVERGED, _STALLED = 25, 0.5, 25.0
_FRESH_STEPS = 6


class NotConverged(ArithmeticError):
    """The fit was still moving at its last step."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """Coefficients, with a first axis of draws. The posterior mean is held as a single draw.

    Attributes:
        level: `α + s · β`, shape (draws, arms).
        main: The coefficients of `r`, shape (draws, columns).
        by_risk: How `r` modifies each arm, shape (draws, arms).
        picks, sizes: The candidates in `m`, shape (draws, effects), and their sizes, shape (draws, effects, arms).
    """

    level: Array
    main: Array
    by_risk: Array
    picks: Array
    sizes: Array

    def take(self, draws: slice | Array) -> "Predictor":
        return Predictor(*(getattr(self, field.name)[draws] for field in fields(self)))

    @cached_property
    def _by_draw(self) -> list[Array]:
        """`level`, `1 + by_risk`, `picks` and `sizes`, with the draws last."""
        arrays = self.level, 1 + self.by_risk, self.picks.astype(np.uint32), self.sizes
        return [np.array(np.moveaxis(each, 0, -1), order="C") for each in arrays]

    def eta(self, main: Array, candidates: Array) -> Array:
        """From `Terms.columns`. Shape (patients, draws, arms)."""
        risk = main @ self.main.T
        if len(self.level) > 1:
            return _eta(risk, np.array(candidates, order="C"), *self._by_draw)
        modification = _modification(np.ascontiguousarray(candidates.T), *self._by_draw[2:])
        return (self.level.T + (1 + self.by_risk.T) * risk.T + modification).T[:, None]


@kernel(fastmath={"contract"})
def _modification(candidates: Array, picks: Array, sizes: Array) -> Array:
    """For the posterior mean, which is one draw that picks every candidate. Shape (arms, patients)."""
    total = np.zeros((sizes.shape[1], candidates.shape[1]))
    for effect in range(len(picks)):
        for arm in range(len(total)):
            size, column, own = sizes[effect, arm, 0], candidates[picks[effect, 0]], total[arm]
            for row in range(len(own)):
                own[row] += size * column[row]
    return total


@kernel(fastmath={"reassoc"})
def _eta(risk: Array, candidates: Array, level: Array, slope: Array, picks: Array, sizes: Array) -> Array:
    """A draw picks only a few of the candidates, so a matrix product would be nearly all zeros."""
    eta, own = np.empty((*risk.shape, len(level))), np.empty(risk.shape[1])
    for row in range(len(risk)):
        for arm in range(len(level)):
            for draw in range(len(own)):
                own[draw] = level[arm, draw] + slope[arm, draw] * risk[row, draw]
            for effect in range(len(picks)):
                for draw in range(len(own)):
                    own[draw] += sizes[effect, arm, draw] * candidates[row, picks[effect, draw]]
            eta[row, :, arm] = own
    return eta


@dataclass(frozen=True, eq=False)
class Sample:
    """The training patients' columns.

    Attributes:
        main, groups: The main effects, and each one's shrinkage group.
        others: Covariates that the rule may not use, less what `main` predicts of them. They only remove noise.
        prior: Of risk, and then of each of the `candidates`.
        cluster: Patients of one cluster and arm, numbered from 0; None if patients are independent.
    """

    main: Array
    groups: Array
    others: Array
    candidates: Array
    prior: Array
    arm: Array
    arms: int
    cluster: Array | None

    def without_covariates(self) -> "Sample":
        """Its columns are all zero, so the predictor holds only the arms' levels."""
        main, others = np.zeros_like(self.main), self.others[:, :0]
        return Sample(main, self.groups, others, self.candidates[:, :0], self.prior[:1], self.arm, self.arms, None)


@dataclass(frozen=True, eq=False)
class Fit:
    """Attributes:
    own: `η` under each training patient's own arm.
    error: The standard error of the difference in `η` between two arms.
    """

    mean: Predictor
    draws: Predictor
    own: Array
    error: float


def fit_predictor(sample: Sample, likelihood: Likelihood, draws: int, rng: np.random.Generator) -> Fit:
    """Iteratively reweighted least squares. Each step refits `r`, its shrinkage and the single effects."""
    step = _Step(sample, likelihood)
    moved, damping = np.inf, 1.0
    for number in range(_MOST_STEPS):
        # Early steps start afresh, lest a poor first choice of candidate be patched and never replaced.
        step.solve(afresh=number < _FRESH_STEPS)
        moved, last_moved = step.size, moved
        if moved < _CONVERGED * number:
            break
        if moved > 0.7 * last_moved:  # it may be swinging between two fits
            damping = max(damping / 2, 0.25)
        step.advance(damping * _step_length(likelihood, step.eta, step.fitted, slack=5 + moved / 4))
    if sample.main.any() and not moved < _STALLED:
        raise NotConverged
    posterior, every_candidate = step.posterior, np.arange(step.candidates.shape[1])
    fixed, picks, sizes = posterior.draw(draws, rng)
    absent = step.probability_of_no_proportion()
    mean = step.predictor(
        step.without_proportion(posterior.fixed_mean[None], absent), every_candidate[None], posterior.total[None]
    )
    drawn = step.predictor(step.without_proportion(fixed, stratified(draws, rng)[:, None] < absent), picks, sizes)
    error = float(np.sqrt(np.diag(posterior.covariance)[1 : sample.arms].mean()))
    return Fit(mean, drawn, step.fitted, error)


class _Step:
    """The fit so far, and the weighted regression that improves it.

    Where risk modifies the effect, `η` holds the product `slope × r(x)` of two unknowns. It is linearised about their
    present values, as in the Gauss–Newton method. `modification` is the rest of `s · m(x)`.
    """

    def __init__(self, sample: Sample, likelihood: Likelihood) -> None:
        self.sample, self.likelihood, arms = sample, likelihood, sample.arms
        self.codes = arm_coding(arms)[sample.arm]
        of_arms = np.full(arms - 1, FREE if likelihood.is_linear else LIGHT)  # LIGHT copes with an arm of no events
        self.groups = np.concatenate([[FREE], of_arms, sample.groups, np.zeros(sample.others.shape[1], dtype=np.int64)])
        self.risk_columns = slice(arms, arms + sample.main.shape[1])
        self.candidates = np.vstack([np.zeros(len(sample.arm), dtype=np.float32), sample.candidates.T]).T
        self.effects = np.zeros((EFFECTS if sample.main.any() else 0, self.candidates.shape[1], arms - 1))
        self.eta, self.risk, self.slope, self.modification = np.zeros((4, len(sample.arm)))
        self.between_clusters, self._main = 0.0, np.ascontiguousarray(sample.main.T)

    def solve(self, afresh: bool) -> None:
        """Sets `posterior`, its `fitted` values, and the `size` of the move to them in units of chi-squared."""
        sample, codes = self.sample, self.codes
        response, precision = self.likelihood.working(self.eta, self.risk)
        noise = Noise(precision, sample.cluster, self.between_clusters)
        fixed = np.vstack([np.ones(len(codes)), codes.T, self._main * (1 + self.slope), sample.others.T]).T
        weighted = noise.weigh(fixed)
        information, target = fixed.T @ weighted, weighted.T @ (response - self.modification)
        penalty, scale = learn_penalty(information, target, self.groups, starting_penalty(self.groups)), _LOG_SCALE
        self.risk = sample.main @ np.linalg.solve(information + np.diag(penalty), target)[self.risk_columns]
        if self.likelihood.is_linear:
            fixed = np.vstack([fixed.T, codes.T * self.risk]).T
            penalty = np.append(penalty, np.full(sample.arms - 1, _PROPORTION_SCALE**-2))
            scale = _LINEAR_SCALE / np.sqrt(precision.mean())

        self.candidates[:, 0], counted_twice = self.risk / 2, self.slope * self.risk
        start = np.zeros_like(self.effects) if afresh else self.effects
        self.posterior = posterior = SingleEffects(
            response + counted_twice, noise, fixed, penalty, self.candidates, sample.prior, codes, scale, start
        )
        self.effects = posterior.means
        self.fitted = fixed @ posterior.fixed_mean + posterior.modification - counted_twice
        self.size = precision @ (self.fitted - self.eta) ** 2
        if sample.cluster is not None:
            residual = response - self.fitted
            self.between_clusters = _between_clusters(residual, precision, sample.cluster, fixed, posterior.covariance)

    def advance(self, length: float) -> None:
        """Move this share of the way to the last solution."""
        slope = self.codes @ self.posterior.total[0] / 2
        modification = self.posterior.modification - slope * self.risk
        if self.likelihood.is_linear:
            slope = slope + self.codes @ self.posterior.fixed_mean[len(self.groups) :]
        self.eta = self.eta + length * (self.fitted - self.eta)
        self.slope = self.slope + length * (slope - self.slope)
        self.modification = self.modification + length * (modification - self.modification)

    def probability_of_no_proportion(self) -> float:
        """That `γ` is 0, by the Savage–Dickey ratio of its posterior and prior densities there."""
        gamma = slice(len(self.groups), None)
        mean, covariance = self.posterior.fixed_mean[gamma], self.posterior.covariance[gamma, gamma]
        log_ratio = -np.linalg.slogdet(covariance / _PROPORTION_SCALE**2)[1] - mean @ np.linalg.solve(covariance, mean)
        return float(expit(logit(_NO_PROPORTION) + log_ratio / 2))

    def without_proportion(self, fixed: Array, share: Array | float) -> Array:
        """Coefficients, shape (draws, columns), moved this share of the way to their values given `γ = 0`."""
        gamma, covariance = slice(len(self.groups), None), self.posterior.covariance
        return fixed - share * (fixed[:, gamma] @ np.linalg.solve(covariance[gamma, gamma], covariance[gamma]))

    def predictor(self, fixed: Array, picks: Array, sizes: Array) -> Predictor:
        """From the regression's coefficients, which are for contrasts, to the arms. Risk, candidate 0, joins `γ`."""
        sample, is_risk = self.sample, (picks == 0)[..., None]
        to_arms, by_risk = arm_coding(sample.arms).T, (is_risk * sizes).sum(axis=1) / 2
        if self.likelihood.is_linear:
            by_risk = by_risk + fixed[:, len(self.groups) :]
        level = fixed[:, :1] + fixed[:, 1 : sample.arms] @ to_arms
        main = fixed[:, self.risk_columns] * sample.main.any()
        kept = slice(None if sample.candidates.shape[1] else 0)
        picks, sizes = np.maximum(picks - 1, 0), np.where(is_risk, 0.0, sizes) @ to_arms
        return Predictor(level, main, by_risk @ to_arms, picks[:, kept], sizes[:, kept])


def _step_length(likelihood: Likelihood, eta: Array, fitted: Array, slack: float) -> float:
    """1, unless the step overshoots. Shrinkage may cost a little likelihood, so a fall of `slack` is allowed."""
    now = likelihood.value(eta)
    lengths = 0.5 ** np.arange(8)
    return next((each for each in lengths if likelihood.value(eta + each * (fitted - eta)) > now - slack), lengths[-1])


def _between_clusters(residual: Array, precision: Array, cluster: Array, fixed: Array, covariance: Array) -> float:
    """The variance between clusters, by DerSimonian and Laird's moments, widened for how few they are."""
    information = np.bincount(cluster, precision)
    safe = np.where(information > 0, information, np.inf)
    mean_residual = np.bincount(cluster, precision * residual) / safe
    mean_columns = np.column_stack([np.bincount(cluster, precision * column) for column in fixed.T]) / safe[:, None]
    # The model has already absorbed some of the differences between clusters.
    fitted_variance = ((mean_columns @ covariance) * mean_columns).sum(axis=1)
    clusters = np.count_nonzero(information)
    excess = information @ (mean_residual**2 + fitted_variance) - clusters
    return float(max(excess, 0.0) / information.sum() * clusters / max(clusters - 4, 1))
