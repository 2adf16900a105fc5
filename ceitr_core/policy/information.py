"""What is most worth finding out? The expected value of partial perfect information (EVPPI).

    EVPPI(θ) = mean_d max_j f_j(θ_d) − max_j mean_d nmb[d, j]

`f_j` is option j's expected NMB given θ. Others estimate it by regression (Strong, Oakley and Brennan, 2014). Here the
draws are sums of each input's own part and the trial's, so it is known.
"""

import numpy as np
import pandas as pd

from ceitr_core.policy.economics import error_of_information, regrets, value_of_information
from ceitr_core.policy.options import Options
from ceitr_core.policy.population import Population
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.rules.benefits import nmb_of

TRIAL = "the trial's estimates"


def partial_information(population: Population, options: Options) -> pd.DataFrame:
    """A row per `input` that is drawn, and one for the `TRIAL`: its `evppi` per patient, and Monte Carlo `error`."""
    held_out = population.held_out
    directions, moves = held_out.crossfit.scored.directions, held_out.input_moves[1:]
    slopes, given = nmb_of(population.input_slopes(options), options.wtp), {TRIAL: population.at_means(options).nmb[1:]}
    for each in directions.inputs:
        own = np.array([name == each.name for name, _ in directions.of_inputs])
        given[each.name] = options.nmb[0] + moves[:, own] @ slopes[own]
    most = value_of_information(options)  # chance alone could put a part above the whole
    rows = [
        (name, min(float(regrets(draws).mean()), most), error_of_information(draws)) for name, draws in given.items()
    ]
    table = pd.DataFrame(rows, columns=["input", "evppi", "error"])
    return table.sort_values("evppi", ascending=False, kind="stable", ignore_index=True)


def parameter_draws(population: Population, options: Options) -> pd.DataFrame:
    """Each draw's inputs; and then the trial's estimates, which are each option's increments at the inputs' means."""
    settings, trial = population.held_out.settings, population.at_means(options)
    drawn = population.held_out.crossfit.scored.directions.inputs
    columns = {each.name: each.quantiles(each.shares(settings.bootstrap, settings.seed)) for each in drawn}
    for measure in ("effect", "cost"):
        extra = getattr(trial, measure)[1:] - getattr(trial, measure)[1:, [REFERENCE]]
        own = zip(options.names, extra.T, strict=True)
        columns |= {f"trial_{measure}:{name}": draws for name, draws in own if np.ptp(draws)}
    return pd.DataFrame(columns or {f"trial_effect:{options.names[1]}": np.zeros(settings.bootstrap)})
