"""Splitting deaths into risks that each get a model of their own: by cause, and into an early and a later period.

One hazard ratio cannot describe an operation that kills some patients at once and protects the rest, or a drug that
prevents one kind of death and causes another.
"""

from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.common import Array

FEWEST_DEATHS, MOST_CAUSES = 20, 4  # for a risk of its own; rarer causes are pooled
_EARLY_SHARES = np.linspace(0.05, 0.5, 19)  # of the deaths
_BAYES_FACTOR = 5.0


@dataclass(frozen=True)
class Risk:
    """Deaths from any of some `causes` (none named: from all), after `start` and up to `stop` years."""

    causes: tuple[int, ...] = ()
    start: float = -np.inf
    stop: float = np.inf

    def during(self, times: Array) -> Array:
        return (times > self.start) & (times <= self.stop)

    def counts(self, cause: Array) -> Array:
        """Whether a death from each `cause` would belong to it."""
        return np.isin(cause, self.causes) | (not self.causes)

    def split(self, cut: float) -> list["Risk"]:
        return [replace(self, stop=cut), replace(self, start=cut)]


def by_cause(causes: Array) -> list[Risk]:
    """From the cause of each death. The commonest have a risk each, and the rest share one or join the last."""
    numbers, counts = np.unique(causes, return_counts=True)
    groups = [[int(number)] for number in numbers[np.argsort(-counts, kind="stable")]]
    while len(groups) > MOST_CAUSES or (len(groups) > 1 and np.isin(causes, groups[-1]).sum() < FEWEST_DEATHS):
        groups[-2:] = [groups[-2] + groups[-1]]
    return [Risk(tuple(sorted(group))) for group in groups] if len(groups) > 1 else [Risk()]


def early_period(time: Array, died: Array, codes: Array, weight: Array, log_ratio: Array) -> float | None:
    """The time in years at which the hazard ratio between arms changes, if it clearly does.

    At each cut, `U` is the log-rank score for a log hazard ratio that differs before and after, and `V` its variance.
    Under a unit normal prior, the Bayes factor is `exp(½ Uᵀ (I + V)⁻¹ U) / √det(I + V)`. Their mean must exceed 5.

    Args:
        codes: Each patient's arm as contrasts, shape (patients, arms − 1).
        log_ratio: From the model with one period. Without it, the frail dying first would pass for a change.
    """
    order = np.argsort(time, kind="stable")
    time, died, codes, weight = time[order], died[order], codes[order], weight[order]
    times, hazard = time[died], weight * np.exp(np.clip(log_ratio[order], -30, 30))
    cuts = np.unique(np.quantile(times, _EARLY_SHARES, method="lower"))
    before = np.searchsorted(times, cuts, side="right")
    usable = (np.minimum(before, len(times) - before) >= FEWEST_DEATHS) & (cuts > 0)
    if not usable.any():
        return None

    def at_risk(values: Array) -> Array:
        """At each death, the sum of `hazard × values` over the patients who are still followed."""
        return np.cumsum((hazard * values.T).T[::-1], axis=0)[::-1][np.searchsorted(time, times)]

    total = at_risk(np.ones(len(time)))
    mean = at_risk(codes) / total[:, None]
    spread = at_risk(codes[:, :, None] * codes[:, None]) / total[:, None, None] - mean[:, :, None] * mean[:, None]
    score = np.cumsum(weight[died, None] * (codes[died] - mean), axis=0)
    variance = np.cumsum(weight[died, None, None] * spread, axis=0)

    # Take out what a hazard ratio that holds throughout would explain.
    early_score, early_variance = score[before[usable] - 1], variance[before[usable] - 1]
    share = early_variance @ np.linalg.pinv(variance[-1])
    u, v = early_score - share @ score[-1], np.eye(codes.shape[1]) + early_variance - share @ early_variance
    log_factors = ((u * np.linalg.solve(v, u[..., None])[..., 0]).sum(axis=1) - np.linalg.slogdet(v)[1]) / 2
    if np.logaddexp.reduce(log_factors) <= np.log(_BAYES_FACTOR * len(log_factors)):
        return None
    return float(cuts[usable][log_factors.argmax()])
