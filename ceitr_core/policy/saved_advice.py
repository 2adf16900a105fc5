"""Advice that was learned in another study, given to this one's patients as it stands."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort, Covariates
from ceitr_core.cohort.new_patients import read_new_patients
from ceitr_core.common import Array, InputError, Notice, counted
from ceitr_core.files.cells import same_value
from ceitr_core.files.reading import read_table
from ceitr_core.files.table import as_spelled, quoted
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.recommender import Advice, Recommender
from ceitr_core.policy.strategies import FULL, REFERENCE, SAVED, Strategy
from ceitr_core.settings import Settings

NAME = "saved_rule"
_ROW = "(row)"


@dataclass(frozen=True, eq=False)
class SavedAdvice:
    """Attributes:
    arms: The place among this study's arms of each of the rule's.
    far_outside: The share of patients who are far outside its study's range, in something that it asks about.
    """

    rule: Recommender
    arms: Array
    strategy: Strategy
    far_outside: float
    notices: list[Notice]

    @classmethod
    def of(cls, rule: Recommender, held_out: HeldOut) -> "SavedAdvice":
        cohort, notices = held_out.cohort, []
        arms = _same_arms(rule, cohort, held_out.settings)
        if rule.form is None:
            notices.append(Notice("saved_rule_full", "The saved rule holds no advice, so its full rule is valued."))
            rule = replace(rule, advice=Advice(FULL))
        given, far, said = saved_arms(rule, arms, cohort.covariates)
        if rule.promise and cohort.has_fingerprint(rule.promise.fingerprint):
            message = "The saved rule was learned from these same patients, so its value here is optimistically biased."
            notices.append(Notice("saved_rule_same_data", message))
        asks = [str(as_spelled(cohort.covariates.names, each.name)) for each in compress(rule.inputs, rule.needs)]
        return cls(rule, arms, Strategy.of(cohort, given, SAVED, NAME, asks), far, notices + said)

    def arms_for(self, held_out: HeldOut, values: Array) -> Array:
        """For other patients, from their values of every covariate."""
        return saved_arms(self.rule, self.arms, replace(held_out.cohort.covariates, values=values))[0]


def check_applies(rule: Recommender, cohort: Cohort, settings: Settings) -> None:
    """Refuse a rule whose arms or covariates the study lacks."""
    valued = rule if rule.form else replace(rule, advice=Advice(FULL))
    saved_arms(valued, _same_arms(rule, cohort, settings), cohort.covariates)


def _same_arms(rule: Recommender, cohort: Cohort, settings: Settings) -> Array:
    """Arms are matched by their values or their labels, and never by their order."""
    if rule.review and rule.review.advised:
        raise InputError(
            "The saved rule (--saved-rule) stops some patients at a review, and cannot be valued in another study. "
            "Give its criteria for stopping with --stop-if instead."
        )
    ours = [(key, dict(settings.arm_label).get(key, key)) for key in cohort.arm_labels]
    theirs = [(key, dict(rule.arm_label).get(key, key)) for key in rule.arms]
    for their_name, our_name in ((1, 1), (0, 1), (1, 0), (0, 0)):
        places = [[k for k, own in enumerate(ours) if same_value(own[our_name], arm[their_name])] for arm in theirs]
        if all(len(each) == 1 for each in places):
            return np.array(places)[:, 0]
    raise InputError(
        f"The saved rule (--saved-rule) chooses among the arms {quoted(rule.arms, 8)}, but this study has "
        f"{quoted(cohort.arm_labels, 8)}. If they are the same arms, give this study's the rule's names with "
        "--arm-label."
    )


def saved_arms(rule: Recommender, arms: Array, covariates: Covariates) -> tuple[Array, float, list[Notice]]:
    """Each patient's arm by its advice, `SavedAdvice.far_outside`, and what the user should know."""
    columns = {_ROW: np.arange(len(covariates.values))}
    for name, levels, values in zip(covariates.names, covariates.levels, covariates.values.T, strict=True):
        codes = np.nan_to_num(values, nan=-1).astype(int) if levels else None
        columns[name] = values if codes is None else np.array([*levels, None], dtype=object)[codes]
    new, notices = read_new_patients(read_table(pd.DataFrame(columns)), rule.inputs, _ROW), []
    for place in np.flatnonzero(rule.needs).tolist():
        if not as_spelled(covariates.names, name := rule.inputs[place].name):
            raise InputError(
                f"The saved rule (--saved-rule) needs '{name}', which is not among this study's covariates. If the "
                "file has it, add it to --covariates under that name."
            )
        if place in new.unread:
            raise InputError(f"The saved rule (--saved-rule) cannot read this study. {new.unread[place]}")
        notices += [
            replace(each, code=f"saved_rule_{each.code}", message=f"For the saved rule: {each.message}")
            for each in new.notices[place]
        ]
    advised = rule.advise(new.values)["advice"]
    if undecided := advised.isna().sum():
        message = f"A blank leaves the saved rule open for {counted(undecided, 'patient')}, who get its reference arm."
        notices.append(Notice("saved_rule_undecided", message))
    far = [rule.inputs[place].far_outside(new.values[:, place]).mean() for place in np.flatnonzero(rule.needs)]
    return arms[advised.fillna(REFERENCE).to_numpy(int)], float(max(far, default=0.0)), notices
