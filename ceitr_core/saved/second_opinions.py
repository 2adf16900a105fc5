"""How a rule.json of format 2 classifies patients. It holds no posterior, so it gives no probability."""

from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.benefits import best_arm, under
from ceitr_core.rules.certainty import TOO_CLOSE
from ceitr_core.rules.trees import Trees


@dataclass(frozen=True, eq=False)
class SecondOpinions:
    """Attributes:
    forests: Small forests, each learned from a random half of the patients. All must give the same arm.
    margins: The predicted NMB by which arm a must lead arm b, at [a, b].
    """

    forests: tuple[Trees, ...]
    margins: Array

    def __call__(self, values: Array, benefits: Array, wtp: float) -> Array:
        """Each patient's arm if it is clear, or else `TOO_CLOSE`. `benefits` has shape (patients, arms)."""
        arm = benefits.argmax(axis=1)
        leads = under(benefits, arm)[:, None] - benefits
        clear = ((leads > self.margins[arm]) | (arm[:, None] == np.arange(len(self.margins)))).all(axis=1)
        for forest in self.forests:
            clear[clear] = best_arm(forest.contrasts(values[clear]), wtp) == arm[clear]
        return np.where(clear, arm, TOO_CLOSE)
