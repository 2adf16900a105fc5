"""One-way sensitivity analysis: how far each input moves the gain of the advice, with the options held fixed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ceitr_core.cohort.held_values import shown_time
from ceitr_core.cohort.timeline import treatment_years
from ceitr_core.common import Progress, silent
from ceitr_core.fitting.prices import charges, scaled_categories
from ceitr_core.policy.price import price_scale
from ceitr_core.policy.projected import survivors_mean
from ceitr_core.results import Findings
from ceitr_core.sensitivity.other_settings import setting_variants, tried
from ceitr_core.settings import LIFE_TABLE, Settings

CATEGORY = "category: "
SMR = "standardised mortality ratio"
STATES = ("before progression", "after progression")
IN_YEARS = ("horizon", "width", "waning", "treatment years")
_SWING, _UTILITY_SWING, _MOST_CATEGORIES = 0.2, 0.1, 6


@dataclass(frozen=True)
class Variant:
    """The analysis with one `input` at another `value`. `base` is that input's value as analysed."""

    input: str
    value: float
    base: float
    settings: Settings


def tornado(findings: Findings, progress: Progress = silent) -> pd.DataFrame:
    """A row per `input` and `value`, the analysis itself first (`Analysis.tornado` lists the columns)."""
    settings, (arm, rival), rows = findings.held_out.settings, findings.comparison.contest, []
    variants = [Variant("as analysed", np.nan, np.nan, settings)]
    for inputs in (_prices, _settings, _states, _extrapolation):
        variants += inputs(findings)
    names = {"as analysed": "", "distribution": "extrapolate"}  # so that other views' runs are found again
    runs = tried(findings, [(names.get(each.input, each.input), each.settings) for each in variants], progress)
    for variant, run in zip(variants, runs, strict=True):
        if (found := run.outcome) is not None:
            options, full_rule = found.options, found.full_rule
            row = {
                "input": variant.input,
                "value": _shown(findings, variant.input, variant.value),
                "incremental_nmb": options.nmb[0, arm] - options.nmb[0, rival],
                "gain": full_rule.held_out.gain.estimate,
                "expected_gain": full_rule.gain.estimate,
                "base": _shown(findings, variant.input, variant.base),
                "preferred": found.preferred,
                "advice_gain": options.lead(findings.leading).estimate,
                "best": options.names[options.best],
                "final_share": full_rule.expected.treated_share,
            }
            rows.append(row | ({"distribution": variant.settings.extrapolate} if findings.lifetime else {}))
    return pd.DataFrame(rows)


def _shown(findings: Findings, name: str, value: float) -> float:
    """A span of years may be the end of follow-up, and that may be one patient's own."""
    return shown_time(findings.cohort, value) if name in IN_YEARS else value


def _prices(findings: Findings) -> Iterator[Variant]:
    """The price and the largest cost categories, each a fifth down and up."""
    cohort, settings, arm = findings.cohort, findings.held_out.settings, findings.comparison.contest[0]
    step = float(f"{_SWING * price_scale(findings.comparison, arm):.2g}")
    for change in (-step, step):
        once = charges(cohort, settings, "extra_cost") + change * np.eye(cohort.arm_count)[arm]
        by_arm = dict(zip(cohort.arm_labels, once.tolist(), strict=True))
        yield Variant("price", change, 0.0, replace(settings, extra_cost=by_arm))
    sizes = {name: np.nansum(ledger.amount) for name, ledger in cohort.category_ledgers}
    scaled = {name: 100 * share for name, share in scaled_categories(cohort, settings).items()}
    largest = sorted(sizes, key=lambda name: -sizes[name])[:_MOST_CATEGORIES]
    for name in largest:
        for factor in (1 - _SWING, 1 + _SWING):
            percent = (100 + scaled.get(name, 0.0)) * factor - 100
            yield Variant(
                CATEGORY + name, percent, scaled.get(name, 0.0), replace(settings, scale_cost=scaled | {name: percent})
            )


def _settings(findings: Findings) -> Iterator[Variant]:
    for name, settings in setting_variants(findings.held_out)[1:]:
        field = "discount_cost" if name == "discount" else name
        yield Variant(
            name,
            getattr(settings, field),
            getattr(findings.settings, field) or (0.0 if name == "discount" else np.nan),
            settings,
        )


def _states(findings: Findings) -> Iterator[Variant]:
    """Each stated utility a tenth down and up, and each stated cost a fifth."""
    settings = findings.held_out.settings
    for field, what, swing, most in (
        ("state_utilities", "utility", _UTILITY_SWING, 1.0),
        ("state_costs", "yearly cost", _SWING, np.inf),
    ):
        for place, base in enumerate(getattr(settings, field) or ()):
            for value in sorted({min(float(f"{base * (1 + sign * swing):.3g}"), most) for sign in (-1, 1)} - {base}):
                changed: Any = {
                    field: [value if k == place else other for k, other in enumerate(getattr(settings, field))]
                }
                yield Variant(f"{what} {STATES[place]}", value, base, replace(settings, **changed))


def _extrapolation(findings: Findings) -> Iterator[Variant]:
    """How long treatment and its effect last, the most and least favourable sound distributions, and the utility."""
    cohort, settings, (arm, rival) = findings.cohort, findings.held_out.settings, findings.comparison.contest
    stops, end = treatment_years(cohort, settings), float(findings.held_out.edges[-1])
    by_life_table = settings.extrapolate == LIFE_TABLE
    costs_go_on = findings.lifetime and (
        settings.extra_cost_per_year or findings.lifetime.tail.rates.yearly.values.any()
    )
    if costs_go_on or (findings.lifetime and not by_life_table) or np.isfinite(stops[arm]):
        horizon, label = float(findings.settings.horizon or end), cohort.arm_labels[arm]
        base, others = (
            min(stops[arm], horizon),
            {name: stop for name, stop in zip(cohort.arm_labels, stops.tolist(), strict=True) if stop < np.inf},
        )
        for years in sorted(
            {min(each, horizon) for each in ((base / 2, 2 * base) if base < horizon else (end, end + 5))} - {base}
        ):
            yield Variant("treatment years", years, base, replace(settings, treatment_years=others | {label: years}))
    if not findings.lifetime:
        return
    tail = findings.lifetime.tail
    gone = (tail.projector.waning or (np.inf, np.inf))[1]
    for waning in ((end, end), None if settings.waning else (end, end + 5)):
        if (years := waning[1] if waning else np.inf) != gone and (cohort.effect or not by_life_table):
            yield Variant("waning", years, gone, replace(settings, waning=waning))
    if by_life_table:
        for ratio in (max(settings.smr / 1.5, 0.1), min(settings.smr * 1.5, 100)):
            yield Variant(SMR, float(f"{ratio:.2g}"), settings.smr, replace(settings, smr=float(f"{ratio:.2g}")))
    fits = findings.survival_fits().query("fault == ''")
    nmb = (settings.wtp * fits["effect"] - fits["cost"]).groupby([fits["distribution"], fits["arm"]]).first().unstack()
    if len(nmb) > 1:
        lead = nmb[cohort.arm_labels[arm]] - nmb[cohort.arm_labels[rival]]
        for side, name in ((-1, lead.idxmin()), (1, lead.idxmax())):
            yield Variant("distribution", side, 0.0, replace(settings, extrapolate=name))
    if cohort.effect is not None and not settings.state_utilities:
        for change in (-_UTILITY_SWING, _UTILITY_SWING):
            utilities = (survivors_mean(tail, tail.rates.utility) * (1 + change)).tolist()
            by_arm = dict(zip(cohort.arm_labels, utilities, strict=True))
            yield Variant("extrapolated utility", 100 * change, 0.0, replace(settings, tail_utility=by_arm))
