"""Reading baseline covariates."""

from collections.abc import Mapping, Sequence

import numpy as np

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.columns.dates import is_date
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles
from ceitr_core.common import Array, InputError, Notice
from ceitr_core.files import limits
from ceitr_core.files.table import quoted


def is_numeric(patients: Patients, column: str) -> bool:
    """Whether a column is meant as numbers, even if a few cells are not. '1', '2', '3+' are levels."""
    table = patients.rows(column).table
    values, unreadable = table.try_numbers(column)
    if not unreadable.any():
        return True
    readable = values[~np.isnan(values)]
    if unreadable.sum() <= 0.02 * len(readable) or unreadable.sum() == 1 < len(readable):
        return True
    return len(np.unique(readable)) > 10 and len(readable) > unreadable.sum()


def looks_like_id(patients: Patients, column: str) -> bool:
    """Whether the column tells patients apart rather than describing them."""
    if not is_numeric(patients, column):
        levels = patients.level_count(column)
        return levels > limits.MAX_LEVELS or levels > max(10, len(patients) / 2)
    values = patients.rows(column).table.try_numbers(column)[0]
    if (np.nan_to_num(values[:1000]) % 1).any():  # spares a long file the sorting
        return False
    distinct = np.unique(values[~np.isnan(values)])
    serial = len(distinct) >= len(patients) > 1 and np.ptp(distinct) < 1.2 * len(distinct)
    return bool(serial and (distinct % 1 == 0).all())


def refuse_too_many(names: Sequence[str], option: str) -> None:
    if len(names) > limits.MAX_COVARIATES:
        raise InputError(
            f"There are {len(names):,} covariates, over the limit of {limits.MAX_COVARIATES}. "
            f"Choose fewer with {option}."
        )


def read_covariates(patients: Patients, roles: Roles, derived: Mapping[str, Array]) -> tuple[Covariates, list[Notice]]:
    """`derived` holds the covariates that are not columns, such as the utility at the first visit."""
    names = roles.covariates or ()
    refuse_too_many(names, "--covariates")
    values, all_levels = np.empty((len(patients), len(names))), []
    for index, name in enumerate(names):
        values[:, index], levels = (derived[name], ()) if name in derived else read_covariate(patients, roles, name)
        all_levels.append(levels)

    notices = []
    blanks = np.isnan(values).sum(axis=0)
    constant = [name for name, column in zip(names, values.T, strict=True) if len(np.unique(column)) < 2]
    if constant:
        message = f"The same for every patient, and so of no use as a covariate: {quoted(constant, 10)}."
        notices.append(Notice("constant_covariate", message))
    if blanks.any():
        where = ", ".join(f"'{names[k]}' ({blanks[k]:,})" for k in np.argsort(-blanks)[:10] if blanks[k])
        message = (
            f"Some covariate values are missing: {where}. No patient is dropped for it; the models and the "
            "rule treat 'missing' as a value of its own."
        )
        notices.append(Notice("missing_covariates", message))
    return Covariates(tuple(names), tuple(all_levels), values), notices


def read_covariate(patients: Patients, roles: Roles, name: str) -> tuple[Array, tuple[str, ...]]:
    """A covariate's values, and its levels if it is categorical."""
    table = patients.rows(name).table
    if is_date(table, name):
        raise InputError(f"Column '{name}' holds dates, so it cannot be a covariate. Turn it into an age or a year.")
    if name in (roles.categorical or ()) or not is_numeric(patients, name):
        values, levels = patients.labels(name)
    else:
        fix = "Enter a number or leave it blank; if its values are categories, list it in --categorical."
        table.refuse(name, table.try_numbers(name)[1], "holds numbers, but also text", fix)
        values, levels = patients.numbers(name), ()
    if len(levels) > limits.MAX_LEVELS or looks_like_id(patients, name):
        raise InputError(
            f"Covariate '{name}' has {len(np.unique(values)):,} different values among {len(patients):,} patients, so "
            "it looks like an id, not a characteristic. Leave it out of --covariates, or group it into at "
            f"most {limits.MAX_LEVELS} levels."
        )
    return values, levels


def read_auxiliary(patients: Patients, roles: Roles) -> Covariates | None:
    """The measures that only predict blank outcomes. One that is a covariate or an outcome does that already."""
    taken = {*roles.structural_columns(), *(roles.covariates or ())}
    names = tuple(name for name in roles.auxiliary or () if name not in taken)
    if not names:
        return None
    return Covariates(names, ((),) * len(names), np.column_stack([patients.numbers(name) for name in names]))
