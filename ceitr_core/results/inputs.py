"""The table of inputs, with what each is worth knowing."""

import pandas as pd

from ceitr_core.cohort.inputs import Inputs
from ceitr_core.policy.information import partial_information
from ceitr_core.results.decision import Decision

_COLUMNS = ("value", "se", "distribution", "source", "assumed")


def evppi_table(decision: Decision) -> pd.DataFrame:
    return decision.kept("evppi", lambda: partial_information(decision.evidence.population, decision.options)).copy()


def inputs_table(decision: Decision) -> pd.DataFrame:
    """A row per input that is used (`Analysis.inputs` lists the columns)."""
    held_out = decision.evidence.held_out
    used = Inputs.of(held_out.cohort, held_out.settings).used
    worth = evppi_table(decision).set_index("input")["evppi"] if used else {}
    rows = [(each.name, *(getattr(each, name) for name in _COLUMNS), worth.get(each.name, 0.0)) for each in used]
    return pd.DataFrame(rows, columns=["input", *_COLUMNS, "evppi"])
