"""The decision again, on the same folds, under other settings or methods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.cohort.timeline import possible_widths
from ceitr_core.common import Array, InputError, Progress, part_of, silent
from ceitr_core.fitting.crossfit import HeldOut, cross_fit, hold_out, valued
from ceitr_core.fitting.scoring import make_scorer, score_key, score_nearby
from ceitr_core.policy.advice import Appraisal, appraise
from ceitr_core.results import Findings
from ceitr_core.settings import DISTRIBUTIONS, METHODS, PAPER_METHODS, Settings

_NEARBY_TREES, _NEARBY_GUIDED_TREES = 160, 40  # a guided forest only corrects a model
_DISCOUNT_RATES = (0.0, 0.035, 0.05)


@dataclass(frozen=True, eq=False)
class Alternative:
    """`varied` is "width", "horizon", "discount", "method", another setting's name, or "" for the analysis itself.

    `agreement` is the share of patients whose held-out recommendation stays the same. If the data cannot
    bear the settings, `refusal` says why and there is no result.
    """

    varied: str
    settings: Settings
    advice: Appraisal | None = None
    agreement: float = np.nan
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
    kept_width = settings.width or (None if cohort.cost.kind == "periods" else edges[1])
    if lifetime := held_out.crossfit.scoring.lifetime:  # with no tail, and with half of it
        horizons = sorted({float(edges[-1]), float(np.ceil((edges[-1] + lifetime.tail.projector.horizon) / 2))})
        variants, kept_width = variants[:-1] if np.isclose(others[-1:], edges[-1]).any() else variants, settings.width
    variants += [("horizon", replace(settings, horizon=horizon, width=kept_width)) for horizon in horizons]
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
        yield findings.memo.get(variant, partial(try_alternative, findings.held_out, *variant, report))


def _nearest(options: Array, targets: Sequence[float]) -> list[float]:
    if not len(options):
        return []
    return sorted({float(options[np.abs(np.log(options / target)).argmin()]) for target in targets})


def nearby(held_out: HeldOut, settings: Settings, progress: Progress = silent) -> HeldOut:
    """The analysis under other settings, but the same method, by quicker fits on the same folds.

    Other scores come from `score_nearby`. Rules are relearned with fewer trees, and with the tuning that they had.
    """
    crossfit, cohort = held_out.crossfit, held_out.cohort
    if replace(settings, extra_cost=held_out.settings.extra_cost) == held_out.settings:
        return hold_out(cross_fit(cohort, settings, earlier=crossfit), settings, progress)
    trees = min(settings.trees, _NEARBY_GUIDED_TREES if settings.guided else _NEARBY_TREES)
    observed, settings = crossfit.scoring.observed, replace(settings, trees=trees)
    if score_key(cohort, settings) != score_key(cohort, held_out.settings):
        observed = score_nearby(observed, make_scorer(cohort, settings), settings.jobs, part_of(progress, 0, 0.5))
    return hold_out(valued(observed, settings, guide=crossfit), settings, part_of(progress, 0.5, 1))


def try_alternative(held_out: HeldOut, varied: str, settings: Settings, progress: Progress = silent) -> Alternative:
    other = held_out
    try:
        if settings != held_out.settings and varied == "method":
            other = hold_out(cross_fit(held_out.cohort, settings, earlier=held_out.crossfit), settings, progress)
        elif settings != held_out.settings:
            other = nearby(held_out, settings, progress)
    except InputError as error:
        return Alternative(varied, settings, refusal=str(error))
    return Alternative(varied, settings, appraise(other), float(held_out.cohort.mean(other.arm == held_out.arm)))
