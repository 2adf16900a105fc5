"""How sure we are about who: the tests that a patient or a group must pass to be called clear."""

import numpy as np

from ceitr_core.common import Array, Progress, silent
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.share import random_half
from ceitr_core.evaluation.training import Trainer, Training
from ceitr_core.parallel import Stream, generator, map_threads
from ceitr_core.rules.certainty import TOO_CLOSE, Certainty
from ceitr_core.rules.focus import focused_forest
from ceitr_core.rules.growing import Growth
from ceitr_core.rules.trees import Trees
from ceitr_core.rules.tuning import candidates
from ceitr_core.settings import Settings

_OPINIONS, _TREES = 20, 20
# In standard errors. A group's is higher than everyone's because many groups are looked at.
EVERYONE_MARGIN, GROUP_MARGIN, FOUND_GROUP_MARGIN = 1.96, 2.58, 3.3


def _errors(by_arm: Array) -> Array:
    """The standard error of arm a less arm b, at [a, b], from resampled means of shape (1 + resamples, arms)."""
    return np.nanstd(by_arm[1:, :, None] - by_arm[1:, None, :], axis=0)


def _patient_margin(covariates: int) -> float:
    """In standard errors of the overall difference between two arms. More covariates can hide more groups."""
    return float(np.clip(1.6 * np.sqrt(covariates + 1), 4, 7))


def certainty(held_out: HeldOut, progress: Progress = silent) -> Certainty:
    """The second opinions are default forests on the AIPW-P scores, whatever the method of the rule."""
    crossfit, settings = held_out.crossfit, held_out.settings
    errors = _errors(held_out.bootstrap.means(held_out.each_realised))
    if not crossfit.trainer.can_tailor:  # everyone is one group
        return Certainty((), EVERYONE_MARGIN * errors)
    trainer, contrasts = Trainer(crossfit.scoring.scorer, Settings()), crossfit.scoring.training_contrasts[-1]

    def opinion(index: int) -> Trees:
        rows = np.flatnonzero(random_half(crossfit, index))
        tuned = held_out.rules[index // 2 % len(held_out.rules)].tuning
        growth = tuned if isinstance(tuned, Growth) else candidates(*trainer.values.shape)[0]
        examples = trainer.examples(Training(rows, contrasts[rows]), settings.wtp)
        return focused_forest(examples, _TREES, generator(settings.seed, Stream.SECOND_OPINIONS, index), growth)[0]

    opinions = map_threads(opinion, range(_OPINIONS), settings.jobs, progress, "Sorting the clear cases from the close")
    return Certainty(tuple(opinions), _patient_margin(trainer.values.shape[1]) * errors)


def call_group(by_arm: Array, margin: float = GROUP_MARGIN) -> int:
    """The arm whose mean net benefit in a group leads every other's by `margin` standard errors, if one does."""
    best = int(by_arm[0].argmax())
    leads = np.delete(by_arm[0, best] - by_arm[0] - margin * _errors(by_arm)[best], best)
    return best if (leads > 0).all() else TOO_CLOSE
