"""The options, held fixed, under other settings. The one-way analysis and the scenarios both rest on this.

A revaluation is exact: it takes the steps of a whole analysis with those settings, and leaves out only the folds'
rules and the criteria, which the options' values do not depend on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from ceitr_core.cache import Cache
from ceitr_core.common import InputError, Progress, part_of, silent
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import HeldOut, cross_fit, hold_out
from ceitr_core.policy.conditions import withheld
from ceitr_core.policy.options import Options, revalued
from ceitr_core.results.findings import Findings
from ceitr_core.settings import Settings, calculation

MOST_SCENARIOS = 4


@dataclass(frozen=True, eq=False)
class Revaluation:
    """Attributes:
    options: The present options under the other settings.
    leading: The present advice's place among them.
    withheld: Whether those settings could support no advice.
    afresh: If it was asked for, the whole analysis under them, with advice of its own.
    """

    options: Options
    leading: int
    withheld: bool
    afresh: Findings | None = None

    @property
    def best(self) -> str:
        return self.options.names[self.options.best]


def revalue(
    findings: Findings, changed: Sequence[Settings], progress: Progress = silent, afresh: bool = False
) -> list[Revaluation | str]:
    """One for each of the `changed` settings; or else why the data cannot bear them."""

    def run(settings: Settings, report: Progress) -> Revaluation | str:
        try:
            return (_with_own_advice if afresh else _options_alone)(findings, settings, report)
        except InputError as error:
            return str(error)

    runs = []
    for index, settings in enumerate(changed):
        own = partial(run, settings, part_of(progress, index / len(changed), (index + 1) / len(changed)))
        runs.append(own() if afresh else findings.decision.kept(("revalued", calculation(settings)), own))
    return runs


def _under(findings: Findings, there: Expectation, afresh: Findings | None = None) -> Revaluation:
    return Revaluation(
        revalued(findings.decision.options, there), findings.decision.leading, bool(withheld(there.held_out)), afresh
    )


def _options_alone(findings: Findings, settings: Settings, progress: Progress) -> Revaluation:
    crossfit = cross_fit(findings.cohort, settings, progress, findings.held_out.crossfit)
    found = _under(findings, Expectation(HeldOut(crossfit, settings, settings.wtp)))
    if (
        store := crossfit.kept.store
    ) is not findings.scored.kept.store:  # other scores, which nothing else will ask for
        store.clear()
    return found


def _with_own_advice(findings: Findings, settings: Settings, progress: Progress) -> Revaluation:
    """The analysis is kept with the scores, since it does not depend on the present willingness to pay or price."""

    def analyse() -> Findings:
        crossfit = cross_fit(findings.cohort, settings, part_of(progress, 0, 0.5), findings.held_out.crossfit)
        there = Findings(hold_out(crossfit, part_of(progress, 0.5, 1)))
        there.decision.options  # noqa: B018 - the benefit model can refuse the settings too
        return there

    there = findings.scored.kept("scenarios", lambda: Cache(MOST_SCENARIOS)).get(replace(settings, jobs=None), analyse)
    return _under(findings, there.expectation, there)
