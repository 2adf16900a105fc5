"""One replicate of a study: draw a cohort, learn a rule by each method, and judge it against the truth."""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ceitr_core.benefit.fitter import BenefitFitter
from ceitr_core.cache import Cache
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.pooling import Pooling
from ceitr_core.common import Array, InputError
from ceitr_core.fitting.forests import Forests
from ceitr_core.fitting.learned import Learned
from ceitr_core.fitting.modelling import Calibrated
from ceitr_core.fitting.scoring import working_models
from ceitr_core.fitting.training import Trainer, Training
from ceitr_core.parallel import limit_library_threads
from ceitr_core.rules.benefits import under
from ceitr_core.rules.rule import Rule
from ceitr_core.settings import GUIDED, PAPER_METHODS, Settings
from ceitr_core.simulation.scenarios import PAPER, SCENARIOS
from ceitr_core.simulation.synthetic import Synthetic

BEST_CASE, BEST_RULE, BEST_UNIFORM = "Best case", "Best rule", "Best uniform"
"""Yardsticks: knowing both outcomes of each patient; the best rule of the covariates; one arm for all."""

_NEW_PATIENTS = 5000


@dataclass(frozen=True)
class Plan:
    """What all replicates of a study share.

    Attributes:
        wrong_models: In the paper's scenarios, let only X2 modify the effect in the outcome models, as the
            paper did on purpose. `as_published` implies it.
        patients: None for each scenario's own size.
    """

    methods: tuple[str, ...] = PAPER_METHODS
    as_published: bool = False
    wrong_models: bool = False
    patients: int | None = None
    trees: int = Settings.trees
    seed: int = Settings.seed

    def __post_init__(self) -> None:
        if not self.methods:
            raise InputError("Choose at least one method.")
        if self.patients is not None and not 100 <= self.patients <= 200_000:
            raise InputError(f"--patients must be from 100 to 200,000; it is {self.patients:,}.")
        for method in self.methods:
            if self.as_published and method == GUIDED:
                raise InputError(f"{GUIDED} is not in the paper, so it has no --as-published form. Drop one of them.")
            self.settings(method)

    def settings(self, method: str) -> Settings:
        return Settings(method=method, as_published=self.as_published, trees=self.trees, seed=self.seed, jobs=1)


@dataclass(frozen=True, eq=False)
class Replicate:
    """A drawn cohort, and new patients from the same population on whom a rule's true value is measured."""

    wtp: float
    seed: int
    drawn: Synthetic
    cohort: Cohort
    new: Synthetic

    def learn(self, plan: Plan) -> dict[str, Rule]:
        working = working_models(self.cohort, Settings(horizon=self.drawn.horizon))
        rules = {}
        for method in plan.methods:
            trainer = Trainer(working, replace(plan.settings(method), seed=self.seed))
            training, cache = trainer.weighted(np.arange(len(self.cohort))), Cache(10)
            forests, guided = Forests.of(trainer, training, 0, cache), trainer.settings.guided
            model = self._benefit_model(trainer, training) if guided else None
            rules[method] = Learned(forests, forests.training, np.arange(0), cache, model).rule(self.wtp, guided)
            cache.clear()
        return rules

    def _benefit_model(self, trainer: Trainer, training: Training) -> Calibrated:
        fitter = BenefitFitter(trainer.working, self.cohort.tailor, ())
        increments = self.cohort.mean(training.contrasts)
        return Calibrated.of(fitter.fit(training.rows), fitter.values, self.cohort.weights, increments)

    def values(self, patients: Synthetic) -> Array:
        """Covariates coded as the rule sees them."""
        covariates = self.cohort.covariates
        columns = [
            pd.Index(levels).get_indexer(patients.covariates[name]) if levels else patients.covariates[name]
            for name, levels in zip(covariates.names, covariates.levels, strict=True)
        ]
        values = np.column_stack(columns).astype(float)
        values = np.where((values < 0) & (covariates.level_counts > 0), np.nan, values)
        return Pooling.for_rule(self.cohort).recoded(values)

    def true_value(self, arm: Array) -> float:
        """The expected net benefit of the new patients under the given arms."""
        return _mean_of(self.new.expected_nmb(self.wtp), arm)


def draw_replicate(name: str, index: int, plan: Plan) -> Replicate:
    """The draw depends only on the seed, the scenario's name and the index."""
    scenario = SCENARIOS[name]
    rng = np.random.default_rng([plan.seed, zlib.crc32(name.encode()), index])
    drawn = scenario.draw(plan.patients or scenario.patients, rng)
    wrong = name in PAPER and (plan.wrong_models or plan.as_published)
    cohort = drawn.cohort(modifiers=["X2"] if wrong else None)
    if name in PAPER:
        cohort = drawn.followed_for_life(cohort)
    return Replicate(scenario.wtp, int(rng.integers(2**32)), drawn, cohort, scenario.draw(_NEW_PATIENTS, rng))


def learn_replicate(name: str, index: int, plan: Plan) -> tuple[Replicate, dict[str, Rule]]:
    limit_library_threads()
    replicate = draw_replicate(name, index, plan)
    return replicate, replicate.learn(plan)


def run_replicate(name: str, index: int, plan: Plan) -> list[dict[str, Any]]:
    return judge(name, index, *learn_replicate(name, index, plan))


def judge(name: str, index: int, replicate: Replicate, rules: dict[str, Rule]) -> list[dict[str, Any]]:
    """A row per yardstick and method.

    `accuracy` and `nmb` are the paper's measures: in sample, against each patient's drawn outcomes.
    `true_nmb` is the expected net benefit of new patients.
    """
    wtp, samples = replicate.wtp, (replicate.drawn, replicate.new)
    outcomes = replicate.drawn.drawn_nmb(wtp)
    uniform = replicate.new.true_benefit(wtp).mean() > 0
    decisions = {
        BEST_CASE: [np.diff(sample.drawn_nmb(wtp))[:, 0] > 0 for sample in samples],
        BEST_RULE: [sample.true_benefit(wtp) > 0 for sample in samples],
        BEST_UNIFORM: [np.full(len(sample.arm), uniform) for sample in samples],
    }
    values = [replicate.values(sample) for sample in samples]
    decisions |= {method: [rule.arms(each) for each in values] for method, rule in rules.items()}
    return [
        {
            "scenario": name,
            "replicate": index,
            "method": method,
            "accuracy": float((inside == decisions[BEST_CASE][0]).mean() * 100),
            "nmb": _mean_of(outcomes, inside),
            "treated_share": float(inside.mean()),
            "true_nmb": _mean_of(replicate.new.drawn_nmb(wtp), outside)
            if method == BEST_CASE
            else replicate.true_value(outside),
        }
        for method, (inside, outside) in decisions.items()
    ]


def _mean_of(outcomes: Array, arm: Array) -> float:
    return float(under(outcomes, arm.astype(int)).mean())
