"""The same options, held fixed, under other settings; and the decision by other methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.cohort.timeline import possible_widths
from ceitr_core.common import Array, InputError, Progress, part_of, silent
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import CrossFit, HeldOut, cross_fit, hold_out, over_horizon
from ceitr_core.fitting.scoring import ScoreInputs, score_in_one_fit, suits_one_fit
from ceitr_core.parallel import map_threads
from ceitr_core.policy.advice import Appraisal, appraise, expected_to_gain
from ceitr_core.policy.conditions import withheld
from ceitr_core.policy.options import Options, revalued
from ceitr_core.policy.strategies import RULE
from ceitr_core.results import Findings
from ceitr_core.settings import DISTRIBUTIONS, METHODS, PAPER_METHODS, Settings

_DISCOUNT_RATES = (0.0, 0.035, 0.05)
_ONE_FIT_ERROR = 0.5  # standard errors, which it seldom exceeds (`python -m benchmarks.constants one_fit`)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What other settings give.

    Attributes:
        options: The analysis's own options, held fixed.
        full_rule: The final rule, fitted again. The folds' rules that check it are held fixed, unless learning them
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
    if settings.already_discounted:  # another rate would be taken for the file's own, and change nothing
        return variants
    rates = [rate for rate in _DISCOUNT_RATES if (rate, rate) != (settings.discount_cost, settings.discount_effect)]
    return variants + [("discount", replace(settings, discount_cost=r, discount_effect=r)) for r in rates]


def other_settings(findings: Findings, progress: Progress = silent) -> list[Alternative]:
    return tried(findings, setting_variants(findings.held_out), progress)


def other_methods(findings: Findings, progress: Progress = silent) -> list[Alternative]:
    """The analysis's own comes first."""
    settings = findings.held_out.settings
    methods = [settings.method, *(PAPER_METHODS if settings.as_published else METHODS[settings.guided :])]
    return tried(findings, [("method", replace(settings, method=each)) for each in dict.fromkeys(methods)], progress)


def other_distributions(findings: Findings, progress: Progress = silent) -> list[Alternative]:
    settings = findings.held_out.settings
    names = dict.fromkeys([settings.extrapolate, *DISTRIBUTIONS])
    return tried(findings, [("extrapolate", replace(settings, extrapolate=name)) for name in names], progress)


def tried(findings: Findings, variants: list[tuple[str, Settings]], progress: Progress) -> list[Alternative]:
    """Those that need one fit run side by side. The others use every core themselves."""

    def run(variant: tuple[str, Settings], report: Progress = silent) -> Alternative:
        return findings.kept(variant, partial(_alternative, findings, *variant, report))

    if in_one_fit(findings) and not findings.lifetime and variants[0][0] != "method":
        return map_threads(run, variants, findings.settings.jobs, progress, "Trying other settings")
    count = len(variants)
    return [run(each, part_of(progress, index / count, (index + 1) / count)) for index, each in enumerate(variants)]


def _nearest(options: Array, targets: Sequence[float]) -> list[float]:
    if not len(options):
        return []
    return sorted({float(options[np.abs(np.log(options / target)).argmin()]) for target in targets})


def _alternative(findings: Findings, varied: str, settings: Settings, progress: Progress) -> Alternative:
    try:
        return Alternative(varied, settings, _outcome(findings, settings, progress))
    except InputError as error:
        return Alternative(varied, settings, refusal=str(error))


def in_one_fit(findings: Findings) -> bool:
    """Whether settings that change the observed scores get one fit on everyone, and not one in each fold."""
    return suits_one_fit(findings.scored) and findings.settings.guided and findings.full_rule.check_agrees


def _outcome(findings: Findings, settings: Settings, progress: Progress) -> Outcome:
    base, inputs = findings.held_out.crossfit, ScoreInputs.of(findings.cohort, settings)
    if inputs != base.scored.inputs and in_one_fit(findings):
        observed = score_in_one_fit(findings.scored, findings.scored.working.on(inputs.partition(), inputs.cohort))
        unpriced = over_horizon(replace(observed, inputs=inputs), settings)
        found = _valued(findings, replace(CrossFit.of(unpriced, base.prices, settings), splits=base.splits), silent)
        if not _is_close(found.options):
            return found
    crossfit = cross_fit(base.cohort, settings, part_of(progress, 0, 0.6), base)
    return _valued(findings, crossfit, part_of(progress, 0.6, 1))


def _is_close(options: Options) -> bool:
    """Whether the error of one fit could change which option is the best."""
    second, first = np.argsort(options.nmb[0])[-2:]
    lead = options.nmb[:, first] - options.nmb[:, second]
    return bool(lead[0] < _ONE_FIT_ERROR * lead[1:].std())


def _valued(findings: Findings, crossfit: CrossFit, progress: Progress) -> Outcome:
    base, settings = findings.held_out, crossfit.settings
    by_other_method = settings.method != base.settings.method
    same_leaves = (
        crossfit.unpriced is base.crossfit.unpriced and crossfit.leaves.changes == base.crossfit.leaves.changes
    )
    relearned = by_other_method or same_leaves or not findings.full_rule.check_agrees
    other = hold_out(crossfit, progress) if relearned else replace(base, crossfit=crossfit, settings=settings)
    expectation = Expectation(other)
    full_rule = appraise(expectation)
    tailors = full_rule.tailors if relearned else expected_to_gain(full_rule.expected, full_rule.sign)
    preferred = None if withheld(other) else findings.keys[RULE if tailors else full_rule.expected.best_arm]
    same = other.arm == base.arm if by_other_method else other.final_arm == base.final_arm
    options = revalued(findings.options, expectation)
    if crossfit.scored.cache is not findings.scored.cache:
        crossfit.scored.cache.clear()
    return Outcome(options, full_rule, preferred, float(base.cohort.mean(same)))
