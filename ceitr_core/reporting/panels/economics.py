"""Tables of the arms and the full rule that are saved but not shown. The options' table stands for them."""

import pandas as pd

from ceitr_core.policy import economics
from ceitr_core.policy.frontier import frontier as efficient_frontier
from ceitr_core.reporting.panels.panel import Panel
from ceitr_core.results import Findings


def _beside(held_out: pd.DataFrame, expected: pd.DataFrame) -> pd.DataFrame:
    """The arms' figures are the same in both."""
    return held_out.join(expected.drop(columns="strategy").add_prefix("expected_"))


def strategies(findings: Findings) -> Panel:
    return Panel("The strategies compared", data=findings.advice_table())


def frontier(findings: Findings) -> Panel | None:
    """None for two arms, whose `increments` say it all."""
    if findings.cohort.arm_count == 2:
        return None
    expected = efficient_frontier(findings.full_rule.expected, findings.can_tailor)
    return Panel("Fully incremental analysis", data=_beside(findings.frontier(), expected))


def increments(findings: Findings) -> Panel:
    expected = economics.increments(findings.full_rule.expected, findings.can_tailor)
    return Panel("Incremental costs and effects", data=_beside(findings.increments(), expected))
