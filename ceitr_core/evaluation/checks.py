"""Warnings about how far the data can bear the analysis."""

from collections.abc import Iterator

import numpy as np

from ceitr_core.common import Notice, counted
from ceitr_core.data.cohort import TIME_TOLERANCE, Cohort
from ceitr_core.data.table import quoted
from ceitr_core.data.timeline import followed_until, recorded_boundaries, supported_horizon
from ceitr_core.evaluation.crossfit import CrossFit
from ceitr_core.rules.tuning import net_benefit
from ceitr_core.scores.aipw import Scores
from ceitr_core.scores.censoring import CENSORING_FLOOR
from ceitr_core.scores.logistic import PROPENSITY_RANGE
from ceitr_core.scores.partition import Partition
from ceitr_core.settings import Settings

_SMALL_ARM = 50
_FEW_CLUSTERS = 30


def check(crossfit: CrossFit, settings: Settings) -> list[Notice]:
    cohort, parts, scores = crossfit.cohort, crossfit.scoring.scorer.parts, crossfit.scoring.scores
    return [
        *cohort.notices,
        *_size(crossfit, settings),
        *_horizon(cohort, parts, settings),
        *_outcomes(cohort, parts, scores, settings),
        *_weights(cohort, scores),
        *_influence(cohort, scores, settings),
    ]


def _size(crossfit: CrossFit, settings: Settings) -> Iterator[Notice]:
    cohort = crossfit.cohort
    if not crossfit.trainer.can_tailor:
        yield Notice(
            "nothing_to_tailor",
            "There is no covariate for the rule to use, so there is nothing to tailor on. This is the "
            "ordinary cost-effectiveness analysis: treat everyone, or no one.",
        )
    if (smallest := np.bincount(cohort.arm).min()) < _SMALL_ARM:
        yield Notice(
            "small_sample",
            f"One arm has only {smallest} patients. The intervals are approximate, and too narrow if anything.",
        )
    if cohort.cluster is not None and (clusters := cohort.cluster.max() + 1) < _FEW_CLUSTERS:
        folds = f" There are {clusters} folds, one for each." if clusters < settings.folds else ""
        yield Notice("few_clusters", f"With only {clusters} clusters, the intervals tend to be too narrow.{folds}")


def _horizon(cohort: Cohort, parts: Partition, settings: Settings) -> Iterator[Notice]:
    horizon, limit = parts.edges[-1], followed_until(cohort)
    if horizon > limit + TIME_TOLERANCE:
        followed = " and ".join(f"{n:,}" for n in cohort.arms(horizon)["followed_to_horizon"])
        advice = f"The data support a horizon of up to {min(supported_horizon(cohort) or limit, limit):.3g} years."
        if cohort.has_totals:
            advice += " The totals must then be cut at that horizon too."
        yield Notice(
            "extrapolation",
            f"Few patients were followed to {horizon:.4g} years ({followed} in the two arms), so the later "
            f"years are extrapolation from the models, which the intervals do not allow for. {advice}",
        )
    if cohort.has_totals and cohort.has_follow_up and (beyond := (cohort.time > horizon + 1e-3).sum()):
        yield Notice(
            "totals_past_horizon",
            f"{counted(beyond, 'patient')} had follow-up past the horizon of {horizon:.4g} years. A total cannot "
            "be cut, so theirs were taken to cover only the time up to the horizon. If they cover more, the "
            "result is wrong: give outcomes by period, or leave the horizon unset.",
        )
    if cohort.has_totals and settings.width is not None and settings.width < horizon - TIME_TOLERANCE:
        yield Notice("width_unused", "Totals cannot be partitioned, so the partition width was not used.")
    boundaries = recorded_boundaries(cohort)
    if boundaries is not None and horizon < boundaries[-1] and np.abs(boundaries - horizon).min() > TIME_TOLERANCE:
        yield Notice(
            "horizon_within_period",
            f"The horizon of {horizon:.4g} years falls inside a recording period, whose outcomes were "
            "counted in proportion to the time.",
        )


def _outcomes(cohort: Cohort, parts: Partition, scores: Scores, settings: Settings) -> Iterator[Notice]:
    for name, amounts in (("cost", parts.cost), ("effect", parts.effect)):
        blanks = np.isnan(amounts).sum(axis=1)
        if blanks.any():
            per_arm = " and ".join(
                f"{counted(blanks[cohort.arm == arm].sum(), 'interval')} of "
                f"{counted((blanks[cohort.arm == arm] > 0).sum(), 'patient')} in arm '{label}'"
                for arm, label in enumerate(cohort.arm_labels)
            )
            yield Notice(
                f"missing_{name}",
                f"The {name} is missing within follow-up for {per_arm}. These were weighted for as missing at "
                "random, not read as zero. If a blank or an absent row means zero, enter 0.",
            )
    if parts.effect_is_years and not parts.died.any():
        yield Notice("no_deaths", "Nobody died within the horizon, so the arms differ only in cost, not in life-years.")
    if 0 < (typical := np.abs(scores.cost.mean(axis=0)).max()) < settings.wtp / 500:
        yield Notice(
            "cost_scale",
            f"Mean cost is only {typical:,.3g} a patient, against a willingness to pay of {settings.wtp:,.0f}. If "
            "the costs are in thousands, give the willingness to pay in thousands too.",
        )


def _influence(cohort: Cohort, scores: Scores, settings: Settings) -> Iterator[Notice]:
    benefit = net_benefit(scores.contrasts, settings.wtp)
    squares = (benefit - benefit.mean()) ** 2
    if squares.max() > squares.sum() / 2:
        yield Notice(
            "influential_patient",
            "One patient accounts for over half of the variation in net benefit, so the result rests on them. "
            "Check their values for an error.",
            quoted([cohort.ids[squares.argmax()]]),
        )


def _weights(cohort: Cohort, scores: Scores) -> Iterator[Notice]:
    chance, (low, high) = scores.propensity, PROPENSITY_RANGE
    if (extreme := ((chance < 0.05) | (chance > 0.95)).mean()) > 0.1:
        yield Notice(
            "poor_overlap",
            f"Overlap is poor: {extreme:.0%} of patients had over a 95% chance of one arm. For patients like "
            "them, the comparison rests on the outcome models more than on data.",
        )
    if cohort.propensity is None:
        if clipped := ((chance < low) | (chance > high)).sum():
            message = f"The chance of treatment was clipped to {low:.0%}–{high:.0%} for {counted(clipped, 'patient')}."
            yield Notice("propensity_clipped", message)
    elif cohort.cluster is None and abs((cohort.arm - chance).sum()) > 4 * np.sqrt(chance @ (1 - chance)):
        yield Notice(
            "propensity_mismatch",
            f"The given chance of treatment averages {chance.mean():.0%}, but {cohort.arm.mean():.0%} of patients "
            "were treated. Check --propensity, and which arm is the treated one.",
        )
    if floored := (scores.least_uncensored < CENSORING_FLOOR).sum():
        yield Notice(
            "censoring_weights_clipped",
            f"Censoring weights were clipped at {1 / CENSORING_FLOOR:g} for {counted(floored, 'patient')}. "
            "A shorter horizon would lean less on the outcome models.",
        )
