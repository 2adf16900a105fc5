"""A learned rule with the names and levels that applying it to new patients needs."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.benefit.posterior import Posterior
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.new_patients import RuleInput, read_new_patients, rule_inputs
from ceitr_core.common import Array, Notice
from ceitr_core.files.reading import Source, read_table
from ceitr_core.files.table import find_column, quoted
from ceitr_core.rules.benefits import COST, EFFECT, net_benefits, over_reference, under, with_reference
from ceitr_core.rules.certainty import class_names, classify
from ceitr_core.rules.drafting import Criteria, arms_by
from ceitr_core.rules.rule import Rule
from ceitr_core.settings import Settings


@dataclass(frozen=True, eq=False)
class Recommender:
    """`reliable` says whether the analysis advised tailoring.

    A rule saved in format 1 or 2 has no `posterior` and no `criteria`. One of format 2 has `stored_classes`: from
    covariates, NMBs and the willingness to pay, each patient's arm if it is clear.
    """

    rule: Rule
    inputs: tuple[RuleInput, ...]
    id_column: str | None
    currency: str
    effect_unit: str
    method: str
    arms: tuple[str, ...]
    reliable: bool
    conditions: tuple[Notice, ...] = ()
    label: tuple[tuple[str, str], ...] = ()
    arm_label: tuple[tuple[str, str], ...] = ()
    posterior: Posterior | None = None
    criteria: Criteria | None = None
    stored_classes: Callable[[Array, Array, float], Array] | None = None

    @classmethod
    def of(
        cls,
        rule: Rule,
        cohort: Cohort,
        settings: Settings,
        reliable: bool,
        conditions: list[Notice],
        posterior: Posterior,
        criteria: Criteria,
    ) -> "Recommender":
        return cls(
            rule,
            rule_inputs(cohort),
            cohort.roles.id or None,
            settings.currency.strip(),
            str(settings.effect_unit),
            settings.method,
            cohort.arm_labels,
            reliable,
            tuple(conditions),
            settings.label,
            settings.arm_label,
            posterior,
            criteria,
        )

    def recommend(self, values: Array) -> pd.DataFrame:
        """A row per patient, from coded covariates (`Analysis.predict` lists the columns)."""
        contrasts, wtp = self.rule.contrasts(values), self.rule.wtp
        benefits = net_benefits(contrasts, wtp)
        arm, contender = benefits.argmax(axis=1), benefits[:, 1:].argmax(axis=1)
        effects, costs = contrasts[..., EFFECT], contrasts[..., COST]
        turning, instead = _turning_points(with_reference(effects), with_reference(costs), arm, wtp)
        columns = {
            "recommend": arm,
            "benefit": over_reference(benefits),
            "extra_effect": under(effects, contender),
            "extra_cost": under(costs, contender),
            "break_even_wtp": turning,
        }
        if len(self.arms) > 2:
            labels = np.array([*self.arms, None], dtype=object)
            columns |= {"arm": labels[arm], "arm_past_break_even": labels[np.where(np.isnan(turning), -1, instead)]}
            columns |= {f"benefit_{label}": benefits[:, index] for index, label in enumerate(self.arms)}
        if self.posterior is not None:
            forest = self.rule.forest_contrasts(values) if self.posterior.forest_weights.any() else None
            probability = under(self.posterior.probabilities(values, wtp, self.rule.offset, forest), arm)
            columns |= {"class": classify(arm, probability, self.arms), "probability": probability}
        elif self.stored_classes is not None:
            columns["class"] = class_names(self.arms)[self.stored_classes(values, benefits, wtp)]
        if self.criteria is not None:
            columns["recommend_criteria"] = arms_by(self.criteria, values)
        return pd.DataFrame(columns)

    @property
    def uses(self) -> Array:
        """Which of `inputs` can change a recommendation."""
        return self.rule.uses(len(self.inputs))

    def apply(self, data: Source, id_column: str | None = None) -> tuple[pd.DataFrame, list[Notice]]:
        """A row per patient of `data`, in its order, and what the user should know."""
        table = read_table(data)
        id_column = find_column([table], id_column, "--id") if id_column else self.id_column
        ids, values, notices = read_new_patients(table, self.inputs, self.uses, id_column)
        result = self.recommend(values)
        result.insert(0, "id", ids)
        unknown = np.isnan(values).all(axis=0) & ~self.uses
        if self.posterior and unknown.any():
            names = quoted([each.name for each, lacking in zip(self.inputs, unknown, strict=True) if lacking])
            message = (
                f"The rule does not need {names}, but the probability and the written criteria are less exact without."
            )
            notices.append(Notice("missing_covariates", message))
        if self.inputs and not self.reliable:
            message = (
                "The analysis behind this rule advised one arm for everyone: it found no reliable gain from tailoring."
            )
            notices.append(Notice("no_reliable_gain", message))
        return result, [*self.conditions, *table.notices, *notices]

    def predict(self, data: Source) -> pd.DataFrame:
        """`apply`, for Python's users: what they should know comes as warnings."""
        table, notices = self.apply(data)
        for notice in notices:
            warnings.warn(notice.text, stacklevel=3)
        return table


def _turning_points(effects: Array, costs: Array, arm: Array, wtp: float) -> tuple[Array, Array]:
    """The willingness to pay nearest to `wtp` at which another arm overtakes each patient's own, and that arm.

    Two arms break even at `Δ cost / Δ effect`. NaN if none does so above zero. `effects` and `costs` have shape
    (patients, arms).
    """
    effect, cost = (values - under(values, arm)[:, None] for values in (effects, costs))
    crossings = np.divide(cost, effect, np.full(cost.shape, np.nan), where=effect * cost > 0)
    nearest = np.nan_to_num(np.abs(crossings - wtp), nan=np.inf).argmin(axis=1)
    return under(crossings, nearest), nearest
