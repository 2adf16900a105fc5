"""What a learner sees of the training patients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.benefits import net_benefits
from ceitr_core.rules.binning import Binned


@dataclass(frozen=True, eq=False)
class Examples:
    """The training patients, at one willingness to pay.

    Attributes:
        values, binned: The covariates that the rule may use.
        contrasts: Each arm's effect and cost scores less the reference's, shape (patients, arms − 1, 2).
        units: Patients of one unit (a cluster) are kept together.
        weights: How much each patient counts; sampling weights, or ones.
    """

    values: Array
    binned: Binned
    contrasts: Array
    units: Array
    wtp: float
    weights: Array

    @property
    def arms(self) -> int:
        return self.contrasts.shape[1] + 1

    @cached_property
    def benefits(self) -> Array:
        """Each arm's net benefit over the reference, in money, shape (patients, arms)."""
        return net_benefits(self.contrasts, self.wtp)

    @cached_property
    def class_weight(self) -> Array:
        """`benefits` times the patient's weight: what the population gains if patients like them get each arm."""
        return self.weights[:, None] * self.benefits

    @cached_property
    def mean_contrasts(self) -> Array:
        return np.average(self.contrasts, axis=0, weights=self.weights)
