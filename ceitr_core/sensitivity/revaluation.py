"""The options, held fixed, under other settings. The one-way analysis and the scenarios both rest on this.

A revaluation is exact: it takes the steps of a whole analysis with those settings, and leaves out only the folds'
rules and the criteria, which the options' values do not depend on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from ceitr_core.cache import Cache
from ceitr_core.common import InputError, Progress, part_of, silent
from ceitr_core.detect.past_follow_up import past_follow_up
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import HeldOut, cross_fit
from ceitr_core.parallel import map_threads
from ceitr_core.policy.conditions import withheld
from ceitr_core.policy.options import Options
from ceitr_core.policy.population import Population
from ceitr_core.policy.target_population import population_of
from ceitr_core.policy.written import ready_to_advise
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

    if afresh:
        parts = (part_of(progress, index / len(changed), (index + 1) / len(changed)) for index in range(len(changed)))
        return [run(settings, part) for settings, part in zip(changed, parts, strict=True)]

    def kept(settings: Settings) -> Revaluation | str:
        return findings.decision.kept(("revalued", calculation(settings)), partial(run, settings, silent))

    findings.decision.options  # noqa: B018 - once, and not in each thread
    return map_threads(kept, changed, findings.held_out.crossfit.spare_threads, progress, "Valuing the options")


def population_under(findings: Findings, settings: Settings, progress: Progress = silent) -> Population:
    """The same population, under the posterior of an analysis with other settings."""
    crossfit = cross_fit(findings.cohort, settings, progress, findings.held_out.crossfit)
    return population_of(Expectation(HeldOut(crossfit, settings, findings.settings.criteria_wtp)), findings.target)


def _under(findings: Findings, there: Population, afresh: Findings | None = None) -> Revaluation:
    options = replace(there.revalued(findings.decision.options), wtp=(afresh or there.held_out).settings.wtp)
    return Revaluation(options, findings.decision.leading, bool(withheld(there.held_out)), afresh)


def _options_alone(findings: Findings, settings: Settings, progress: Progress) -> Revaluation:
    found = _under(findings, there := population_under(findings, settings, progress))
    store = there.held_out.crossfit.kept.store
    if store is not findings.scored.kept.store:  # other scores, which nothing else will ask for
        store.clear()
    return found


def _with_own_advice(findings: Findings, settings: Settings, progress: Progress) -> Revaluation:
    """The analysis is kept with the scores, since it does not depend on the present willingness to pay or price."""

    settings = replace(settings, target=findings.settings.target, target_means=findings.settings.target_means)

    def analyse() -> Findings:
        if not findings.cohort.roles.unquestioned and (doubts := past_follow_up(findings.cohort, settings)):
            raise InputError(" ".join(each.message for each in doubts))
        crossfit = cross_fit(findings.cohort, settings, part_of(progress, 0, 0.5), findings.held_out.crossfit)
        there = Findings(ready_to_advise(crossfit, part_of(progress, 0.5, 1)))
        there.decision.options  # noqa: B018 - the benefit model can refuse the settings too
        return there

    there = findings.scored.kept("scenarios", lambda: Cache(MOST_SCENARIOS)).get(replace(settings, jobs=None), analyse)
    return _under(findings, there.evidence.population, there)
