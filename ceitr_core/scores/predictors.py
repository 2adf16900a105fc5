"""What the working models know of every patient at baseline, for any number of arms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.scores.design import Design, arm_coding, make_design


@dataclass(frozen=True, eq=False)
class Predictors:
    """Attributes:
    design, values: The recipe for the model columns, and the covariates that it is applied to.
    arm: Each patient's arm, numbered from 0 to `arms − 1`.
    weight: How much each patient counts in a fit. They add up to the effective number of patients,
        `(Σw)² / Σw²`, so that unequal sampling weights are not mistaken for more evidence.
    """

    design: Design
    values: Array
    arm: Array
    arms: int
    weight: Array

    @classmethod
    def of(cls, cohort: Cohort) -> "Predictors":
        weight = cohort.weights / np.mean(cohort.weights**2)
        design = make_design(cohort.covariates, cohort.modifiers)
        if cohort.arm_count > 2:  # the order of two changes only signs
            design = replace(design, ranks=cohort.arm_ranks)
        return cls(design, cohort.covariates.values, cohort.arm, len(cohort.arm_labels), weight)

    def __len__(self) -> int:
        return len(self.arm)

    @cached_property
    def matrix(self) -> Array:
        """The columns for models with a log or logit link, with outliers pulled in. Shape (patients, columns)."""
        return self.design.matrix(self.values)

    @cached_property
    def linear(self) -> Array:
        """The columns for linear models, which take a skewed covariate as it is, as least squares would."""
        return self.design.matrix(self.values, pull_in=False)

    @property
    def coding(self) -> Array:
        return arm_coding(self.arms, self.design.ranks)

    @property
    def codes(self) -> Array:
        """Each patient's arm as contrasts, shape (patients, arms − 1)."""
        return self.coding[self.arm]

    @cached_property
    def with_own_arm(self) -> Array:
        """`matrix`, and its interactions with the arm that each patient got."""
        return self.design.with_treatment(self.matrix, self.arm, self.arms)

    @property
    def groups_with_arm(self) -> Array:
        """The shrinkage group of each column of `with_own_arm`."""
        return self.design.groups_with_treatment(self.arms)

    @cached_property
    def leverage_weight(self) -> Array:
        """How much each patient's held-out residual says about the difference between arms, with a mean of 1.

        Least squares counts it `(1 − h)²` times, where `h` is the patient's leverage: an extreme covariate could
        as well explain their outcome as their arm could. Here `h` is their largest share of any column's variance.
        """
        squares = self.weight[:, None] * self.linear[:, ~self.design.is_square] ** 2
        leverage = (squares / np.maximum(squares.sum(axis=0), self.weight.sum())).max(axis=1, initial=0.0)
        leverage_weight = (1 - leverage) ** 2
        return leverage_weight / np.average(leverage_weight, weights=self.weight)

    def covariates_equal_to(self, column: Array) -> Array:
        """Which model columns come from a covariate that repeats `column`, such as the baseline utility."""
        same = [np.array_equal(values, column, equal_nan=True) for values in self.values.T]
        return np.isin(self.design.source, np.flatnonzero(same))
