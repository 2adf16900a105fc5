"""The linear predictor of one outcome, and its fit. With `s` the arm's contrasts (±½ for two arms):

    η = α + r(x) + s · (β + γ r(x) + m(x))

`r` is baseline risk: the sum of the covariates' main effects, learned from every patient in every arm. `m` is nothing,
a few sharp effects (of which risk is one candidate), or many small ones, each with its posterior probability. `γ` is
present only for an amount, where it lets a treatment restore or save a proportion. On the log hazard or log odds, `β`
alone is already a proportional effect.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, expit, logit, softmax

from ceitr_core.benefit.likelihoods import Likelihood
from ceitr_core.benefit.regression import Noise, Regression, stratified
from ceitr_core.benefit.single_effects import EFFECTS, SingleEffects
from ceitr_core.benefit.small_effects import SmallEffects
from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.scores.design import interactions
from ceitr_core.scores.shrinkage import FREE, LIGHT, learn_penalty, starting_penalty

_LOG_SCALE, _LINEAR_SCALE = 0.7, 0.3  # an effect's prior SD: in log hazard or odds, or in residual SDs
_PROPORTION_SCALE, _NO_PROPORTION = 0.3, 0.25  # the prior SD of γ, and the prior probability that it is 0 instead
# The last two are steps' sizes, in units of chi-squared. A fit that ends swinging by less than the last is kept; one
# that moves by more is running away (`python -m benchmarks.constants stalled`).
_MOST_STEPS, _CONVERGED, _STALLED = 25, 0.5, 25.0
_FRESH_STEPS = 6
_MOST_SLACK = 200.0  # of log-likelihood; a step that loses more has overshot, however large the study
_PRIOR = np.array([0.15, 0.6, 0.25])  # of no modifier, a few sharp ones, and many small ones
_FOLLOWS_RISK = 0.85  # the share of the small effects' prior variance that follows the main effects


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
        small: The sizes of `Terms.lines` in `m`, shape (draws, lines, arms), if any draw has many small effects.
    """

    level: Array
    main: Array
    by_risk: Array
    picks: Array
    sizes: Array
    small: Array | None = None

    def take(self, draws: slice | Array) -> "Predictor":
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return Predictor(**{name: array[draws] for name, array in arrays.items() if array is not None})

    @cached_property
    def _by_draw(self) -> list[Array]:
        """`level`, `1 + by_risk`, `picks` and `sizes`, with the draws last."""
        arrays = self.level, 1 + self.by_risk, self.picks.astype(np.uint32), self.sizes
        return [np.array(np.moveaxis(each, 0, -1), order="C") for each in arrays]

    @cached_property
    def _small_by_line(self) -> Array:
        assert self.small is not None
        return np.moveaxis(self.small, 1, 0).reshape(self.small.shape[1], -1)

    def eta(self, main: Array, candidates: Array, lines: Array) -> Array:
        """From `Terms.columns` and `Terms.lines`. Shape (patients, draws, arms)."""
        risk = main @ self.main.T
        if len(self.level) > 1:
            eta = _eta(risk, np.array(candidates, order="C"), *self._by_draw)
            if self.small is not None:
                eta += (candidates[:, lines] @ self._small_by_line).reshape(eta.shape)
            return eta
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
        lines, shares: The candidates that may each have a small effect, and their covariates' prior probabilities.
        coding: The arms as contrasts, shape (arms, arms − 1).
        cluster: Patients of one cluster and arm, numbered from 0; None if patients are independent.
    """

    main: Array
    groups: Array
    others: Array
    candidates: Array
    prior: Array
    lines: Array
    shares: Array
    arm: Array
    coding: Array
    cluster: Array | None

    @property
    def arms(self) -> int:
        return len(self.coding)

    def without_covariates(self) -> "Sample":
        """Its columns are all zero, so the predictor holds only the arms' levels."""
        main, others = np.zeros_like(self.main), self.others[:, :0]
        none = self.candidates[:, :0], self.prior[:1], self.lines[:0], self.shares[:0]
        return Sample(main, self.groups, others, *none, self.arm, self.coding, None)


@dataclass(frozen=True, eq=False)
class Fit:
    """Attributes:
    own: `η` under each training patient's own arm.
    errors: For each arm, the standard error of the difference in `η` between two arms as well known as it is.
    modified: Whether the Bayes factor favours there being modifiers.
    ratio_p: The p-value for a hazard or odds ratio of 1. It is 1 for an amount.
    covariates_p: The p-value for no covariate predicting the outcome, if that was `tested`.
    """

    mean: Predictor
    draws: Predictor
    own: Array
    errors: Array
    modified: bool
    ratio_p: float
    covariates_p: float = 1.0


def fit_predictor(
    sample: Sample, likelihood: Likelihood, draws: int, rng: np.random.Generator, tested: bool = False
) -> Fit:
    """Iteratively reweighted least squares. Each step refits `r`, its shrinkage and the single effects."""
    step = _Step(sample, likelihood)
    moved, damping = np.inf, 1.0
    for number in range(_MOST_STEPS):
        # Early steps start afresh, lest a poor first choice of candidate be patched and never replaced.
        step.solve(afresh=number < _FRESH_STEPS)
        moved, last_moved = step.size, moved
        if moved < _CONVERGED * number or (step.drift > _STALLED and moved - step.drift < _CONVERGED * number):
            break
        if moved > 0.7 * last_moved:  # it may be swinging between two fits
            damping = max(damping / 2, 0.25)
        step.advance(damping * _step_length(likelihood, step.eta, step.fitted, slack=5 + min(moved / 4, _MOST_SLACK)))
    if sample.main.any() and not moved - step.drift < _STALLED:
        raise NotConverged
    fit = _posterior(step, draws, rng)
    return replace(fit, covariates_p=step.covariates_p()) if tested else fit


def _posterior(step: "_Step", draws: int, rng: np.random.Generator) -> Fit:
    """The last step's, averaged over the three accounts of `m`. Fitted together, the small would steal from the few."""
    sample, regression, sharp = step.sample, step.regression, step.sharp
    many = step.small_effects()
    log_odds = np.log(_PRIOR) + np.array([0, sharp.log_bayes_factor, many.log_bayes_factor if many else -np.inf])
    chances = softmax(log_odds)
    total = chances[1] * sharp.means.sum(axis=0)
    if many:
        total[1 + sample.lines] += chances[2] * many.mean
    step.settle(total)
    absent = step.probability_of_no_proportion()
    mean = step.predictor(step.without_proportion(step.fixed[None], absent), np.arange(len(total))[None], total[None])

    account = np.searchsorted(np.cumsum(chances)[:-1], stratified(draws, rng))
    normal = rng.standard_normal((draws, len(step.fixed))) @ np.linalg.cholesky(regression.covariance).T
    picks, sizes, taken = sharp.draw(draws, rng)
    sizes[account != 1], taken[account != 1], small = 0.0, 0.0, None
    if many and (account == 2).any():
        small, from_fixed = many.draw(draws, rng)
        small, taken[account == 2] = (account == 2)[:, None, None] * small @ sample.coding.T, from_fixed[account == 2]
    fixed = step.without_proportion(
        regression.coefficients() + normal - taken, stratified(draws, rng)[:, None] < absent
    )

    variance = 1 / np.maximum(np.bincount(sample.arm, regression.noise.precision, sample.arms), 1e-9)
    variance *= np.diag(regression.covariance)[1 : sample.arms].mean() / variance.mean()
    drawn = replace(step.predictor(fixed, picks, sizes), small=small)
    modified = many is not None and bool(chances[0] < _PRIOR[0])
    return Fit(mean, drawn, step.fitted, np.sqrt(variance), modified, step.ratio_p())


class _Step:
    """The fit so far, and the weighted regression that improves it.

    Where risk modifies the effect, `η` holds the product `slope × r(x)` of two unknowns. It is linearised about their
    present values, as in the Gauss–Newton method. `modification` is the rest of `s · m(x)`.
    """

    def __init__(self, sample: Sample, likelihood: Likelihood) -> None:
        self.sample, self.likelihood, arms = sample, likelihood, sample.arms
        self.codes = sample.coding[sample.arm]
        of_arms = np.full(arms - 1, FREE if likelihood.is_linear else LIGHT)  # LIGHT copes with an arm of no events
        self.groups = np.concatenate([[FREE], of_arms, sample.groups, np.zeros(sample.others.shape[1], dtype=np.int64)])
        self.risk_columns = slice(arms, arms + sample.main.shape[1])
        self.candidates = np.vstack([np.zeros(len(sample.arm), dtype=np.float32), sample.candidates.T]).T
        self.effects = np.zeros((EFFECTS if sample.main.any() else 0, self.candidates.shape[1], arms - 1))
        self.eta, self.risk, self.slope, self.modification = np.zeros((4, len(sample.arm)))
        self.between_clusters, self._main = 0.0, np.ascontiguousarray(sample.main.T)

    def solve(self, afresh: bool) -> None:
        """Sets the `regression`, its `sharp` effects, the `fitted` values, and the chi-squared `size` of the move."""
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

        self.candidates[:, 0], self._counted_twice, self._scale = self.risk / 2, self.slope * self.risk, scale
        self.regression = Regression(response + self._counted_twice, noise, fixed, penalty, codes)
        start = np.zeros_like(self.effects) if afresh else self.effects
        self.sharp = SingleEffects(self.regression, self.candidates, sample.prior, scale, start)
        self.effects = self.sharp.means
        self.settle(expit(logit(_PRIOR[1]) + self.sharp.log_bayes_factor) * self.effects.sum(axis=0))
        self.size, self.drift = precision @ (self.fitted - self.eta) ** 2, self._drift(precision)
        if sample.cluster is not None:
            residual, covariance = response - self.fitted, self.regression.covariance
            self.between_clusters = _between_clusters(residual, precision, sample.cluster, fixed, covariance)

    def _drift(self, precision: Array) -> float:
        """The part of an amount's move that only shifts each arm's level, and so is no sign of a fit that is moving.

        `Amount.rates` takes that back at every step, by a mean with other weights. Where those who are followed least
        differ, as the dying do in a total of QALYs, the two means never agree.
        """
        sums, arm = precision * (self.fitted - self.eta) * self.likelihood.is_linear, self.sample.arm
        return float((np.bincount(arm, sums) ** 2 / np.maximum(np.bincount(arm, precision), 1e-300)).sum())

    def settle(self, total: Array) -> None:
        """Sets `θ`, as `fixed`, and the `fitted` values, given each candidate's `total` size."""
        self.total, self._added = total, self.sharp.fitted(total)
        self.fixed = self.regression.coefficients(self._added)
        self.fitted = self.regression.fixed @ self.fixed + self._added - self._counted_twice

    def small_effects(self) -> SmallEffects | None:
        """Covariates that predict the outcome are likelier to have them, as each cause's risk factors do."""
        if not len(self.sample.lines):
            return None
        lines = self.sample.candidates[:, self.sample.lines].astype(float)
        gram = lines.T @ lines
        of_risk = np.linalg.solve(gram + np.eye(len(gram)), lines.T @ (self.risk - self.risk.mean())) ** 2
        shares = self.sample.shares * (1 - _FOLLOWS_RISK + _FOLLOWS_RISK * of_risk / (of_risk.mean() or 1.0))
        return SmallEffects(self.regression, lines, shares / shares.sum(), self._scale)

    def advance(self, length: float) -> None:
        """Move this share of the way to the last solution."""
        slope = self.codes @ self.total[0] / 2
        modification = self._added - slope * self.risk
        if self.likelihood.is_linear:
            slope = slope + self.codes @ self.fixed[len(self.groups) :]
        self.eta = self.eta + length * (self.fitted - self.eta)
        self.slope = self.slope + length * (slope - self.slope)
        self.modification = self.modification + length * (modification - self.modification)

    def ratio_p(self) -> float:
        """Wald's test of `β = 0`. An amount's `β` cannot be told from its `γ`, so it has none."""
        if self.likelihood.is_linear:
            return 1.0
        beta = slice(1, self.sample.arms)
        mean, covariance = self.fixed[beta], self.regression.covariance[beta, beta]
        return float(chdtrc(len(mean), mean @ np.linalg.solve(covariance, mean)))

    def covariates_p(self) -> float:
        """Chi-squared tests, with no shrinkage, of all the main effects, and of those with their interactions too.

        The second finds a covariate that helps in one arm as much as it harms in another. The lesser p is doubled.
        """
        sample, regression = self.sample, self.regression
        plain = np.column_stack([np.ones(len(self.codes)), self.codes, sample.others])
        columns = np.hstack([plain, sample.main, interactions(sample.main[:, sample.groups == 0], self.codes)])
        weighted, explained, ranks = regression.noise.weigh(columns), [], []
        information, target = columns.T @ weighted, weighted.T @ (regression.response - self._counted_twice)
        for some in map(slice, (plain.shape[1], plain.shape[1] + sample.main.shape[1], None)):
            slopes, _, rank, _ = np.linalg.lstsq(information[some, some], target[some], rcond=1e-10)
            explained.append(slopes @ target[some])
            ranks.append(rank)
        more = [(ranks[k] - ranks[0], max(explained[k] - explained[0], 0)) for k in (1, 2)]
        return float(2 * min([0.5, *(chdtrc(degrees, statistic) for degrees, statistic in more if degrees)]))

    def probability_of_no_proportion(self) -> float:
        """That `γ` is 0, by the Savage–Dickey ratio of its posterior and prior densities there."""
        gamma = slice(len(self.groups), None)
        mean, covariance = self.fixed[gamma], self.regression.covariance[gamma, gamma]
        log_ratio = _log_density(mean, covariance) + len(mean) * np.log(_PROPORTION_SCALE)
        return float(expit(logit(_NO_PROPORTION) + log_ratio))

    def without_proportion(self, fixed: Array, share: Array | float) -> Array:
        """Coefficients, shape (draws, columns), moved this share of the way to their values given `γ = 0`."""
        gamma, covariance = slice(len(self.groups), None), self.regression.covariance
        return fixed - share * (fixed[:, gamma] @ np.linalg.solve(covariance[gamma, gamma], covariance[gamma]))

    def predictor(self, fixed: Array, picks: Array, sizes: Array) -> Predictor:
        """From the regression's coefficients, which are for contrasts, to the arms. Risk, candidate 0, joins `γ`."""
        sample, is_risk = self.sample, (picks == 0)[..., None]
        to_arms, by_risk = sample.coding.T, (is_risk * sizes).sum(axis=1) / 2
        if self.likelihood.is_linear:
            by_risk = by_risk + fixed[:, len(self.groups) :]
        level = fixed[:, :1] + fixed[:, 1 : sample.arms] @ to_arms
        main = fixed[:, self.risk_columns] * sample.main.any()
        kept = slice(None if sample.candidates.shape[1] else 0)
        picks, sizes = np.maximum(picks - 1, 0), np.where(is_risk, 0.0, sizes) @ to_arms
        return Predictor(level, main, by_risk @ to_arms, picks[:, kept], sizes[:, kept])


def _log_density(value: Array, covariance: Array) -> float:
    """Of a normal distribution about 0, less a constant."""
    return float(-np.linalg.slogdet(covariance)[1] - value @ np.linalg.solve(covariance, value)) / 2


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
