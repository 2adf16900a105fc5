"""Results within groups of patients defined by covariates."""

from dataclasses import asdict

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import COST, EFFECT, SMALLEST_GROUP, Array, InputError, counted
from ceitr_core.evaluation.estimates import Estimate, chance_of_best, without_rounding
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.evaluation.groups import bands, codes_as_levels, compare_groups
from ceitr_core.evaluation.treated_proportion import Relearned, share_interval
from ceitr_core.files.table import quoted
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.economics import verdict
from ceitr_core.policy.own_criteria import members
from ceitr_core.policy.strategies import arms_with_shares
from ceitr_core.rules.benefits import net_benefits, over_reference, with_reference
from ceitr_core.rules.certainty import classify
from ceitr_core.settings import Settings

_FIGURES = ("cost", "effect", "expected_nmb", "expected_cost", "expected_effect")
_COLUMNS = [
    *("covariate", "group", "patients", "share", "share_low", "share_high", "estimate", "low", "high", "arm", "class"),
    *(name + end for name in _FIGURES for end in ("", "_low", "_high")),
    *("verdict", "icer", "expected_verdict", "expected_icer", "probability"),
]


def subgroups(expectation: Expectation, name: str, relearned: Relearned) -> pd.DataFrame:
    """A row per group and arm (`Analysis.subgroups` lists the columns). Groups that are too small get no figures."""
    cohort, rows = expectation.cohort, []
    group, labels = bands(cohort.covariates, name, 4)
    for number, label in enumerate(labels):
        inside = group == number
        figures: list[dict[str, object]] = [{}] * cohort.arm_count
        if inside[expectation.rows].sum() >= SMALLEST_GROUP and len(np.unique(cohort.units[inside])) > 1:
            figures = _figures(expectation, inside, relearned)
        for arm in arms_with_shares(cohort.arm_count):
            names = {"covariate": name, "group": label, "patients": inside.sum(), "arm": cohort.arm_labels[arm]}
            rows.append(names | figures[arm])
    return pd.DataFrame(rows, columns=_COLUMNS)


def chosen_group(text: str, cohort: Cohort, settings: Settings) -> tuple[Array, Array]:
    """`own_criteria.members`, if there are enough inside and outside to compare the arms."""
    inside, undecided = members(text, cohort, settings)
    for side, group in (("inside", inside), ("outside", ~inside)):
        by_arm = np.bincount(cohort.arm[group], minlength=cohort.arm_count)
        if group.sum() < SMALLEST_GROUP or by_arm.min() < 2 or len(np.unique(cohort.units[group])) < 2:
            raise InputError(
                f"The subgroup {quoted([text])} (--subgroup) has {counted(group.sum(), 'patient')} {side} it. Each "
                f"side needs at least {SMALLEST_GROUP}, with two in each arm"
                f"{' and two clusters' * (cohort.cluster is not None)}. Choose another cut."
            )
    return inside, undecided


def best_probabilities(expectation: Expectation, group: Array) -> Array:
    """The probability that each arm is the best for a group as a whole, shape (arms,)."""
    return chance_of_best(net_benefits(expectation.within(group)[1:], expectation.held_out.settings.wtp))


def levels_differ(expectation: Expectation, name: str) -> bool:
    """Whether any group's expected NMB differs from the other patients' beyond chance, by Bonferroni's correction."""
    cohort, wtp = expectation.cohort, expectation.held_out.settings.wtp
    # The groups are the rule's own, because the answer decides what the criteria may ask.
    group, labels = bands(expectation.held_out.crossfit.trainer.pooling.covariates, name, 4, pooled=False)
    limit = ndtri(1 - 0.025 / (len(labels) if len(labels) > 2 else 1) / (cohort.arm_count - 1))
    for inside in (group == number for number in range(len(labels))):
        if min(inside[expectation.rows].sum(), (~inside)[expectation.rows].sum()) >= SMALLEST_GROUP:
            apart = net_benefits(expectation.within(inside) - expectation.within(~inside), wtp)[:, 1:]
            if (np.abs(apart[0]) > limit * apart[1:].std(axis=0)).any():
                return True
    return False


def scored_within(held_out: HeldOut, group: Array) -> Array:
    """`Expectation.within`, from the held-out scores."""
    contrasts = held_out.each_scores.contrasts
    means = held_out.bootstrap.within(contrasts.reshape(*contrasts.shape[:2], -1), group, held_out.cohort.arm)
    return without_rounding(means.reshape(-1, *contrasts.shape[2:]), held_out.outcome_sizes)


def _figures(expectation: Expectation, inside: Array, relearned: Relearned) -> list[dict[str, object]]:
    """One group's, for each arm."""
    held_out, cohort, wtp = expectation.held_out, expectation.cohort, expectation.held_out.settings.wtp
    scored, modelled = scored_within(held_out, inside), expectation.within(inside)
    shares, other_shares = cohort.mean(held_out.indicators(held_out.arm), inside), relearned.shares(inside)
    probabilities, rows = best_probabilities(expectation, inside), []
    for arm in range(cohort.arm_count):
        row: dict[str, object] = {**share_interval(shares, other_shares, [arm]).named("share")}
        row |= asdict(Estimate.of(net_benefits(scored, wtp)[:, arm]))
        row |= Estimate.of(net_benefits(modelled, wtp)[:, arm]).named("expected_nmb")
        for prefix, means in (("", scored), ("expected_", modelled)):
            effect, cost = (Estimate.of(with_reference(means[..., outcome])[:, arm]) for outcome in (EFFECT, COST))
            row |= cost.named(f"{prefix}cost") | effect.named(f"{prefix}effect")
            row[f"{prefix}verdict"], row[f"{prefix}icer"] = verdict(effect.estimate, cost.estimate)
        row["class"] = classify(int(probabilities.argmax()), probabilities.max(), cohort.arm_labels)
        rows.append(row | {"probability": probabilities[arm]})
    return rows


def decision_map(held_out: HeldOut, across: str, up: str) -> pd.DataFrame:
    """A row per cell of a grid over two covariates.

    `share` is the treated proportion, and `benefit` their mean predicted incremental NMB. `arm` is the one
    that the rule gives most often there, and `arm_share` how often.
    """
    cohort, given = held_out.cohort, held_out.indicators(held_out.arm)
    most = int(np.clip(np.sqrt(len(cohort) / (3 * SMALLEST_GROUP)), 2, 8))
    axes = []
    for axis, name in (("up", up), ("across", across)):
        group, labels = bands(cohort.covariates, name, most)
        axes.append(pd.Series(pd.Categorical.from_codes(group, pd.Index(labels)), name=axis))
    weighted = pd.DataFrame(given).assign(benefit=over_reference(held_out.benefits)).mul(cohort.weights, axis=0)
    cells = weighted.groupby(axes, observed=False)
    sums, large = cells.sum(), cells.size() >= SMALLEST_GROUP
    by_arm = sums.drop(columns="benefit")
    total = by_arm.sum(axis=1).where(large)
    columns = {
        "share": by_arm.iloc[:, 1:].sum(axis=1) / total,
        "benefit": sums["benefit"] / total,
        "patients": cells.size(),
        "arm": by_arm.idxmax(axis=1).map(dict(enumerate(cohort.arm_labels))).where(large),
        "arm_share": by_arm.max(axis=1) / total,
    }
    return pd.DataFrame(columns).reset_index()


def profile(cohort: Cohort, treated: Array, most: int = 4) -> pd.DataFrame:
    """The characteristics that most set the treated apart: each one's mean, or share, in the two groups."""
    columns = ["covariate", "level", "treated", "others"]
    if min(treated.sum(), (~treated).sum()) < SMALLEST_GROUP:
        return pd.DataFrame(columns=columns)
    table = compare_groups(codes_as_levels(cohort.covariates), treated, cohort.weights)
    table = table.sort_values("difference", key=np.abs, ascending=False, kind="stable")
    return table.drop_duplicates("covariate").head(most)[columns]
