"""What about this group? Each arm against the reference, inside a group of the user's choice and outside it."""

import numpy as np
import pandas as pd

from ceitr_core.common import COST, EFFECT, Array
from ceitr_core.evaluation.estimates import Estimate, wald_p
from ceitr_core.policy.economics import increment_row
from ceitr_core.policy.subgroups import scored_within
from ceitr_core.results import Findings


def inside_and_outside(findings: Findings, text: str, inside: Array, undecided: Array) -> pd.DataFrame:
    """A row per arm and side (`Analysis.subgroup` lists the columns)."""
    cohort, held_out, rows = findings.cohort, findings.held_out, []
    sides, shares = (inside, ~inside), np.array([cohort.mean(inside), cohort.mean(~inside)])
    scored = np.array([scored_within(held_out, side) for side in sides])
    modelled = np.array([findings.by_every_covariate.within(side) for side in sides])
    modelled = np.where(np.isnan(modelled), scored, modelled)  # a rare group, which a large cohort's sample has missed
    # The model's means come from a sample of the patients, which leaves the sides a little short of the whole.
    modelled += held_out.increments[0] - np.tensordot(shares, modelled[:, 0], 1)
    for arm in range(1, cohort.arm_count):
        expected, checked = (_measures(each[:, :, arm - 1], findings.settings.wtp) for each in (modelled, scored))
        gaps = {name: each[0] - each[1] for name, each in checked.items()}
        tests = {f"interaction_p_{name}": wald_p(gap[0], np.nanstd(gap[1:])) for name, gap in gaps.items()}
        for side, group in enumerate(sides):
            row = {"subgroup": text, "arm": cohort.arm_labels[arm], "inside": side == 0, "patients": int(group.sum())}
            row |= {"share": shares[side], "undecided": int((undecided & group).sum())}
            for prefix, means in (("", expected), ("held_out_", checked)):
                figures = increment_row(*(Estimate.of(each[side]) for each in means.values()))
                row |= {prefix + name: value for name, value in figures.items()}
            rows.append(row | tests)
    return pd.DataFrame(rows)


def chosen_groups(findings: Findings) -> pd.DataFrame:
    """The same for each of `Settings.subgroup`."""
    tables = [inside_and_outside(findings, text, *group) for text, group in findings.groups.items()]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["subgroup"])


def _measures(means: Array, wtp: float) -> dict[str, Array]:
    return {"cost": means[..., COST], "effect": means[..., EFFECT], "nmb": wtp * means[..., EFFECT] - means[..., COST]}
