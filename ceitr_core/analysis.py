"""`analyze`: from a cohort and settings to a rule and an honest account of its worth."""

from collections.abc import Callable, Hashable
from dataclasses import asdict, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ceitr_core.common import Array, Notice, Progress, part_of, silent
from ceitr_core.data.cohort import Cohort
from ceitr_core.evaluation.checks import check
from ceitr_core.evaluation.crossfit import HeldOut, cross_fit, hold_out
from ceitr_core.evaluation.importance import importance
from ceitr_core.evaluation.share import relearned_shares, share_interval
from ceitr_core.evaluation.strategies import RULE, STRATEGIES, TREAT_ALL, TREAT_NONE, Estimate, compare
from ceitr_core.rules.rule import Rule
from ceitr_core.settings import Settings
from ceitr_core.version import __version__

Part = TypeVar("Part")


class Analysis:
    """The result of `analyze`.

    The public members are `cohort`, `settings` (with every default filled in), `warnings`, `summary()` and
    `patients()`. The others serve the app and the report, and may change. Each slow part is computed when it
    is first asked for, and kept.
    """

    def __init__(self, held_out: HeldOut) -> None:
        self.held_out = held_out
        self.cohort: Cohort = held_out.crossfit.cohort
        self.settings: Settings = _filled_in(held_out)
        self.warnings: list[Notice] = check(held_out.crossfit, held_out.settings)
        self.comparison = compare(held_out)
        self._parts: dict[Hashable, Any] = {}

    def __repr__(self) -> str:
        return f"<Analysis: {self.settings.method} on {self.cohort.description}>"

    def remember(self, key: Hashable, compute: Callable[[], Part]) -> Part:
        if key not in self._parts:
            self._parts[key] = compute()
        return self._parts[key]

    @property
    def can_tailor(self) -> bool:
        return self.held_out.crossfit.trainer.can_tailor

    @property
    def rule(self) -> Rule:
        """The final rule, learned from everyone."""
        crossfit, settings = self.held_out.crossfit, self.settings
        return self.remember(
            "rule", lambda: crossfit.learn(len(crossfit.folds), settings.wtp, settings.trees)
        )

    def shares(self, progress: Progress = silent, refits: int | None = None) -> Array:
        """The share treated by each relearned rule."""
        count = self.settings.refits if refits is None else refits
        return self.remember(("shares", count), lambda: relearned_shares(self.held_out, count, progress))

    def treated_share(self, progress: Progress = silent, refits: int | None = None) -> Estimate:
        return share_interval(self.comparison.treated_share, self.shares(progress, refits))

    def importance(self, progress: Progress = silent) -> pd.DataFrame:
        return self.remember("importance", lambda: importance(self.held_out, progress))

    def conditional_importance(self, progress: Progress = silent) -> pd.DataFrame | None:
        """None for a method that has no trees to make the grid."""
        if self.settings.learner not in ("CRF", "DT"):
            return None
        return self.remember("conditional", lambda: importance(self.held_out, progress, self.importance()))

    def patients(self) -> pd.DataFrame:
        """A row per patient, in the file's order: id, recommend, recommend_cv (held out), benefit."""
        benefit = self.remember("benefit", lambda: self.rule.benefit(self.held_out.crossfit.trainer.values))
        table = pd.DataFrame(
            {
                "id": self.cohort.ids,
                "recommend": (benefit > 0).astype(int),
                "recommend_cv": self.held_out.treated.astype(int),
                "benefit": benefit,
            }
        )
        return table.iloc[np.argsort(self.cohort.file_position)].reset_index(drop=True)

    def summary(self) -> dict[str, Any]:
        """The results as plain values: the content of summary.json (docs/reference.md)."""
        cohort, comparison, conditional = self.cohort, self.comparison, self.conditional_importance()
        measures = ("nmb", "cost", "effect")
        return {
            "version": __version__,
            "patients": len(cohort),
            "data": {
                "description": cohort.description,
                "sha256": cohort.fingerprint,
                "roles": {k: list(v) if isinstance(v, tuple) else v for k, v in cohort.roles.given().items()},
                "arms": cohort.arms(self.settings.horizon).to_dict("index"),
                "left_out": [{"id": patient, "reason": reason} for patient, reason in cohort.left_out],
            },
            "settings": {name: value for name, value in asdict(self.settings).items() if name != "jobs"},
            "warnings": [asdict(notice) for notice in self.warnings],
            "treated_share": asdict(self.treated_share()),
            **{
                f"mean_{measure}": {
                    name: asdict(comparison.mean(measure, k)) for k, name in enumerate(STRATEGIES)
                }
                for measure in measures
            },
            "incremental": {m: asdict(comparison.difference(m, TREAT_ALL, TREAT_NONE)) for m in measures},
            "gain": {
                f"over_{STRATEGIES[uniform]}": asdict(comparison.difference("nmb", RULE, uniform))
                for uniform in (TREAT_ALL, TREAT_NONE)
            },
            "preferred_strategy": STRATEGIES[
                RULE if comparison.tailoring_pays else comparison.better_uniform
            ],
            "importance": self.importance().to_dict("index"),
            "conditional_importance": None if conditional is None else conditional.to_dict("index"),
        }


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
    crossfit = cross_fit(cohort, settings, part_of(first, 0, 0.4), reuse and reuse.held_out.crossfit)
    analysis = Analysis(hold_out(crossfit, settings, part_of(first, 0.4, 1)))
    if not lazy:
        analysis.importance(part_of(progress, 0.45, 0.55))
        analysis.conditional_importance(part_of(progress, 0.55, 0.6))
        analysis.shares(part_of(progress, 0.6, 0.95))
        analysis.patients()
    progress(1.0, "Done")
    return analysis


def _filled_in(held_out: HeldOut) -> Settings:
    settings, cohort = held_out.settings, held_out.crossfit.cohort
    settings = replace(settings, effect_unit=settings.effect_unit or cohort.effect_unit)
    if cohort.has_totals and not cohort.has_follow_up:
        return replace(settings, width=None)
    edges = held_out.crossfit.scoring.scorer.parts.edges
    regular = np.allclose(np.diff(edges)[:-1], edges[1])
    return replace(settings, horizon=edges[-1], width=edges[1] if regular else None)
