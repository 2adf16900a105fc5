"""One input at a time: how far it moves the incremental net benefit, and the gain from tailoring."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.pricing import WHOLE_COST, charges, scaled_categories
from ceitr_core.policy.price import price_scale
from ceitr_core.policy.strategies import Comparison
from ceitr_core.sensitivity.other_settings import Alternative, other_settings
from ceitr_core.settings import Settings

CATEGORY = "category: "
_SWING, _MOST_CATEGORIES = 0.2, 6


def variants(held_out: HeldOut, comparison: Comparison) -> list[tuple[str, Settings]]:
    """The analysis itself; its price and its largest categories, each a fifth down and up; and `other_settings`."""
    cohort, settings, arm = held_out.cohort, held_out.settings, comparison.contest[0]
    itself, *others = other_settings(held_out)
    found, step = [itself], float(f"{_SWING * price_scale(comparison, arm):.2g}")
    for sign in (-1, 1):
        once = charges(cohort, settings, "extra_cost") + sign * step * np.eye(cohort.arm_count)[arm]
        found.append(("price", replace(settings, extra_cost=dict(zip(cohort.arm_labels, once.tolist(), strict=True)))))
    sizes = {name: np.nansum(ledger.amount) for name, ledger in cohort.category_ledgers}
    scaled = {name: 100 * share for name, share in scaled_categories(cohort, settings).items()}
    for name in sorted(sizes, key=lambda name: -sizes[name])[:_MOST_CATEGORIES] or [WHOLE_COST]:
        for sign in (-1, 1):
            percent = (100 + scaled.get(name, 0.0)) * (1 + sign * _SWING) - 100
            found.append((CATEGORY + name, replace(settings, scale_cost=scaled | {name: percent})))
    return found + others


def tornado(held_out: HeldOut, comparison: Comparison, tried: Iterable[Alternative]) -> pd.DataFrame:
    """A row per `input` and `value`, the analysis itself first (`Analysis.tornado` lists the columns)."""
    cohort, (arm, rival), rows = held_out.cohort, comparison.contest, []
    for each in tried:
        if each.advice is None:
            continue
        settings, nmb = each.settings, each.advice.expected.nmb[0]
        values = {"horizon": settings.horizon, "width": settings.width, "discount": settings.discount_cost}
        values["price"] = (charges(cohort, settings, "extra_cost") - charges(cohort, held_out.settings, "extra_cost"))[
            arm
        ]
        values |= {CATEGORY + name: 100 * share for name, share in scaled_categories(cohort, settings).items()}
        rows.append(
            (
                each.varied or "as analysed",
                values.get(each.varied, np.nan),
                nmb[arm] - nmb[rival],
                each.advice.held_out.gain.estimate,
                each.advice.gain.estimate,
            )
        )
    return pd.DataFrame(rows, columns=["input", "value", "incremental_nmb", "gain", "expected_gain"])
