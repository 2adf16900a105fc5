"""The advice and the full rule, with the names and levels that applying them to new patients needs."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from ceitr_core.benefit.posterior import Posterior
from ceitr_core.cohort.new_patients import RuleInput, read_new_patients
from ceitr_core.common import COST, EFFECT, Array, Notice, counted
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.files.reading import Source, read_table
from ceitr_core.files.table import Table, as_spelled, find_column, quoted
from ceitr_core.policy.strategies import ARM, CRITERIA, FULL
from ceitr_core.rules.benefits import net_benefits, over_reference, under, with_reference
from ceitr_core.rules.certainty import classify
from ceitr_core.rules.criteria import Criteria, deciding, features_of, group_of, left_open
from ceitr_core.rules.rule import Rule


@dataclass(frozen=True)
class Advice:
    """What the headline says: a `form`, with its `arm` if that is for everyone; or why it was `withheld`."""

    form: str | None
    arm: int | None = None
    withheld: str = ""


@dataclass(frozen=True)
class Promise:
    """What its own study said of the advice, for another study to check.

    Attributes:
        gain: Its expected NMB per patient over giving everyone the arm `against`, at the rule's willingness to pay.
        horizon, discount, severity_weight: What that gain counted. The rates are those of the cost and the effect.
        fingerprint: Of the study's data.
        extra_costs, mean_effect: Each arm's cost over the reference's, and the reference's effect, if recorded.
    """

    patients: int
    treated_share: float
    against: int
    gain: Estimate
    horizon: float | None
    discount: tuple[float, float]
    severity_weight: float
    fingerprint: str
    extra_costs: tuple[Estimate, ...]
    mean_effect: float | None


@dataclass(frozen=True, eq=False)
class ReviewRule:
    """Whom to stop: a `rule` whose arms are stopping and going on, and which has criteria alone.

    Attributes:
        advised: Whether the analysis advised starting anyone with this review.
        measures: Those of its inputs that are known only at the review.
    """

    years: float
    advised: bool
    measures: tuple[str, ...]
    rule: "Recommender"

    def apply(self, table: Table, id_column: str | None) -> tuple[pd.DataFrame | None, list[Notice]]:
        """None if the table has none of the review's columns."""
        rule = self.rule
        new = read_new_patients(table, rule.inputs, id_column, dict(rule.label))
        own = [(place, each.name) for place, each in enumerate(rule.inputs) if each.name in self.measures]
        spellings = (
            each for _, name in own for each in (name, name.replace("_", " "), dict(rule.label).get(name, name))
        )
        if own and not any(as_spelled(table.columns, each) for each in spellings):
            wanted = quoted([name for place, name in own if rule.needs[place]] or self.measures)
            return None, [Notice("no_review_columns", f"For advice on whom to stop at the review, add {wanted}.")]
        if problem := next((error for place, error in new.unread.items() if rule.needs[place]), None):
            raise problem
        found = rule.advise(new.values)[["advice_arm", "outside_range", "missing"]]
        notices = [each for place, said in new.notices.items() if rule.needs[place] for each in said]
        return found.rename(columns={"advice_arm": "advice"}).add_prefix("review_"), notices + self.limits

    @property
    def limits(self) -> list[Notice]:
        message = "The analysis did not advise a review. The advice at it is for those who start all the same."
        return [] if self.advised else [Notice("review_not_advised", message)]


@dataclass(frozen=True, eq=False)
class Recommender:
    """A stored rule may lack the `posterior`, the `criteria`, the `groups` and the `promise` (docs/reference.md).

    Attributes:
        choice, groups: The arm and the name of each of the criteria's groups.
    """

    advice: Advice
    rule: Rule
    inputs: tuple[RuleInput, ...]
    id_column: str | None
    currency: str
    effect_unit: str
    method: str
    arms: tuple[str, ...]
    conditions: tuple[Notice, ...]
    label: tuple[tuple[str, str], ...]
    arm_label: tuple[tuple[str, str], ...]
    posterior: Posterior | None
    criteria: Criteria | None
    choice: tuple[int, ...]
    groups: tuple[str, ...]
    promise: Promise | None
    review: ReviewRule | None = None

    @property
    def form(self) -> str | None:
        """Of the advice; None if it was withheld."""
        return self.advice.form

    @cached_property
    def uses(self) -> Array:
        """Which of `inputs` can change the full rule's recommendation."""
        return self.rule.uses(len(self.inputs))

    @property
    def needs(self) -> Array:
        """Which of `inputs` can change the advice."""
        asked = deciding(self.criteria or 0, np.array(self.choice)) if self.form == CRITERIA else []
        return self.uses if self.form == FULL else np.isin(np.arange(len(self.inputs)), asked)

    def advise(self, values: Array) -> pd.DataFrame:
        """The advice for each patient, from coded covariates (`Analysis.predict` lists the columns).

        Criteria say what a missing value means only if the study had one. The full rule needs some value.
        """
        blank, arm = np.isnan(values), np.full(len(values), -1)
        if self.form == CRITERIA:
            arm = self._by_group(np.array(self.choice), values)
        elif self.form == FULL:
            complete = any(each.complete for each in compress(self.inputs, self.uses))
            arm = np.where(blank[:, self.uses].all(axis=1) & complete, -1, self.rule.benefits(values).argmax(axis=1))
        elif self.advice.arm is not None:
            arm[:] = self.advice.arm
        far = np.zeros(values.shape, dtype=bool)
        for place in np.flatnonzero(self.uses | self.needs):
            far[:, place] = self.inputs[place].far_outside(values[:, place])
        labels = np.array([*(dict(self.arm_label).get(key, key) for key in self.arms), None], dtype=object)
        columns = {"advice": pd.arrays.IntegerArray(arm.astype(np.int64), arm < 0), "advice_arm": labels[arm]}
        named = np.array([self.groups.index(name) for name in self.groups])  # groups that are not shown share a name
        group = self._by_group(named, values) if self.groups else np.full(len(values), -1)
        columns["group"] = np.array([*self.groups, None], dtype=object)[group]
        return pd.DataFrame(columns | {"outside_range": self._named(far), "missing": self._named(blank & self.needs)})

    def _by_group(self, entries: Array, values: Array) -> Array:
        """Each patient's group's entry, or −1 if that depends on a missing value."""
        unknown = np.isnan(values) & np.array([each.complete for each in self.inputs], bool)
        criteria = self.criteria or 0
        return np.where(left_open(criteria, entries, values, unknown), -1, entries[group_of(criteria, values)])

    def _named(self, marked: Array) -> Array:
        """For each patient, the names of the inputs that are marked."""
        named = np.full(len(marked), "", dtype=object)
        for place in np.flatnonzero(marked.any(axis=0)):
            named[marked[:, place]] += f"{self.inputs[place].name}, "
        return np.array([names.removesuffix(", ") for names in named], dtype=object)

    def by_full_rule(self, values: Array) -> pd.DataFrame:
        """The same for the full rule. Every column's name starts with `full_rule`, so that none passes for advice."""
        contrasts, wtp = self.rule.contrasts(values), self.rule.wtp
        benefits = net_benefits(contrasts, wtp)
        arm, contender = benefits.argmax(axis=1), benefits[:, 1:].argmax(axis=1)
        effects, costs = contrasts[..., EFFECT], contrasts[..., COST]
        turning, instead = _turning_points(with_reference(effects), with_reference(costs), arm, wtp)
        columns: dict[str, object] = {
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
            known = ~np.isnan(values).all(axis=1) | (not self.inputs)  # else it would be that of a typical patient
            columns["class"] = pd.Series(classify(arm, probability, self.arms)).where(known)
            columns["probability"] = np.where(known, probability, np.nan)
        if self.criteria is not None:
            columns["criteria"] = np.take(self.choice, group_of(self.criteria, values))
        return pd.DataFrame({"full_rule": arm} | {f"full_rule_{name}": column for name, column in columns.items()})

    def apply(self, data: Source, id_column: str | None = None) -> tuple[pd.DataFrame, pd.DataFrame, list[Notice]]:
        """A row per patient of `data`, in its order; its own columns for those rows; and what to know."""
        table = read_table(data)
        id_column = find_column([table], id_column, "--id") if id_column else self.id_column
        new = read_new_patients(table, self.inputs, id_column, dict(self.label))
        needs, (at_review, of_review) = self.needs, self.review.apply(table, id_column) if self.review else (None, [])
        problem = next((error for place, error in new.unread.items() if needs[place]), None)
        if problem and (at_review is None or not (self.review and self.review.measures)):  # else they have started
            raise problem
        advice, full_rule = self.advise(new.values), self.by_full_rule(new.values)
        if len(set(self.groups)) > 1 and new.unread.keys() & features_of(self.criteria or 0):
            advice["group"] = None
        lacking = [self.inputs[place].name for place in new.unread if self.uses[place]]
        notices = [each for place, own in new.notices.items() if needs[place] or self.uses[place] for each in own]
        if lacking:
            full_rule = pd.DataFrame(np.nan, full_rule.index, full_rule.columns)
            message = f"The full rule's columns are blank, for want of usable values of {quoted(lacking)}."
            notices.append(Notice("no_full_rule", f"{message} The advice does not depend on these."))
        elif self.posterior and new.unread:
            names = quoted([self.inputs[place].name for place in new.unread])
            message = (
                f"The rule does not need {names}, but the probability and the written criteria are less exact without."
            )
            notices.append(Notice("missing_covariates", message))
        if self.form and (undecided := advice["advice"].isna().sum()):
            message = f"There is no advice for {counted(undecided, 'patient')}, because it depends on a missing value."
            notices.append(Notice("undecided", message))
        result = pd.concat([advice, at_review, full_rule], axis=1)
        result.insert(0, "id", new.ids)
        return (
            result,
            new.own_columns(),
            [*dict.fromkeys([*self.conditions, *table.notices, *notices, *of_review]), *self.limits],
        )

    def template(self, full_rule: bool = False) -> pd.DataFrame:
        """A table of new patients to fill in, with one made-up row to show each column's form."""
        asked = [*compress(self.inputs, self.needs | (self.uses & full_rule))]
        asked += compress(self.review.rule.inputs, self.review.rule.needs) if self.review else ()
        example = {each.name: each.levels[0] if each.levels else 0 if each.yes_no else _middle(each) for each in asked}
        return pd.DataFrame([{"id": "example"} | example])

    @property
    def limits(self) -> list[Notice]:
        """What to say if the advice is blank, or the same for everyone."""
        if self.advice.withheld:
            return [Notice("withheld", f"This rule holds no advice. {self.advice.withheld}")]
        said = "The analysis behind this rule advised one arm for everyone: it found no reliable gain from tailoring."
        return [Notice("no_reliable_gain", said)] if self.inputs and self.form == ARM and not self.review else []

    def predict(self, data: Source, keep_columns: bool = False) -> pd.DataFrame:
        """`apply`, for Python's users: what they should know comes as warnings."""
        table, own, notices = self.apply(data)
        for notice in notices:
            warnings.warn(notice.text, stacklevel=3)
        return beside(table, own) if keep_columns else table


def beside(advice: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    """The advice, and then the user's own columns. One of theirs that has the name of one of ours is marked."""
    return advice.join(own.rename(columns={name: f"{name} (yours)" for name in advice}))


def _middle(number: RuleInput) -> float | None:
    return float(f"{np.mean(number.extent):.2g}") if number.extent else None


def _turning_points(effects: Array, costs: Array, arm: Array, wtp: float) -> tuple[Array, Array]:
    """The willingness to pay nearest to `wtp` at which another arm overtakes each patient's own, and that arm.

    Two arms break even at `Δ cost / Δ effect`. NaN if none does so above zero. `effects` and `costs` have shape
    (patients, arms).
    """
    effect, cost = (values - under(values, arm)[:, None] for values in (effects, costs))
    crossings = np.divide(cost, effect, np.full(cost.shape, np.nan), where=effect * cost > 0)
    nearest = np.nan_to_num(np.abs(crossings - wtp), nan=np.inf).argmin(axis=1)
    return under(crossings, nearest), nearest
