"""How patients came into the study and its arms: sampling weights, clusters and known chances of treatment."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ceitr_core.columns import vocabulary
from ceitr_core.columns.dates import date_order, day_numbers, is_date
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles
from ceitr_core.common import Answer, Array, ChoiceNeeded, InputError, Notice, counted, doubt
from ceitr_core.files import limits
from ceitr_core.files.table import Table, quoted

_MOST_STEPS = 40
_OF_A_BODY = re.compile(r"\b(kg|g|lbs?|body|birth|loss|gain|change|tumou?r|cost|drg|wtp)\b")
_BEYOND_CHANCE = 4.0  # standard errors
_ROUNDING = 0.045  # eight chances, each to two decimals


def read_propensity(patients: Patients, roles: Roles, arms: tuple[str, ...]) -> Array | None:
    """Known chances: of treatment, shape (patients,), or with more than two arms of each, shape (patients, arms)."""
    if not roles.stated_chances:
        return None
    if roles.randomised:
        raise InputError(
            "Give only one of --randomised, which takes the probability of treatment from the arms' shares, and "
            "--propensity, which states it."
        )
    chances = np.column_stack([_chance(patients, stated) for stated in roles.stated_chances])
    if (len(arms), chances.shape[1]) == (2, 1):
        return chances[:, 0]
    totals = chances.sum(axis=1, keepdims=True)
    if chances.shape[1] != len(arms) or np.abs(totals - 1).max() > _ROUNDING:
        raise InputError(
            f"--propensity needs a number or a column for each of the arms {quoted(arms, limits.MAX_ARMS)}, in that "
            "order, and they must add up to 1. If everyone had the same chances, use --randomised instead."
        )
    chances = chances / totals
    return chances[:, 1] if len(arms) == 2 else chances


def _chance(patients: Patients, stated: float | str) -> Array:
    if isinstance(stated, str):
        chance = patients.numbers(stated)
        fix = "Give each patient's probability of being treated, above 0 and below 1."
        patients.refuse(stated, ~((chance > 0) & (chance < 1)), "is not a probability", fix)
        return chance
    if not 0 < stated < 1:
        raise InputError(f"--propensity must be above 0 and below 1, such as 0.5; it is {stated}.")
    return np.full(len(patients), float(stated))


def read_clusters(patients: Patients, roles: Roles, arm: Array, arms: tuple[str, ...]) -> Array | None:
    if not roles.cluster:
        return None
    codes, _ = patients.labels(roles.cluster)
    patients.refuse(roles.cluster, np.isnan(codes), "is blank", "Give every patient a cluster.")
    for index, label in enumerate(arms):
        if (clusters := len(np.unique(codes[arm == index]))) < limits.MIN_CLUSTERS:
            raise InputError(
                f"Column '{roles.cluster}' has only {counted(clusters, 'cluster')} in arm '{label}'; at least "
                f"{limits.MIN_CLUSTERS} are needed. If patients were randomised singly, use it as a covariate instead."
            )
    return codes.astype(np.int64)


def read_weights(patients: Patients, roles: Roles) -> Array | None:
    """Sampling weights, scaled to a mean of 1 so that their unit changes nothing."""
    if not roles.weights:
        return None
    weights = patients.numbers(roles.weights)
    fix = "Give every patient a weight above 0, or remove those who stand for nobody."
    patients.refuse(roles.weights, ~(weights > 0), "is blank, zero or negative", fix)
    return weights / weights.mean()


def _too_varied_for_a_body(table: Table, column: str) -> bool:
    name = vocabulary.spaced(column)
    if not re.search(r"\b(wt|wgt|wght|weights?\b|gewicht|poids|peso\b)|(wt|wgt)\b", name) or _OF_A_BODY.search(name):
        return False
    values = table.try_numbers(column)[0]
    values = values[~np.isnan(values)]
    return len(values) > 0 and bool(
        (values > 0).mean() > 0.9 and values.min() >= 0 and values.std() > 0.5 * values.mean()
    )


def weight_doubts(tables: Sequence[Table], roles: Roles) -> list[Notice]:
    """Weights change whom the result is about, so they are never guessed."""
    taken = {*roles.structural_columns(), *(roles.confirm_baseline or ())}
    names = [
        column
        for table in (tables if roles.weights is None else ())
        for column in table.columns
        if vocabulary.candidates("weights", [column, table.labels.get(column, "")])
        or _too_varied_for_a_body(table, column)
        if column not in taken and len(table.text(column)[1]) > 1
    ]
    if not names:
        return []
    message = (
        f"Is {quoted(names, 3)} a sampling weight? To get results for the population that the sample stands for, name "
        "it with --weights. For these patients as they are, use --weights ''."
    )
    answers = [Answer(f"Weight by {name}", weights=name) for name in names[:3]]
    return [doubt("weights_unused", message, *answers, Answer("Do not weight", weights=""))]


def chance_doubts(chances: Array | None, arm: Array, arms: tuple[str, ...], roles: Roles) -> list[Notice]:
    """Stated chances of each arm, shape (patients, arms), that the arms' sizes contradict."""
    if chances is None or roles.cluster:
        return []
    got = np.eye(len(arms))[arm]
    surprise = np.abs((got - chances).sum(axis=0)) / np.sqrt((chances * (1 - chances)).sum(axis=0))
    if surprise.max() <= _BEYOND_CHANCE:
        return []
    odd = int(np.flatnonzero(surprise > _BEYOND_CHANCE)[-1])
    message = (
        f"The given probability of arm '{arms[odd]}' averages {chances[:, odd].mean():.0%}, but "
        f"{got[:, odd].mean():.0%} of patients got it. Correct --propensity, or have it estimated with --propensity ''."
    )
    return [doubt("propensity_mismatch", message, Answer("Estimate it from the data", propensity=""))]


def period_numbers(patients: Patients, column: str) -> Array:
    """Numbers that rise with a trial's periods, from numbers, dates or labels such as 'Step 2'."""
    table = patients.rows(column).table
    if is_date(table, column):
        days = day_numbers([(table, column)], date_order([(table, column)]))[0]
        return patients.first_of(patients.rows(column), days)
    return patients.labels(column)[0] if table.try_numbers(column)[1].any() else patients.numbers(column)


def trial_periods(patients: Patients, roles: Roles, arm: Array) -> Array:
    """Each patient's period in a stepped-wedge or crossover trial, numbered from 0.

    Dates, or any column with many values, are cut wherever a cluster first changes arm.
    """
    column = roles.trial_period or ""
    if not roles.cluster:
        raise ChoiceNeeded("--trial-period is for a trial of clusters. Name their column with --cluster.", "cluster")
    period = period_numbers(patients, column)
    patients.refuse(column, np.isnan(period), "is blank", "Give every patient a period.")
    if len(np.unique(period)) <= limits.MAX_LEVELS:
        return np.unique(period, return_inverse=True)[1]
    frame = pd.DataFrame({"cluster": patients.labels(roles.cluster)[0], "arm": arm, "period": period})
    starts = frame.groupby(["cluster", "arm"])["period"].min().unstack().dropna().max(axis=1)
    cuts = (
        np.unique(np.quantile(starts, np.linspace(0, 1, _MOST_STEPS), method="nearest")) if len(starts) else np.zeros(0)
    )
    return np.searchsorted(cuts, period, side="right")


def shares_by_period(period: Array, arm: Array, arms: int) -> Array:
    """Each arm's share of the patients in each patient's period, shape (patients, arms). Blank arms do not count."""
    in_arm = arm[:, None] == np.arange(arms)
    counts = pd.DataFrame(in_arm).groupby(period).transform("sum").to_numpy(float)
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
