"""How patients came into the study and its arms: sampling weights, clusters and known chances of treatment."""

from collections.abc import Sequence

import numpy as np

from ceitr_core.cohort import vocabulary
from ceitr_core.cohort.patients import Patients
from ceitr_core.cohort.roles import Roles
from ceitr_core.common import Array, InputError, Notice, counted
from ceitr_core.files import limits
from ceitr_core.files.table import Table, all_columns, quoted


def read_propensity(patients: Patients, roles: Roles) -> Array | None:
    if roles.propensity is None or roles.propensity == "":
        return None
    if roles.randomised:
        raise InputError(
            "Give only one of --randomised, which takes the chance of treatment from the arms' shares, and "
            "--propensity, which states it."
        )
    if isinstance(roles.propensity, str):
        chance = patients.numbers(roles.propensity)
        fix = "Give each patient's chance of being treated, above 0 and below 1."
        patients.refuse(roles.propensity, ~((chance > 0) & (chance < 1)), "is not a probability", fix)
        return chance
    if not 0 < roles.propensity < 1:
        raise InputError(f"--propensity must be above 0 and below 1, such as 0.5; it is {roles.propensity}.")
    return np.full(len(patients), float(roles.propensity))


def read_clusters(patients: Patients, roles: Roles, arm: Array) -> Array | None:
    if not roles.cluster:
        return None
    codes, _ = patients.labels(roles.cluster)
    patients.refuse(roles.cluster, np.isnan(codes), "is blank", "Give every patient a cluster.")
    if (fewest := min(len(np.unique(codes[arm == value])) for value in (0, 1))) < limits.MIN_CLUSTERS:
        raise InputError(
            f"Column '{roles.cluster}' has only {counted(fewest, 'cluster')} in one arm; at least "
            f"{limits.MIN_CLUSTERS} are needed. If patients were randomised singly, use it as a covariate instead."
        )
    return codes.astype(np.int64)


def read_weights(patients: Patients, roles: Roles) -> Array | None:
    """Sampling weights, scaled to a mean of 1 so that their unit changes nothing."""
    if not roles.weights:
        return None
    weights = patients.numbers(roles.weights)
    fix = "Give every patient a weight above 0, or remove those who stand for nobody."
    patients.refuse(roles.weights, ~(weights > 0), "is blank, zero or negative", fix)
    return weights / weights.mean()


def _too_varied_for_a_body(table: Table, column: str) -> bool:
    if vocabulary.spaced(column) not in ("weight", "weights", "wt"):
        return False
    values = table.try_numbers(column)[0]
    values = values[values > 0]
    return len(values) > 0 and bool(values.std() > 0.5 * values.mean())


def unused_weight_notices(tables: Sequence[Table], roles: Roles) -> list[Notice]:
    """Weights change whom the result is about, so they are pointed out but never guessed."""
    names = vocabulary.candidates("weights", all_columns(tables))
    names += [column for table in tables for column in table.columns if _too_varied_for_a_body(table, column)]
    if roles.weights or not names:
        return []
    message = (
        f"Column {quoted(names[:1])} is named like a sampling weight, but the patients were not weighted. The "
        "results describe this sample, not the population behind it. To weight them, name it with --weights."
    )
    return [Notice("weights_unused", message)]
