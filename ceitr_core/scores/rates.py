"""Log-linear rates: one model for the hazard of death, the cost per year and the utility."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.common import Array
from ceitr_core.scores.boosting import Correction, boost, no_correction
from ceitr_core.scores.design import arm_coding, interactions
from ceitr_core.scores.shrinkage import FREE, LIGHT, fit_shrunk


@dataclass(frozen=True, eq=False)
class Rates:
    """`rate(i, kind) = base[arm, kind] · exp(x_i · coefficients)`.

    The exponent is held within `bounds`, its range in the training data, so new patients get no wild rates.
    """

    base: Array
    coefficients: Array
    bounds: Array
    correction: Correction = no_correction

    def _relative(self, x: Array) -> Array:
        return np.exp(np.clip(x @ self.coefficients, *self.bounds))

    def predict(self, x: Array, arm: int) -> Array:
        """Shape (patients, kinds)."""
        relative = self._relative(x)
        if self.correction is not no_correction:
            relative = relative * self.correction(np.column_stack([x, np.full(len(x), arm)]))
        return relative[:, None] * self.base[arm]

    def boosted(self, x: Array, arm: Array, totals: Array, exposure: Array) -> "Rates":
        """These rates, corrected by boosting on the data that they were fitted to."""
        expected = self._relative(x) * (self.base[arm] * exposure).sum(axis=1)
        return replace(self, correction=boost(np.column_stack([x, arm]), totals.sum(axis=1), expected))


def fit_rates(
    x: Array,
    groups: Array,
    arm: Array,
    totals: Array,
    exposure: Array,
    terms: Array,
    counts: bool,
    expansions: Sequence[Array],
    ranks: Array | None = None,
) -> Rates:
    """Poisson regression of `totals` on `exposure`, both (patients, kinds); quasi-Poisson unless `counts`.

    `terms` (kinds, q) codes the kinds, its first column being the intercept; each term also interacts with
    the arm. Covariates do not change over time, so a patient's intervals of one kind can be summed first.

    Within an arm, the interactions only repeat the first columns of `x`. Each arm's `expansions` matrix turns those
    into all of them, so the sums over patients need only the first.
    """
    width, size, arms = x.shape[1], terms.shape[1], len(expansions)
    if totals.sum() <= 0 or exposure.sum() <= 0:
        return Rates(np.zeros((arms, len(terms))), np.zeros(width), np.zeros(2))
    # Rescaling makes the fit, penalty included, the same in every currency.
    outcome = totals if counts else totals / totals.sum(axis=1).mean()
    offset = exposure * (outcome.sum() / exposure.sum())
    coding = np.array([np.hstack([terms, interactions(terms, code[None])]) for code in arm_coding(arms, ranks)])
    in_arm, every = np.eye(arms)[:, arm], range(arms)
    observed = np.concatenate([x.T @ outcome.sum(axis=1), sum(coding[a].T @ (in_arm[a] @ outcome) for a in every)])

    def bases(beta: Array) -> Array:
        return np.exp(coding @ beta[width:])

    by_arm = [(x.T[: len(expansions[a])].compress(arm == a, axis=1), offset[arm == a]) for a in every]

    def likelihood(beta: Array) -> tuple[float, Array, Array]:
        """`Σ outcome × log(mean) − mean`, its gradient and its information, summed arm by arm."""
        total, expected, information = 0.0, np.zeros(len(beta)), np.zeros((len(beta), len(beta)))
        for (own_x, own_offset), base, code, expand in zip(by_arm, bases(beta), coding, expansions, strict=True):
            relative = np.exp(expand @ beta[:width] @ own_x)
            weighted, per_kind = own_x * relative, base * (relative @ own_offset)
            by_kind = expand.T @ (weighted @ own_offset) * base
            weighted *= own_offset @ base
            total += per_kind.sum()
            expected += np.append(by_kind.sum(axis=1), per_kind @ code)
            information[:width, :width] += expand.T @ (weighted @ own_x.T) @ expand
            information[:width, width:] += by_kind @ code
            information[width:, width:] += (code.T * per_kind) @ code
        information[width:, :width] = information[:width, width:].T
        return observed @ beta - total, observed - expected, information

    def dispersion(beta: Array) -> float:
        mean = (offset * bases(beta)[arm]).sum(axis=1) * np.exp(x @ beta[:width])
        spare = max(1 - width / len(mean), 0.1)
        return max(((outcome.sum(axis=1) - mean) ** 2).sum() / mean.sum() / spare, 1e-4)

    all_groups = np.concatenate([groups, [FREE], np.full(arms * size - 1, LIGHT)])
    beta = fit_shrunk(likelihood, all_groups, dispersion=None if counts else dispersion)
    eta = x @ beta[:width]
    # The other arm's rate of a patient may lie outside the observed range, hence the margin.
    margin = 0.5 + 0.25 * np.ptp(eta)
    bounds = np.array([eta.min() - margin, eta.max() + (margin if counts else 0.5)])
    return Rates(bases(beta) * (totals.sum() / exposure.sum()), beta[:width], bounds)
