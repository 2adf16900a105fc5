"""Each covariate's importance, in money per patient, on held-out patients."""

import numpy as np
import pandas as pd

from ceitr_core.common import Array, Progress, silent
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.parallel import Stream, generator, map_threads
from ceitr_core.rules.permutation import correlated, decisions_lost, decisions_lost_conditionally

_OWN, _OF_WIDEST = 1.1, 0.05  # measured by `python -m benchmarks.constants intervals`


def _widened(means: Array) -> pd.DataFrame:
    """Intervals that allow for the final rule differing from the folds', by factors chosen in simulation.

    A covariate that changed few held-out decisions, or none, may change some of the final rule's. So each standard
    error is a little more than its own, and never less than a small part of the widest.
    """
    errors = means[1:].std(axis=0)
    reach = 1.96 * np.hypot(_OWN * errors, _OF_WIDEST * errors.max(initial=0.0))
    return pd.DataFrame({"estimate": means[0], "low": means[0] - reach, "high": means[0] + reach})


def importance(held_out: HeldOut, progress: Progress = silent, plain: pd.DataFrame | None = None) -> pd.DataFrame:
    """A row per covariate that the rule may use: estimate, low, high, in money per patient.

    It is the mean of `score(arm given) − score(arm given once the covariate is swapped for another patient's)`.
    Given the `plain` table, returns the conditional form instead, for which the rules must hold trees.
    """
    crossfit, settings = held_out.crossfit, held_out.settings
    values = crossfit.trainer.values
    repeats = int(np.clip(3000 // len(values), 1, 5))
    partners = None if plain is None else correlated(values, crossfit.trainer.level_counts)
    realised = held_out.each_realised
    money_lost = np.zeros((len(realised), *values.shape))

    def scramble(fold: int) -> None:
        rule, rows = held_out.rules[fold], crossfit.held_out[fold]
        donors: Array = values[crossfit.scored.training_rows[fold]]
        rng = generator(settings.seed, Stream.IMPORTANCE, fold)
        if partners is None:
            lost = decisions_lost(rule, values[rows], donors, repeats, rng)
        else:
            lost = decisions_lost_conditionally(
                rule, values[rows], donors, partners, crossfit.trainer.level_counts, repeats, rng
            )
        money_lost[:, rows] = np.einsum("pca,ipa->ipc", lost, realised[:, rows])

    map_threads(scramble, crossfit.folds, settings.jobs, progress, "Measuring what each covariate is worth")
    table = _widened(held_out.bootstrap.means(money_lost))
    table.index = pd.Index(crossfit.cohort.tailor, name="covariate", dtype=object)
    if plain is not None and partners is not None:
        alone = ~partners.any(axis=1)
        table.loc[alone] = plain.loc[table.index[alone]]
    return table.sort_values("estimate", ascending=False, kind="stable")
