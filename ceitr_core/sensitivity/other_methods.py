"""The paper's results for each method, on the same folds and scores."""

from dataclasses import dataclass, replace
from functools import partial

from ceitr_core.common import InputError, Progress, part_of, silent
from ceitr_core.fitting.crossfit import cross_fit, hold_out
from ceitr_core.policy.options import Options, compare
from ceitr_core.results.findings import Findings
from ceitr_core.settings import METHODS, PAPER_METHODS


@dataclass(frozen=True, eq=False)
class ByMethod:
    """Attributes:
    comparison: The arms and that method's rule, on held-out patients.
    agreement: The share of patients to whom it gives the same arm as the analysis's own method does.
    """

    comparison: Options
    agreement: float


def other_methods(findings: Findings, progress: Progress = silent) -> dict[str, ByMethod | str]:
    """Each method's results, or why the data cannot bear it. The analysis's own comes first."""
    own = findings.held_out

    def run(method: str, report: Progress) -> ByMethod | str:
        try:
            there = hold_out(cross_fit(own.cohort, replace(own.settings, method=method), earlier=own.crossfit), report)
        except InputError as error:
            return str(error)
        return ByMethod(compare(there), float(own.cohort.mean(there.arm == own.arm)))

    others = PAPER_METHODS if own.settings.as_published else METHODS[own.settings.guided :]
    methods, found = dict.fromkeys([str(own.settings.method), *others]), {}
    for index, method in enumerate(methods):
        report = part_of(progress, index / len(methods), (index + 1) / len(methods))
        found[method] = findings.full_rule.kept(("method", method), partial(run, method, report))
    return found
