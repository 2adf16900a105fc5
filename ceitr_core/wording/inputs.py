"""What to call an input, and how to write its amounts."""

from ceitr_core.common import exact
from ceitr_core.input_rows import DYING, OF_ARM, SMR, UNIT_COST, UTILITY, YEARLY_COST, Row
from ceitr_core.wording.formats import Units
from ceitr_core.wording.names import Names

_KINDS = {
    UTILITY: "Utility",
    YEARLY_COST: "Yearly cost",
    SMR: "Mortality ratio",
    UNIT_COST: "Unit cost",
    DYING: "Cost of dying",
}


def title(name: str, names: Names) -> str:
    """'Yearly cost: dependent', from 'cost:dependent'."""
    kind, join, whose = Row(name, 0.0).parts
    if not join:
        return _KINDS[kind] + " after follow-up" * (kind != DYING)
    return f"{_KINDS[kind]} in arm '{names.label(whose)}'" if join == OF_ARM else f"{_KINDS[kind]}: {whose}"


def amount(name: str, value: float, units: Units) -> str:
    """As it was stated."""
    return exact(value) if Row(name, 0.0).parts[0] in (UTILITY, SMR) else units.amount(value)
