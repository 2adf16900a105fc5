"""One-way sensitivity analysis: how far each input moves the gain of the advice, with the options held fixed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ceitr_core.cohort.arms import charges
from ceitr_core.cohort.cohort import OTHER_UNIT, TIME_TOLERANCE
from ceitr_core.cohort.held_values import shown_time
from ceitr_core.cohort.inputs import NORMAL, Inputs, as_rows, with_value
from ceitr_core.cohort.timeline import possible_widths, treatment_years
from ceitr_core.common import Array, Progress, silent
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.prices import scaled_categories
from ceitr_core.input_rows import DYING, FREE, OF_ARM, PROGRESSED, SMR, UNIT_COST, UTILITY, YEARLY_COST, Row
from ceitr_core.policy.price import price_scale
from ceitr_core.policy.projected import survivors_mean
from ceitr_core.results.findings import Findings
from ceitr_core.sensitivity.revaluation import Revaluation, revalue
from ceitr_core.settings import LIFE_TABLE, Settings

CATEGORY = "category: "
LATE_UTILITY = "extrapolated utility"
IN_YEARS = ("horizon", "waning", "treatment years")
_DISCOUNT_RATES = (0.0, 0.05)
_SWING, _UTILITY_SWING, _MOST_CATEGORIES = 0.2, 0.1, 6
_FACTORS = {UTILITY: (1 - _UTILITY_SWING, 1 + _UTILITY_SWING), SMR: (1 / 1.5, 1.5)}
_LIMITS = {UTILITY: (-1.0, 1.0), SMR: (0.1, 100.0)}
_NAMES = {
    SMR: "standardised mortality ratio",
    **{
        f"{kind}:{FREE}": f"{what} before progression"
        for kind, what in ((UTILITY, UTILITY), (YEARLY_COST, "yearly cost"))
    },
    **{
        f"{kind}:{PROGRESSED}": f"{what} after progression"
        for kind, what in ((UTILITY, UTILITY), (YEARLY_COST, "yearly cost"))
    },
}


@dataclass(frozen=True)
class Variant:
    """The analysis with one `input` at another `value`. `base` is that input's value as analysed."""

    input: str
    value: float
    base: float
    settings: Settings


def tornado(findings: Findings, progress: Progress = silent) -> pd.DataFrame:
    """A row per `input` and `value`, the analysis itself first (`Analysis.tornado` lists the columns)."""
    (arm, rival), labels, rows = _contest(findings), findings.cohort.arm_labels, []
    variants = [Variant("as analysed", np.nan, np.nan, findings.held_out.settings)]
    for inputs in (_prices, _horizons, _discount_rates, _inputs, _extrapolation):
        variants += inputs(findings)
    runs = revalue(findings, [each.settings for each in variants], progress)
    for variant, run in zip(variants, _around_the_estimate(variants, runs), strict=True):
        if isinstance(run, str):
            continue
        row = {
            "input": variant.input,
            "value": _shown(findings, variant.input, variant.value),
            "base": _shown(findings, variant.input, variant.base),
            "advice_gain": run.options.lead(run.leading).estimate,
            "best": run.best,
            "arm": labels[arm],
            "against": labels[rival],
            "incremental_nmb": run.options.nmb[0, arm] - run.options.nmb[0, rival],
        }
        rows.append(row | ({"distribution": variant.settings.extrapolate} if findings.lifetime else {}))
    return pd.DataFrame(rows)


def _around_the_estimate(variants: list[Variant], runs: list[Revaluation | str]) -> list[Revaluation | str]:
    """The late utility is each patient's own, and its two variants state one for each arm. That alone moves the result
    a little, so they are centred on the analysis itself, which is the first.
    """
    pair = [place for place, each in enumerate(variants) if each.input == LATE_UTILITY]
    base, *ends = (run for place in (0, *pair) if isinstance(run := runs[place], Revaluation))
    if len(ends) != 2:
        return runs
    off = (ends[0].options.effect + ends[1].options.effect) / 2 - base.options.effect
    moved = (
        replace(run, options=replace(run.options, effect=run.options.effect - off, cost=base.options.cost))
        for run in ends
    )
    return [*runs[: pair[0]], *moved, *runs[pair[1] + 1 :]]


def input_named(name: str) -> str | None:
    """The stated input that a row of the table is about, if any."""
    name = next((own for own, called in _NAMES.items() if called == name), name)
    return name if Row(name, 0.0).parts[0] in (UTILITY, YEARLY_COST, SMR, UNIT_COST, DYING) else None


def _contest(findings: Findings) -> tuple[int, int]:
    """The arm whose price and duration are varied, and its strongest rival."""
    decision = findings.decision
    return decision.treatment, decision.arms.rival_arm(decision.treatment)


def _shown(findings: Findings, name: str, value: float) -> float:
    """A span of years may be the end of follow-up, and that may be one patient's own."""
    return shown_time(findings.cohort, value) if name in IN_YEARS else value


def _prices(findings: Findings) -> Iterator[Variant]:
    """The price and the largest cost categories, each a fifth down and up."""
    cohort, settings, arm = findings.cohort, findings.held_out.settings, findings.decision.treatment
    step = float(f"{_SWING * price_scale(findings.decision.arms, arm):.2g}")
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


def _nearest(options: Array, targets: Sequence[float]) -> list[float]:
    if not len(options):
        return []
    return sorted({float(options[np.abs(np.log(options / target)).argmin()]) for target in targets})


def _horizons(findings: Findings) -> Iterator[Variant]:
    """About half of it; or, with an extrapolation, none of that and half of it."""
    edges, settings = findings.held_out.edges, findings.held_out.settings
    horizons = [] if findings.cohort.untimed else _nearest(edges[1:-1], [edges[-1] / 2])
    if findings.lifetime:
        halfway = np.ceil((edges[-1] + findings.lifetime.tail.projector.horizon) / 2)
        horizons = sorted({float(edges[-1]), float(halfway)})
    for horizon in horizons:
        yield Variant("horizon", horizon, findings.settings.horizon or np.nan, replace(settings, horizon=horizon))


def _discount_rates(findings: Findings) -> Iterator[Variant]:
    settings = findings.held_out.settings
    if findings.cohort.untimed or settings.already_discounted:  # another rate would be taken for the file's own
        return
    for rate in _DISCOUNT_RATES:
        if (rate, rate) != (settings.discount_cost, settings.discount_effect):
            changed = replace(settings, discount_cost=rate, discount_effect=rate)
            yield Variant("discount", rate, settings.discount_cost, changed)


def other_widths(held_out: HeldOut) -> list[float]:
    """About half and twice the present one. A tail needs more than one interval."""
    if held_out.cohort.untimed:
        return []
    own, end = held_out.edges[[1, -1]]
    ruled_out = [own, end] if held_out.crossfit.scored.lifetime else [own]
    near = _nearest(np.array(possible_widths(held_out.cohort, end)), [own / 2, own * 2])
    return [width for width in near if not np.isclose(width, ruled_out, atol=TIME_TOLERANCE).any()]


def _inputs(findings: Findings) -> Iterator[Variant]:
    """Each stated input, to the ends of its 95% interval. With no standard error of the user's, a utility goes a tenth
    down and up, a cost a fifth, and a mortality ratio by a factor of 1.5.
    """
    cohort, settings = findings.cohort, findings.held_out.settings
    for each in Inputs.of(cohort, settings).used:
        values = each.value * np.array(_FACTORS.get(each.kind, (1 - _SWING, 1 + _SWING)))
        if each.se and not each.assumed:
            values = each.quantiles(np.array([0.025, 0.975]))
        elif each.kind == UNIT_COST:  # its category has a bar
            continue
        if each.kind in _LIMITS and each.distribution != NORMAL:
            values = np.clip(values, *_LIMITS[each.kind])
        digits = 2 if each.kind == SMR and each.assumed else 3
        for value in sorted({float(f"{value:.{digits}g}") for value in values} - {each.value}):
            yield Variant(
                _NAMES.get(each.name, each.name), value, each.value, with_value(cohort, settings, each, value)
            )


def _extrapolation(findings: Findings) -> Iterator[Variant]:
    """How long treatment and its effect last, the most and least favourable sound distributions, and the utility."""
    cohort, settings, (arm, rival) = findings.cohort, findings.held_out.settings, _contest(findings)
    stops, end = treatment_years(cohort, settings), float(findings.held_out.edges[-1])
    by_life_table = settings.extrapolate == LIFE_TABLE
    arms_differ = findings.lifetime and not cohort.states and np.ptp(findings.lifetime.tail.rates.yearly.values[0])
    costs_go_on = findings.lifetime and (settings.extra_cost_per_year or arms_differ)
    if costs_go_on or np.isfinite(stops[arm]):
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
        if (years := waning[1] if waning else np.inf) != gone and (
            np.ptp(tail.rates.utility.values[0]) or not by_life_table
        ):
            yield Variant("waning", years, gone, replace(settings, waning=waning))
    fits = findings.survival_fits().query("fault == ''")
    nmb = (settings.wtp * fits["effect"] - fits["cost"]).groupby([fits["distribution"], fits["arm"]]).first().unstack()
    if len(nmb) > 1:
        lead = nmb[cohort.arm_labels[arm]] - nmb[cohort.arm_labels[rival]]
        for side, name in ((-1, lead.idxmin()), (1, lead.idxmax())):
            yield Variant("distribution", side, 0.0, replace(settings, extrapolate=name))
    if tail.rates.utility.counts.any():
        as_stated, means = as_rows(cohort, settings), survivors_mean(tail, tail.rates.utility)
        stated = [row for row in as_stated.inputs if row.parts[0] != UTILITY]
        for change in (-_UTILITY_SWING, _UTILITY_SWING):
            rows = [
                Row(UTILITY + OF_ARM + label, mean * (1 + change), 0.0)
                for label, mean in zip(cohort.arm_labels, means.tolist(), strict=True)
            ]
            # As another unit of effect, it may pass 1.
            changed = replace(as_stated, inputs=[*stated, *rows], effect_unit=OTHER_UNIT)
            yield Variant(LATE_UTILITY, 100 * change, 0.0, changed)
