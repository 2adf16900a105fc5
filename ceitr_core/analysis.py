"""`analyze`: from a cohort and settings to a rule and an honest account of its worth."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.roles import Roles
from ceitr_core.common import Progress, counted, part_of, silent
from ceitr_core.evaluation.crossfit import cross_fit, hold_out
from ceitr_core.policy.findings import Findings
from ceitr_core.policy.strategies import RULE, STRATEGIES, TREAT_ALL, TREAT_NONE
from ceitr_core.settings import Settings, recorded
from ceitr_core.version import __version__


class Analysis:
    """The result of `analyze`. `settings` has every default filled in."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.cohort: Cohort = findings.cohort
        self.settings: Settings = findings.settings

    def __repr__(self) -> str:
        return f"<Analysis: {self.settings.method} on {self.cohort.description}>"

    def patients(self) -> pd.DataFrame:
        """A row per patient, in the file's order: id, recommend, recommend_cv (held out), benefit."""
        return self._findings.patients()

    def summary(self) -> dict[str, Any]:
        """The results as plain values: the content of summary.json (docs/reference.md)."""
        findings, cohort = self._findings, self.cohort
        comparison, conditional = findings.comparison, findings.conditional_importance()
        measures = ("nmb", "cost", "effect")
        return {
            "version": __version__,
            "patients": len(cohort),
            "data": {
                "description": cohort.description,
                "sha256": cohort.fingerprint,
                "roles": _plain_roles(cohort.roles),
                "arms": cohort.arms(self.settings.horizon).to_dict("index"),
                "left_out": [{"id": patient, "reason": reason} for patient, reason in cohort.left_out],
            },
            "settings": recorded(self.settings),
            "warnings": [{"code": notice.code, "message": notice.text} for notice in findings.warnings],
            "treated_share": asdict(findings.treated_share()),
            **{
                f"mean_{measure}": {name: asdict(comparison.mean(measure, k)) for k, name in enumerate(STRATEGIES)}
                for measure in measures
            },
            "incremental": {m: asdict(comparison.difference(m, TREAT_ALL, TREAT_NONE)) for m in measures},
            "gain": {
                f"over_{STRATEGIES[uniform]}": asdict(comparison.difference("nmb", RULE, uniform))
                for uniform in (TREAT_ALL, TREAT_NONE)
            },
            "preferred_strategy": STRATEGIES[comparison.preferred],
            "importance": findings.importance().to_dict("index"),
            "conditional_importance": None if conditional is None else conditional.to_dict("index"),
        }


def _plain_roles(roles: Roles) -> dict[str, object]:
    plain = {name: list(value) if isinstance(value, tuple) else value for name, value in roles.given().items()}
    if roles.unit_costs:
        plain["unit_costs"] = dict(roles.unit_costs)
    if roles.value_set:  # value sets are licensed, and summaries get passed around
        plain["value_set"] = counted(len(roles.value_set), "state")
    return plain


def findings_of(analysis: Analysis) -> Findings:
    """The detail behind an analysis, for the app and the report. It is not part of the public interface."""
    return analysis._findings


def analyze(
    cohort: Cohort,
    settings: Settings | None = None,
    progress: Progress | None = None,
    *,
    reuse: Analysis | None = None,
    lazy: bool = False,
) -> Analysis:
    """Learn whom to treat, and measure on held-out patients what that is worth.

    Args:
        cohort: From `load_cohort`.
        settings: Willingness to pay, horizon, method and the rest.
        progress: Called with the fraction done and the current step. Raising from it cancels the work.
        reuse: An earlier analysis. Its working models are reused if they still apply, as they do when only
            the willingness to pay has changed. The result is the same either way.
        lazy: Leave the importance, the share's interval and the final rule until they are first needed.

    Raises:
        InputError: If the settings do not suit the data.
    """
    if not isinstance(cohort, Cohort):
        raise TypeError("analyze() takes a Cohort. Make one with load_cohort(data, ...).")
    settings, progress = settings or Settings(), progress or silent
    first = part_of(progress, 0, 1 if lazy else 0.45)
    earlier = None if reuse is None else findings_of(reuse).held_out.crossfit
    crossfit = cross_fit(cohort, settings, part_of(first, 0, 0.4), earlier)
    findings = Findings(hold_out(crossfit, settings, part_of(first, 0.4, 1)))
    if not lazy:
        findings.importance(part_of(progress, 0.45, 0.55))
        findings.conditional_importance(part_of(progress, 0.55, 0.6))
        findings.treated_share(part_of(progress, 0.6, 0.95))
        findings.patients()
    progress(1.0, "Finishing the analysis")
    return Analysis(findings)
