"""A learned rule with the names and levels that applying it to new patients needs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.cohort.layouts import baseline_name
from ceitr_core.cohort.new_patients import RuleInput, read_new_patients
from ceitr_core.common import Array, Notice
from ceitr_core.files.reading import Source, read_table
from ceitr_core.files.table import find_column
from ceitr_core.policy.findings import Findings
from ceitr_core.rules.rule import Rule
from ceitr_core.rules.tuning import net_benefit


@dataclass(frozen=True, eq=False)
class SavedRule:
    """`reliable` says whether the analysis found a reliable gain from tailoring."""

    rule: Rule
    inputs: tuple[RuleInput, ...]
    id_column: str | None
    currency: str
    effect_unit: str
    method: str
    arms: tuple[str, str]
    reliable: bool

    @classmethod
    def of(cls, findings: Findings) -> "SavedRule":
        cohort, roles = findings.cohort, findings.cohort.roles
        derived = {
            baseline_name(column): (column, roles.visit, cohort.first_visit)
            for column in (roles.utility, roles.cost)
            if column and roles.visit and cohort.first_visit
        }
        inputs = tuple(
            RuleInput(name, levels, derived.get(name, ()))
            for name, levels in zip(cohort.covariates.names, cohort.covariates.levels, strict=True)
            if name in cohort.tailor
        )
        settings, reliable = findings.settings, findings.comparison.tailoring_pays
        return cls(
            findings.rule(),
            inputs,
            roles.id or None,
            settings.currency.strip(),
            str(settings.effect_unit),
            settings.method,
            cohort.arm_labels,
            reliable,
        )

    def recommend(self, values: Array) -> pd.DataFrame:
        """From coded covariates. `break_even_wtp` is blank where no willingness to pay changes the advice."""
        contrasts = self.rule.contrasts(values)
        benefit, (effect, cost) = net_benefit(contrasts, self.rule.wtp), contrasts.T
        turning = np.divide(cost, effect, np.full(len(cost), np.nan), where=effect * cost > 0)
        columns = {"benefit": benefit, "extra_effect": effect, "extra_cost": cost, "break_even_wtp": turning}
        return pd.DataFrame({"recommend": (benefit > 0).astype(int), **columns})

    def apply(self, data: Source, id_column: str | None = None) -> tuple[pd.DataFrame, list[Notice]]:
        """A row per patient of `data`, in its order, and what the user should know."""
        table = read_table(data)
        id_column = find_column([table], id_column, "--id") if id_column else self.id_column
        ids, values, notices = read_new_patients(table, self.inputs, self.rule.uses(len(self.inputs)), id_column)
        result = self.recommend(values)
        result.insert(0, "id", ids)
        if self.inputs and not self.reliable:
            message = "The analysis behind this rule showed no reliable gain over treating everyone alike."
            notices.append(Notice("no_reliable_gain", message))
        return result, [*table.notices, *notices]
