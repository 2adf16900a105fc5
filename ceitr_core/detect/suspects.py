"""Covariates that the data betray as measured after baseline. A rule that used one would find a gain in nothing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ceitr_core.cohort.cohort import Cohort, Ledger
from ceitr_core.columns import vocabulary
from ceitr_core.common import Array

_BEYOND_CHANCE = 1e-5
_BALANCED = 0.01
# Rank correlations with an outcome, within arm. Who dies is far less foreseeable than how well they feel.
_TOO_STRONG = {"the cost": 0.8, "the effect": 0.85, "death": 0.5, "the follow-up time": 0.7}
_A_COPY, _NO_LINK = 0.92, 0.2
_FIXED = ("age", "sex", "gender", "female", "male", "race", "ethnicity")  # no treatment changes these
_MOST_PATIENTS = 20_000  # more add nothing to tests this strict


@dataclass(frozen=True)
class Doubt:
    """Why a covariate may not be baseline. If `strong`, it is left out unless the user names it."""

    covariate: str
    reason: str
    strong: bool
    may_matter: bool = False  # were it honest, it would be a confounder or the very thing to tailor on


def doubts(cohort: Cohort) -> list[Doubt]:
    """At most one for each covariate. Those named as baseline values, and age, sex and the like, are trusted."""
    rows = slice(None, None, -(-len(cohort) // _MOST_PATIENTS))
    arm, covariates = cohort.arm[rows], cohort.covariates
    outcomes = {name: _ranks_within(values[rows], arm) for name, values in _outcomes(cohort).items()}
    # In a cluster trial, patients of one site are alike, so there are fewer independent ones.
    independent = (cohort.units.max() + 1) / len(cohort)
    columns = dict(zip(covariates.names, covariates.values[rows].T, strict=True))
    factors = {name for name, levels in zip(covariates.names, covariates.levels, strict=True) if len(levels) > 2}
    balance = {name: _balance(values, arm, name in factors, independent) for name, values in columns.items()}
    unequal = [name for name, p in balance.items() if p < _BEYOND_CHANCE and not _like_a_dose(columns[name], arm)]
    balanced = cohort.randomised or not unequal
    found = []
    for name, values in columns.items():
        if vocabulary.is_from_before(name) or vocabulary.spaced(name) in _FIXED:
            continue
        others = [p for other, p in balance.items() if other != name]
        looks_randomised = len(others) >= 2 and min(others) > _BALANCED / len(others)
        doubt = _by_arm(name, values, arm, balance[name], cohort.randomised, looks_randomised)
        if name not in factors and not (doubt and doubt.strong):
            doubt = _by_outcome(name, _ranks_within(values, arm), arm, outcomes, balanced) or doubt
        found += [doubt] if doubt else []
    return found


def _outcomes(cohort: Cohort) -> dict[str, Array]:
    def total(ledger: Ledger) -> Array:
        return np.bincount(ledger.patient, ledger.amount, len(cohort))

    found = {"the cost": total(cohort.cost)}
    if cohort.effect is not None:
        found["the effect"] = total(cohort.effect)
    if cohort.has_follow_up:
        found["death"] = 1.0 * cohort.died
        if cohort.died.mean() > 0.5:  # otherwise it is mostly the date of entry, which is baseline
            found["the follow-up time"] = cohort.time
    return found


def _ranks_within(values: Array, arm: Array) -> Array:
    return pd.Series(values).groupby(arm).rank(pct=True).to_numpy()


def _balance(values: Array, arm: Array, is_factor: bool, independent: float) -> float:
    """The p-value that the covariate, by its ranks or its levels, is spread alike in the arms."""
    known = ~np.isnan(values)
    values, arm = values[known], arm[known]
    if len(np.unique(values)) < 2 or len(np.unique(arm)) < 2:
        return 1.0
    in_arm = pd.get_dummies(arm).to_numpy(float)
    if is_factor:
        columns = pd.get_dummies(values).to_numpy(float)
        observed, expected = columns.T @ in_arm, np.outer(columns.sum(axis=0), in_arm.mean(axis=0))
        statistic, degrees = ((observed - expected) ** 2 / expected).sum(), columns.shape[1] - 1  # Pearson's
    else:
        ranks = pd.Series(values).rank().to_numpy()
        between_arms = ((ranks - ranks.mean()) @ in_arm) ** 2 / in_arm.sum(axis=0)
        statistic, degrees = between_arms.sum() / ranks.var(), 1  # Kruskal and Wallis's
    return float(chdtrc(degrees * (in_arm.shape[1] - 1), statistic * independent))


def _like_a_dose(values: Array, arm: Array) -> bool:
    """Whether the covariate is fixed by the arm, as a measure of the treatment received would be.

    A yes-or-no covariate that is constant in only one of several arms is more likely a reason not to give that arm.
    """
    known = ~np.isnan(values)
    constant = [len(np.unique(values[known & (arm == k)])) == 1 for k in np.unique(arm)]
    if len(np.unique(values[known])) == 2:
        return sum(constant) >= len(constant) - 1
    return any(constant)


def _by_arm(name: str, values: Array, arm: Array, p: float, randomised: bool, looks_randomised: bool) -> Doubt | None:
    if p >= _BEYOND_CHANCE:
        return None
    if _like_a_dose(values, arm):
        return Doubt(name, "is the same for everyone in one arm, as a measure of the treatment received would be", True)
    if randomised:
        return Doubt(name, "differs between the arms far more than randomisation would leave", True)
    if looks_randomised:
        return Doubt(name, "differs between the arms far beyond chance, though no other covariate does", False, True)
    return None


def _by_outcome(name: str, ranks: Array, arm: Array, outcomes: dict[str, Array], balanced: bool) -> Doubt | None:
    """`balanced` says whether the arms look randomised, in this covariate and the others."""
    for outcome, other in outcomes.items():
        links, surely = _links(ranks, other, arm)
        if (
            links.min() * links.max() > 0
            and surely.min() > _TOO_STRONG[outcome] - 0.1
            and np.abs(links).min() > _TOO_STRONG[outcome]
        ):
            reason = f"follows {outcome} too closely to have been known beforehand"
            return Doubt(name, reason, strong=bool(np.abs(links).min() > _A_COPY), may_matter=not balanced)
        if balanced and np.abs(links).min() < _NO_LINK and surely.max() > _TOO_STRONG[outcome]:
            return Doubt(name, f"follows {outcome} closely in one arm, and not at all in another", False, True)
    return None


def _links(ranks: Array, other: Array, arm: Array) -> tuple[Array, Array]:
    """The rank correlation in each arm, and the least that its size can be (95%, by Fisher's transformation)."""
    links, surely = np.zeros((2, arm.max() + 1))
    for k in range(len(links)):
        both = (arm == k) & ~np.isnan(ranks + other)
        if both.sum() >= 10 and np.ptp(ranks[both]) > 0 and np.ptp(other[both]) > 0:
            links[k] = np.clip(np.corrcoef(ranks[both], other[both])[0, 1], -0.9999, 0.9999)
            surely[k] = np.tanh(np.arctanh(abs(links[k])) - 2 / np.sqrt(both.sum() - 3))
    return links, surely
