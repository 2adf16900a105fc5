"""The patients at a review, as a cohort of their own whose arms are stopping and going on.

Their time still runs from the start of treatment, so the horizon, the intervals and the discounting stay as they are.
What they had accrued by the review is adjusted for, and cancels out of the difference between the two arms.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ceitr_core.cohort.cohort import Cohort, Covariates, Ledger, Progression
from ceitr_core.cohort.timeline import CALENDAR_SLACK
from ceitr_core.common import Array, renumbered

STOP, GO_ON = "stop", "continue"


def second_cohort(cohort: Cohort) -> Cohort:
    """If nobody stopped, all are in its second arm, and it serves only to read a stopping rule."""
    cohort, review = cohort.as_read or cohort, cohort.review
    assert review is not None
    rows, measures = np.flatnonzero(review.attends), review.measures
    so_far = _accrued(cohort, review.years, rows)
    covariates = Covariates(
        (*cohort.covariates.names, *measures.names, *so_far),
        (*cohort.covariates.levels, *measures.levels, *[()] * len(so_far)),
        np.column_stack([cohort.covariates.values[rows], measures.values, *so_far.values()]),
    )
    by_patient = ("ids", "given_ids", "time", "died", "file_position", "treatment_ends")
    own: Any = {name: values[rows] for name in by_patient if (values := getattr(cohort, name)) is not None}
    unknown: Any = dict.fromkeys(("propensity", "cost_categories", "other_reading", "states", "people", "mortality"))
    progression, auxiliary, causes = cohort.progression, cohort.auxiliary, cohort.causes
    return replace(
        cohort,
        **own | unknown,
        arm=np.ones(len(rows), dtype=np.int64) if review.continued is None else review.continued.astype(np.int64),
        arm_labels=(STOP, GO_ON),
        cost=_of(cohort.cost, review.attends),
        effect=cohort.effect and _of(cohort.effect, review.attends),
        category_ledgers=tuple((name, _of(ledger, review.attends)) for name, ledger in cohort.category_ledgers),
        covariates=covariates,
        tailor=(*cohort.tailor, *measures.names),
        modifiers=(*cohort.modifiers, *measures.names),
        cluster=None if cohort.cluster is None else renumbered(cohort.cluster[rows]),
        sampling_weights=None
        if cohort.sampling_weights is None
        else cohort.weights[rows] / cohort.weights[rows].mean(),
        progression=progression and Progression(progression.time[rows], progression.ended[rows]),
        auxiliary=auxiliary and replace(auxiliary, values=auxiliary.values[rows]),
        causes=causes and replace(causes, of_patient=causes.of_patient[rows]),
        roles=replace(cohort.roles, randomised=None, propensity=None, review=None, continued=None),
        review=None,
        notices=(),
        strata=(),
    )


def _of(ledger: Ledger, kept: Array) -> Ledger:
    """For the patients who are `kept`."""
    own = kept[ledger.patient]
    return replace(
        ledger,
        patient=(np.cumsum(kept) - 1)[ledger.patient[own]],
        start=ledger.start[own],
        stop=ledger.stop[own],
        amount=ledger.amount[own],
        utilities=None if ledger.utilities is None else ledger.utilities[kept],
        baseline=None if ledger.baseline is None else ledger.baseline[kept],
    )


def _accrued(cohort: Cohort, years: float, rows: Array) -> dict[str, Array]:
    """The cost and the effect that were recorded by the review, where they vary. A total has no such part."""
    found = {}
    for name, ledger in zip(("cost", "effect"), cohort.ledgers, strict=False):
        by_then = (ledger.stop <= years * (1 + CALENDAR_SLACK)) & (ledger.kind != "total")
        totals = np.bincount(ledger.patient[by_then], ledger.amount[by_then], len(cohort))[rows]
        if len(np.unique(totals[~np.isnan(totals)].round(9))) > 1:
            found[f"({name} by the review)"] = totals
    return found
