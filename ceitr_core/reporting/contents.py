"""The choices that shape a report, but no analysis."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from ceitr_core.common import InputError
from ceitr_core.policy.budget import Budget
from ceitr_core.policy.short_rule import DEPTHS
from ceitr_core.policy.sweep import grid
from ceitr_core.saved.project_file import Project
from ceitr_core.saved.stored import understood
from ceitr_core.sensitivity.pinned_scenarios import check_count
from ceitr_core.settings import Settings


@dataclass(frozen=True)
class Contents:
    """With no `wtp_range`, curves run from zero to about twice the WTP."""

    wtp_range: tuple[float, float] | None = None
    depth: int = 2
    budget: Budget | None = None
    compare_methods: bool = False
    population: float | None = None
    scenarios: tuple[tuple[str, Settings], ...] = ()

    def __post_init__(self) -> None:
        if self.wtp_range is not None:
            grid(*self.wtp_range, current=0)  # refuses a bad range before the analysis starts
        if self.depth not in DEPTHS or not 1 <= (self.population or 1) < math.inf:
            raise InputError("A short rule asks 1, 2 or 3 questions (--depth), and a --population is at least 1.")
        check_count(dict(self.scenarios))
        if self.budget:  # one report has one population
            population = self.population or self.budget.population
            object.__setattr__(self, "population", population)
            object.__setattr__(self, "budget", replace(self.budget, population=population))

    def options(self) -> dict[str, Any]:
        """As the views take them."""
        low, high = self.wtp_range or (None, None)
        chosen = {name: getattr(self, name) for name in ("depth", "budget", "population")}
        return {"low": low, "high": high, "pinned": dict(self.scenarios) or None, **chosen}

    def as_plain(self) -> dict[str, Any]:
        """For a project, which keeps the scenarios apart."""
        budget = self.budget and asdict(self.budget)
        return {name: value for name, value in vars(self).items() if name != "scenarios"} | {"budget": budget}

    @classmethod
    def of(cls, project: Project) -> "Contents":
        with understood("the project", "project"):
            plain = dict(project.report)
            ends, limit = plain.pop("wtp_range", None), plain.pop("budget", None)
            wtp_range, budget = ends and (float(ends[0]), float(ends[1])), limit and Budget(**limit)
            return cls(wtp_range, budget=budget, scenarios=tuple(project.scenarios.items()), **plain)
