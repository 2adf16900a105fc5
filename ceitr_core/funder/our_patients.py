"""The same options, held fixed, for the funder's own patients.

The model is fitted to the study and only averaged over the target, because weighting the fit would throw away the
patients who showed a subgroup. The check that assumes no model weights the study's held-out scores.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ceitr_core.common import Array, InputError
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.resampling import Bootstrap, centred, small_sample_factor
from ceitr_core.policy.option_tables import options_table
from ceitr_core.policy.options import Options
from ceitr_core.policy.own_criteria import arms_given
from ceitr_core.policy.saved_advice import saved_arms
from ceitr_core.policy.strategies import ARM, OWN, REFERENCE, SAVED, Strategy
from ceitr_core.policy.target import Target
from ceitr_core.results.findings import Findings
from ceitr_core.results.patients import recommender
from ceitr_core.rules.benefits import under

# The model shrinks what differs between patients, so it misses some of what differs in a target: about this many of
# the study's standard errors, for each standard deviation between the two (`python -m benchmarks.funder`).
_MISFIT = 1.0


@dataclass(frozen=True, eq=False)
class Transported:
    """The options in the target. Their strategies keep the study's `given`, and have the target's `shares`.

    `bootstrap` resamples the study's patients, weighted to match.
    """

    expected: Options
    held_out: Options
    bootstrap: Bootstrap


def transported(findings: Findings) -> Transported:
    if (target := findings.target) is None:
        raise InputError("Describe your patients first, by a file (--target) or by their means (--target-means).")

    def compute() -> Transported:
        cohort, weights = findings.cohort, target.weights
        widening = small_sample_factor(cohort.units, cohort.arm, weights)
        bootstrap = replace(findings.held_out.bootstrap, weights=weights, widening=widening)
        return Transported(_expected(findings, target, bootstrap), _held_out(findings, bootstrap), bootstrap)

    return findings.decision.kept(("transported", target), compute)


def target_table(findings: Findings) -> pd.DataFrame:
    """As `Analysis.options`, and which option is the `best` there."""
    there = transported(findings)
    table = options_table(
        there.expected,
        there.held_out,
        findings.decision.advice and there.expected.strategies[findings.decision.leading],
    )
    return table.assign(best=table.index == there.expected.best)


def _expected(findings: Findings, target: Target, bootstrap: Bootstrap) -> Options:
    """`the reference arm's mean + each option's increment`, with the noise of the target's own mix of patients.

    That mean is the model's for the target, plus the weighted mean of what the model misses of the study's scores.
    It takes the whole spread of the weighted scores, because the residuals of a small study's own model are too small.
    """
    expectation = findings.expectation.knowing(findings.cohort.covariates.names)
    held_out, strategies = findings.held_out, findings.decision.options.strategies
    study = expectation.drawn.calibrated
    if target.values is None:
        among, drawn, weights, mixing, sampled = None, expectation.drawn, target.weights, bootstrap, 1.0
        arms = [strategy.given for strategy in strategies]
    else:
        among, weights = expectation.for_others(target.values), np.ones(len(target.values))
        drawn, mixing = among[0], Bootstrap(np.arange(len(weights)), bootstrap.draws, bootstrap.seed + 1)
        arms = [_given(findings, strategy, target.values) for strategy in strategies]
        sampled = len(weights) / (target.patients or 1)

    scores = np.stack([held_out.each_scores.effect, held_out.each_scores.cost], axis=-1)[:, :, REFERENCE]
    untreated = study.model.untreated(drawn.calibrated.values)[:, :2]
    in_study = bootstrap.means(study.model.untreated(study.values)[:, :2])
    # With means, `mix` below holds the spread of the model's part, so it is taken out here.
    reference = bootstrap.means(scores) - (in_study if among is None else in_study[0])
    reference += np.average(untreated, axis=0, weights=weights)
    by_arm = untreated[:, None] + np.pad(
        drawn.calibrated.predicted + held_out.crossfit.one_off, ((0, 0), (1, 0), (0, 0))
    )
    mix = mixing.means(np.hstack([by_arm[np.arange(len(given)), given] for given in arms]))
    share = weights[drawn.rows] / weights[drawn.rows].sum()
    increments = np.hstack([expectation.total(given[drawn.rows], share, among) for given in arms])
    means = centred(np.tile(reference, len(arms)) + increments + np.sqrt(sampled) * (mix - mix[0]))

    means += np.hstack([_misfit(expectation, strategy.given, bootstrap) for strategy in strategies])

    effect, cost, there = means[:, 0::2], means[:, 1::2], []
    for option, (strategy, given) in enumerate(zip(strategies, arms, strict=True)):
        by_arm = np.bincount(given, weights, len(strategy.shares))
        there.append(replace(strategy, shares=by_arm / by_arm.sum()))
        cost[:, option] += findings.settings.rule_cost * strategy.tailors
    return Options(findings.settings.wtp, tuple(there), effect, cost)


def _misfit(expectation: Expectation, given: Array, bootstrap: Bootstrap) -> Array:
    """What the model may miss of how an option's increments differ in the target, shape (1 + resamples, 2).

    The weighted scores measure that `gap`, with `N / ESS − 1` times the study's variance. Its prior is normal about
    zero, with `_MISFIT² × log(N / ESS)` times that variance. Its posterior is `k × gap`, with `k` times its variance.
    """
    held_out, cohort, rows = expectation.held_out, expectation.cohort, expectation.rows
    weights = np.ones(len(cohort)) if bootstrap.weights is None else bootstrap.weights
    ratio = weights / cohort.weights
    noise = float(cohort.mean(ratio**2) / cohort.mean(ratio) ** 2 - 1)
    if noise < 1e-9 or not given.any():
        return np.zeros((1 + bootstrap.draws, 2))
    prior = _MISFIT**2 * np.log1p(noise)
    share = prior / (prior + noise)

    chosen = held_out.indicators(given)[:, 1:, None]
    scores = (chosen * held_out.each_scores.contrasts).sum(axis=-2)
    predicted = (chosen * (expectation.drawn.calibrated.predicted + held_out.crossfit.one_off)).sum(axis=-2)
    scored, unexplained = (
        bootstrap.means(each) - held_out.bootstrap.means(each) for each in (scores, scores - predicted)
    )
    there, here = (
        expectation.total(given[rows], each[rows] / each[rows].sum())[0] for each in (weights, cohort.weights)
    )
    return share * (scored[0] - (there - here)) + np.sqrt(share) * (unexplained - unexplained[0])


def _given(findings: Findings, strategy: Strategy, values: Array) -> Array:
    """An option's arm for each of the target's patients. Where a blank leaves it open, that is the reference."""
    decision = findings.decision
    cohort = findings.cohort
    if strategy.kind == ARM:
        return np.full(len(values), strategy.main_arm)
    if strategy.kind == OWN:
        [text] = (rule.text for rule in decision.own if rule.expected.rules[0].name == strategy.name)
        return arms_given(text, cohort, findings.settings, values)[0]
    if strategy.kind == SAVED and decision.saved:
        return saved_arms(decision.saved.rule, decision.saved.arms, replace(cohort.covariates, values=values))[0]
    trainer = findings.held_out.crossfit.trainer
    as_learned = replace(recommender(findings), rule=findings.held_out.final_rule)  # so that rounding moves no figure
    advised = as_learned.advise(trainer.pooling.recoded(values)[:, trainer.usable])["advice"]
    return advised.fillna(REFERENCE).to_numpy(int)


def _held_out(findings: Findings, bootstrap: Bootstrap) -> Options:
    """The study's held-out options, each moved by what the weights do to the mean of its scores."""
    options, scores = findings.decision.held_out_options, findings.held_out.each_scores

    def moved(by_arm: Array) -> Array:
        columns = np.stack([under(by_arm, strategy.given) for strategy in options.strategies], axis=-1)
        return bootstrap.means(columns) - findings.held_out.bootstrap.means(columns)

    return replace(options, effect=options.effect + moved(scores.effect), cost=options.cost + moved(scores.cost))
