"""Whether the advice rests on age, sex or ethnicity, and what it would lose without them."""

from dataclasses import dataclass, replace

from ceitr_core.columns.vocabulary import protected
from ceitr_core.common import Array
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.advice import Adviser
from ceitr_core.policy.strategies import RULE


@dataclass(frozen=True)
class Fairness:
    """The protected covariates that the advice `used`, and the expected NMB per patient that is lost without any."""

    used: tuple[str, ...]
    loss: Estimate


def protected_among(held_out: HeldOut, names: list[str]) -> tuple[str, ...]:
    labels = held_out.cohort.labels_with(held_out.settings.label)
    return tuple(name for name in names if protected(name) or protected(labels.get(name, "")))


def fairness(held_out: HeldOut, adviser: Adviser, choice: Array, wtp: float, used: tuple[str, ...]) -> Fairness:
    """The criteria are written again without any of them, and given their best cut-off."""
    ours, barred = adviser.written, protected_among(held_out, list(held_out.cohort.tailor))
    others = ours.crossfit.kept(("without", ours, barred), lambda: ours.without(barred, held_out.settings.conditions))
    other = Adviser.of(others, adviser.population)
    advised, without = (
        replace(each, wtp=wtp) for each in (adviser.groups.option(choice), other.groups.option(other.best(wtp)))
    )
    return Fairness(used, Estimate.of(advised.nmb[:, RULE] - without.nmb[:, without.best]))
