"""The same options, held fixed, under other settings; and the decision by other methods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.cohort.timeline import possible_widths
from ceitr_core.common import Array, InputError, Progress, part_of, silent
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import HeldOut, cross_fit, hold_out
from ceitr_core.policy.advice import Appraisal, appraise, expected_to_gain
from ceitr_core.policy.conditions import withheld
from ceitr_core.policy.options import Options, revalued
from ceitr_core.policy.strategies import RULE
from ceitr_core.results import Findings
from ceitr_core.settings import DISTRIBUTIONS, METHODS, PAPER_METHODS, Settings

_DISCOUNT_RATES = (0.0, 0.035, 0.05)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What other settings give.

    Attributes:
        options: The analysis's own options, held fixed.
        full_rule: The final rule, learned afresh. The folds' rules that check it are held fixed, unless learning them
            again costs nothing or could decide the advice.
        preferred: The strategy that this rule's figures would advise; None if the advice would be withheld.
        agreement: The share of patients to whom the full rule gives the same arm as before.
    """

    options: Options
    full_rule: Appraisal
    preferred: str | None
    agreement: float


@dataclass(frozen=True, eq=False)
class Alternative:
    """`varied` is "width", "horizon", "discount", "method", another setting's name, or "" for the analysis itself.

    If the data cannot bear the settings, `refusal` says why and there is no `outcome`.
    """

    varied: str
    settings: Settings
    outcome: Outcome | None = None
    refusal: str = ""


def setting_variants(held_out: HeldOut) -> list[tuple[str, Settings]]:
    """Up to three other widths, two shorter horizons and the usual discount rates, one change at a time."""
    cohort, settings = held_out.cohort, held_out.settings
    edges = held_out.edges
    variants = [("", settings)]
    if cohort.untimed:
        return variants
    widths = np.array(possible_widths(cohort, edges[-1]))
    wanted = [edges[1] / 2, edges[1] * 2, edges[1] * 4, edges[-1]]
    others = [width for width in _nearest(widths, wanted) if abs(width - edges[1]) > TIME_TOLERANCE]
    variants += [("width", replace(settings, width=width)) for width in [*others[:-1][:2], *others[-1:]]]
    horizons = _nearest(edges[1:-1], [edges[-1] / 2, edges[-1] * 0.75])
    if lifetime := held_out.crossfit.scored.lifetime:  # with no tail, and with half of it
        horizons = sorted({float(edges[-1]), float(np.ceil((edges[-1] + lifetime.tail.projector.horizon) / 2))})
        variants = variants[:-1] if np.isclose(others[-1:], edges[-1]).any() else variants
    variants += [("horizon", replace(settings, horizon=horizon)) for horizon in horizons]
    rates = [rate for rate in _DISCOUNT_RATES if (rate, rate) != (settings.discount_cost, settings.discount_effect)]
    return variants + [("discount", replace(settings, discount_cost=r, discount_effect=r)) for r in rates]


def other_settings(findings: Findings, progress: Progress = silent) -> Iterator[Alternative]:
    return tried(findings, setting_variants(findings.held_out), progress)


def other_methods(findings: Findings, progress: Progress = silent) -> Iterator[Alternative]:
    """The analysis's own comes first."""
    settings = findings.held_out.settings
    methods = [settings.method, *(PAPER_METHODS if settings.as_published else METHODS[settings.guided :])]
    return tried(findings, [("method", replace(settings, method=each)) for each in dict.fromkeys(methods)], progress)


def other_distributions(findings: Findings, progress: Progress = silent) -> Iterator[Alternative]:
    settings = findings.held_out.settings
    names = dict.fromkeys([settings.extrapolate, *DISTRIBUTIONS])
    return tried(findings, [("extrapolate", replace(settings, extrapolate=name)) for name in names], progress)


def tried(findings: Findings, variants: list[tuple[str, Settings]], progress: Progress) -> Iterator[Alternative]:
    """Each as soon as it is ready."""
    for index, variant in enumerate(variants):
        report = part_of(progress, index / len(variants), (index + 1) / len(variants))
        yield findings.cache.get(variant, partial(_alternative, findings, *variant, report))


def _nearest(options: Array, targets: Sequence[float]) -> list[float]:
    if not len(options):
        return []
    return sorted({float(options[np.abs(np.log(options / target)).argmin()]) for target in targets})


def _alternative(findings: Findings, varied: str, settings: Settings, progress: Progress) -> Alternative:
    try:
        return Alternative(varied, settings, _outcome(findings, settings, progress))
    except InputError as error:
        return Alternative(varied, settings, refusal=str(error))


def _outcome(findings: Findings, settings: Settings, progress: Progress) -> Outcome:
    """The scores and the final rule are exactly those of an analysis with these settings."""
    base = findings.held_out
    crossfit = cross_fit(base.cohort, settings, part_of(progress, 0, 0.6), base.crossfit)
    by_other_method, same_trees = settings.method != base.settings.method, crossfit.grower is base.crossfit.grower
    relearned = by_other_method or same_trees or not findings.full_rule.check_agrees
    if relearned:
        other = hold_out(crossfit, settings, part_of(progress, 0.6, 1))
    else:
        crossfit.prepare([settings.wtp], settings, part_of(progress, 0.6, 1), final_only=True)
        other = replace(base, crossfit=crossfit, settings=settings)
    expectation = Expectation(other)
    full_rule = appraise(expectation)
    tailors = full_rule.tailors if relearned else expected_to_gain(full_rule.expected)
    preferred = None if withheld(other) else findings.keys[RULE if tailors else full_rule.expected.best_arm]
    same = other.arm == base.arm if by_other_method else other.final_arm == base.final_arm
    return Outcome(revalued(findings.options, expectation), full_rule, preferred, float(base.cohort.mean(same)))
