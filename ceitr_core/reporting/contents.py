"""The choices that shape a report, but no analysis."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from ceitr_core.policy.budget import Budget
from ceitr_core.policy.sweep import grid
from ceitr_core.saved.project_file import Project
from ceitr_core.saved.stored import understood
from ceitr_core.sensitivity.scenarios import check_count
from ceitr_core.settings import Settings


@dataclass(frozen=True)
class Contents:
    """With no `wtp_range`, curves run from zero to about twice the WTP."""

    wtp_range: tuple[float, float] | None = None
    budget: Budget | None = None
    compare_methods: bool = False
    scenarios: tuple[tuple[str, Settings], ...] = ()
    word: bool = False

    def __post_init__(self) -> None:
        if self.wtp_range is not None:
            grid(*self.wtp_range, current=0)  # refuses a bad range before the analysis starts
        check_count(dict(self.scenarios))

    def for_population(self, population: float | None) -> "Contents":
        """One report has one population, which is that of the settings if they state one."""
        return replace(
            self, budget=self.budget and replace(self.budget, population=population or self.budget.population)
        )

    def options(self) -> dict[str, Any]:
        """As the views take them."""
        low, high = self.wtp_range or (None, None)
        return {"low": low, "high": high, "pinned": dict(self.scenarios) or None, "budget": self.budget}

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
            contents = cls(wtp_range, budget=budget, scenarios=tuple(project.scenarios.items()), **plain)
            return contents.for_population(project.settings.population)
