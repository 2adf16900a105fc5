"""The funder's own patients, from a file of them or from their means; and the study's patients weighted to match."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort, Covariates
from ceitr_core.cohort.new_patients import NewPatients, read_new_patients, study_inputs
from ceitr_core.cohort.pooling import Pooling
from ceitr_core.columns.codings import YES
from ceitr_core.common import SMALLEST_GROUP, Array, ChoiceNeeded, InputError, Notice, counted, exact
from ceitr_core.evaluation.diagnostics import effective_size
from ceitr_core.files.cells import as_number, same_value, value_key
from ceitr_core.files.reading import Source, read_table
from ceitr_core.files.table import as_spelled, quoted
from ceitr_core.parallel import ANY_SEED, Stream, generator
from ceitr_core.policy.balancing import balanced

_MOST_PATIENTS = 20_000  # a random sample of a larger file moves its means by under 1% of a standard deviation
_REACHED, _BALANCED = 1e-4, 0.1  # standard deviations: a rounding error, and the usual limit for balance
_PENALTIES = (1e-3, 1e-2, 1e-1, 1.0, 10.0)
_ROW = "(row)"
_MORE_BLANKS = 1.5  # times the study's share. Up to this, a blank is taken to mean what it does in the study
_MOST_DONORS = 2000
_FEW = 50  # an effective sample


@dataclass(frozen=True, eq=False)
class Target:
    """With only means, `values`, `patients` and `outside_range` are None.

    Attributes:
        weights: For the study's patients, with a mean of 1.
        means: A row per `covariate` and `level` that was matched: its mean in the `study` and in the `target`.
        values: The covariates of the file's patients, or of a sample of them, coded as the study's are.
        outside_range: The share of them with some value that is beyond all of the study's.
    """

    weights: Array
    means: pd.DataFrame
    notices: list[Notice]
    values: Array | None = None
    patients: int | None = None
    outside_range: float | None = None

    @property
    def effective_size(self) -> float:
        return effective_size(self.weights)


def from_means(cohort: Cohort, stated: tuple[tuple[str, float], ...]) -> Target:
    found = [_stated_column(cohort.covariates, name) for name, _ in stated]
    columns, wanted = np.column_stack([column for *_, column in found]), np.array([mean for _, mean in stated])
    for (name, mean), column in zip(stated, columns.T, strict=True):
        low, high = np.nanmin(column), np.nanmax(column)
        if not low <= mean <= high:
            fix = "A share is written like 0.4." if (low, high) == (0, 1) else "Check its unit."
            raise InputError(
                f"No weights can give '{name}' a mean of {exact(mean)} (--target-means): in the study it runs from "
                f"{exact(low)} to {exact(high)}. {fix}"
            )
    weights, missed = balanced(columns, wanted, cohort.weights)
    if np.abs(missed).max() > _REACHED or effective_size(weights) < SMALLEST_GROUP:
        raise InputError(
            f"The means of {quoted([name for name, _ in stated], 30)} (--target-means) are out of reach: fewer than "
            f"{SMALLEST_GROUP} of the study's patients are like that. Check them, or leave one out."
        )
    return Target(weights, _means(cohort, found, wanted), list(_few(weights)))


def _stated_column(covariates: Covariates, text: str) -> tuple[str, str | None, Array]:
    """The covariate and the level that 'age', 'diabetic' or 'sex:F' names, and each patient's value of it."""
    name, level = as_spelled(covariates.names, text), None
    if name is None and ":" in text:
        written, _, level = (each.strip() for each in text.partition(":"))
        name = as_spelled(covariates.names, written)
    if name is None:
        raise InputError(
            f"--target-means names '{text}', but the covariates are {quoted(covariates.names, 30) or 'none'}. Write it "
            "like age=71,sex:F=0.6."
        )
    [place] = covariates.positions([name])
    values, levels = covariates.values[:, place], covariates.levels[place]
    if level is None and not levels:
        return name, None, values
    if levels:
        yes = [code for code, each in enumerate(levels) if value_key(each) in YES and len(levels) == 2]
        codes = yes if level is None else [code for code, each in enumerate(levels) if same_value(each, level)]
        if not codes:
            raise InputError(
                f"--target-means names '{text}', but '{name}' holds {quoted(levels, 20)}. Give the share of one of "
                f"those, such as {name}:{levels[0]}=0.4."
            )
        return name, levels[codes[0]], _is(values, codes[0])
    if (number := as_number(level or "", ".")) is None:
        raise InputError(f"--target-means names '{text}', but '{name}' holds numbers. Give their mean as {name}=MEAN.")
    return name, level, _is(values, number)


def _is(values: Array, code: float) -> Array:
    return np.where(np.isnan(values), np.nan, values == code)


def from_file(cohort: Cohort, source: Source) -> Target:
    """The weights serve only the check, so they give up some balance rather than refuse the file."""
    new, study = _read(cohort, source), cohort.covariates
    described = ~np.isnan(new.values).all(axis=1)
    new = replace(new, values=new.values[described])
    outside, blanks = _outside(study, new), np.isnan(new.values).mean(axis=0)
    unrecorded = blanks > _MORE_BLANKS * np.isnan(study.values).mean(axis=0)
    if unrecorded.any():
        new = replace(new, values=_filled(new.values, unrecorded))
    found, theirs = list(_columns(study)), list(_columns(replace(study, values=new.values)))
    columns = np.column_stack([column for *_, column in found])
    wanted = np.array([np.nanmean(column) for *_, column in theirs])
    for penalty in _PENALTIES:
        weights, missed = balanced(columns, wanted, cohort.weights, penalty)
        if effective_size(weights) >= SMALLEST_GROUP:
            break
    notices = [
        replace(each, code=f"target_{each.code}", message=f"In the target: {each.message}")
        for own in new.notices.values()
        for each in own
        if each.code != "missing_covariates"
    ]
    if not described.all():
        message = f"The target has {counted((~described).sum(), 'row')} with no covariate at all, which is left out."
        notices.append(Notice("target_empty_rows", message))
    if np.abs(missed).max() > _BALANCED:
        message = (
            f"The study's patients cannot be weighted to match the target in '{found[np.abs(missed).argmax()][0]}'. "
            "The target's results rest on the model, and their held-out check is of patients who are less extreme."
        )
        notices.append(Notice("target_unbalanced", message))
    if unrecorded.any():
        message = (
            f"The target has blanks in {quoted([*compress(study.names, unrecorded)], 8)}, for up to "
            f"{blanks[unrecorded].max():.0%} of its patients. Each was filled from the most similar patient there, "
            "and the intervals do not allow for that."
        )
        notices.append(Notice("target_blanks_filled", message))
    share, by_chance = float(outside.any(axis=1).mean()), 2 * len(study.names) / (len(cohort) + 1)
    if share > 0.05 + by_chance:
        message = (
            f"{share:.0%} of the target's patients are outside the study's range, mostly in "
            f"'{study.names[outside.sum(axis=0).argmax()]}'. The study says little of them, and the intervals do not "
            "allow for that."
        )
        notices.append(Notice("target_beyond_study", message))
    sample = np.sort(generator(ANY_SEED, Stream.TARGET).permutation(len(new.values))[:_MOST_PATIENTS])
    values, said = new.values[sample], [*notices, *_few(weights)]
    return Target(weights, _pooled_means(cohort, new.values), said, values, len(new.values), share)


def _filled(values: Array, columns: Array) -> Array:
    """With each blank in these `columns` taken from the nearest patient who has a value (a hot deck).

    A blank in a funder's records is a patient who would be assessed, not one who would go untreated.
    """
    from scipy.spatial import KDTree  # slow to load, and seldom needed

    filled, rng = values.copy(), generator(ANY_SEED, Stream.TARGET, 1)
    standard = np.nan_to_num((values - np.nanmean(values, axis=0)) / (np.nanstd(values, axis=0) + 1e-300))
    for column in np.flatnonzero(columns):
        blank, others = np.isnan(values[:, column]), np.delete(standard, column, axis=1)
        others = np.column_stack([others, 1e-3 * rng.standard_normal(len(others))])  # so that ties share their donors
        donors = rng.permutation(np.flatnonzero(~blank))[:_MOST_DONORS]
        filled[blank, column] = values[donors[KDTree(others[donors]).query(others[blank])[1]], column]
    return filled


def _read(cohort: Cohort, source: Source) -> NewPatients:
    names, ids = cohort.covariates.names, cohort.roles.id
    if not names:
        raise InputError(
            "A target (--target) is described by its covariates, and the study has none. Name some with --covariates."
        )
    inputs = study_inputs(cohort)
    try:
        table = read_table(source, sheet_option="target")
        has_ids = all(as_spelled(table.columns, part) for part in (ids or "").split(","))
        new = read_new_patients(table, inputs, ids if has_ids else None)
        if len(new.ids) < len(table.frame) and len(new.ids) == len(table.frame.astype(str).drop_duplicates()):
            # Whole rows are repeated, as in a resample, so each stands for a patient and not for a visit.
            new = read_new_patients(
                replace(table, frame=table.frame.assign(**{_ROW: range(len(table.frame))})), inputs, _ROW
            )
        absent = [names[k] for k in new.unread if not as_spelled(table.columns, inputs[k].column)]
        if new.unread and not absent:
            raise next(iter(new.unread.values()))
    except InputError as error:
        said = str(error)
        if isinstance(error, ChoiceNeeded) and error.option in ("decimal", "encoding"):  # which are the study's
            said = f"{said.rpartition('. ')[0]}. Save it as Excel, or as CSV in UTF-8 with decimal points."
        raise InputError(f"The target (--target) cannot be read. {said}") from None
    if lacking := absent or [name for name, column in zip(names, new.values.T, strict=True) if np.isnan(column).all()]:
        raise InputError(
            f"The target (--target) has no {'column' if absent else 'usable value of'} {quoted(lacking, 30)}, and "
            "needs each of the study's covariates. Add what is missing, or give the means that you have with "
            "--target-means."
        )
    return new


def _columns(covariates: Covariates) -> Iterator[tuple[str, str | None, Array]]:
    """Each number, and each level of a factor; of two levels, the second."""
    for name, levels, values in zip(covariates.names, covariates.levels, covariates.values.T, strict=True):
        if not levels:
            yield name, None, values
        yield from [(name, level, _is(values, code)) for code, level in enumerate(levels)][len(levels) == 2 :]


def _outside(study: Covariates, new: NewPatients) -> Array:
    """Shape (patients, covariates). A level that the study never saw was read as a blank."""
    unseen = [any(each.code == "unseen_levels" for each in new.notices[k]) for k in range(len(study.names))]
    beyond = (new.values < np.nanmin(study.values, axis=0)) | (new.values > np.nanmax(study.values, axis=0))
    return beyond | (np.isnan(new.values) & unseen)


def _means(cohort: Cohort, found: list[tuple[str, str | None, Array]], wanted: Array) -> pd.DataFrame:
    rows = [(name, level, float(cohort.mean(column, ~np.isnan(column)))) for name, level, column in found]
    return pd.DataFrame(rows, columns=["covariate", "level", "study"]).assign(target=wanted)


def _pooled_means(cohort: Cohort, values: Array) -> pd.DataFrame:
    """The same for a target's file. The weights match every level, but rare ones are shown as one."""
    pooling = Pooling.of(cohort.covariates)
    study = pooling.covariates
    theirs = _columns(replace(study, values=pooling.recoded(values)))
    return _means(cohort, list(_columns(study)), np.array([np.nanmean(column) for *_, column in theirs]))


def _few(weights: Array) -> Iterator[Notice]:
    if (size := effective_size(weights)) < min(max(_FEW, len(weights) / 10), len(weights) / 2):
        yield Notice(
            "target_few_alike",
            f"Few of the study's patients are like the target: weighted to match it, they count as "
            f"{counted(round(size), 'patient')}. The target's results rest mostly on the model.",
        )
