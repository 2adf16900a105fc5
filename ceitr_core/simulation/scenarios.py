"""The named scenarios: the paper's 32, and more of other kinds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial

import numpy as np

from ceitr_core.common import InputError
from ceitr_core.simulation import by_risk, trials
from ceitr_core.simulation.paper import DESIGNS
from ceitr_core.simulation.synthetic import Synthetic


@dataclass(frozen=True)
class Scenario:
    """`axes` are the two covariates that matter most to the decision."""

    title: str
    draw: Callable[[int, np.random.Generator], Synthetic]
    wtp: float = 50_000.0
    patients: int = 1000
    axes: tuple[str, str] = ("X1", "X2")


PAPER = {
    f"{design.modified}-{design.heterogeneity}-{wtp}K-{design.censored}": Scenario(
        f"{design.heterogeneity.capitalize()} differences in survival{' and cost' * (design.modified == 'TM')}, "
        f"WTP {wtp},000, {design.censored}% censored",
        design.draw,
        wtp * 1000.0,
    )
    for wtp in (50, 100)
    for design in DESIGNS
}
EXTRA = {
    "trial": Scenario("Noisy randomised trial", trials.hypertension, patients=3000, axes=("systolic_bp", "egfr")),
    "u-shape": Scenario("U-shaped benefit under confounding", trials.u_shaped),
    "everyone-gains": Scenario("Everyone gains", trials.everyone_gains),
    "no-effect": Scenario("No effect", trials.no_effect),
    "by-risk": Scenario("Benefit follows baseline risk", by_risk.by_risk, patients=3000, axes=("age", "egfr")),
    "by-risk-modified": Scenario(
        "Benefit follows risk and a modifier",
        partial(by_risk.by_risk, modifier=0.6),
        patients=3000,
        axes=("age", "ldl"),
    ),
    "by-severity": Scenario(
        "Benefit follows severity", by_risk.by_severity, patients=600, axes=("baseline_utility", "prior_cost")
    ),
    "adverse": Scenario("Benefit only where two conditions hold", by_risk.adverse, patients=2000),
}
SCENARIOS = PAPER | EXTRA


def select(patterns: Iterable[str]) -> list[str]:
    """The scenarios that names, wildcards such as 'TM-*-50K-*', or 'paper', 'extra' and 'all' stand for."""
    groups = {"paper": PAPER, "extra": EXTRA, "all": SCENARIOS}
    chosen: set[str] = set()
    for pattern in patterns:
        found = groups.get(pattern) or [n for n in SCENARIOS if fnmatchcase(n.lower(), pattern.lower())]
        if not found:
            raise InputError(f"There is no scenario '{pattern}'. `ceitr simulate --list` shows them.")
        chosen.update(found)
    return [name for name in SCENARIOS if name in chosen]
