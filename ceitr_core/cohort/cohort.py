"""The validated patients that every later step works on."""

import hashlib
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ceitr_core.cohort.mortality import Mortality, People
from ceitr_core.columns.roles import PROGRESSION, Roles
from ceitr_core.common import Array, Notice
from ceitr_core.files.cells import natural_key

TIME_TOLERANCE = 1e-7
"""Years (three seconds) within which two times are the same; unit conversions are not exact."""

QALY, LIFE_YEAR, EVENT_FREE_YEAR, OTHER_UNIT = "QALY", "life-year", "event-free year", "unit of effect"
"""The units of effect that the data can imply."""


def ranks(labels: Sequence[str]) -> Array:
    """Each arm's place in the order of the labels. Random choices follow it, so that the reference arm moves none."""
    return np.argsort(sorted(range(len(labels)), key=lambda arm: (natural_key(labels[arm]), labels[arm])))


def _digest(arrays: Sequence[Array]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def _freeze_arrays(record: "Ledger | Covariates | Cohort") -> None:
    for field in fields(record):
        if isinstance(value := getattr(record, field.name), np.ndarray):
            value.flags.writeable = False


@dataclass(frozen=True, eq=False)
class Ledger:
    """Costs or effects as amounts, each accrued evenly over `(start, stop]` years within follow-up.

    Every layout becomes one of these. A NaN amount is missing. A "total" has no timing, and its start and
    stop mean nothing.

    Attributes:
        boundaries: For kind "periods", 0 and then the end of each recording period.
        utilities: If the amounts are areas under utilities: those, shape (patients, boundaries). They are 0
            at the first visit after a death, and NaN where missing.
        baseline: A cost recorded at the first visit, for the time before it. It is history, not outcome.
        discounted_at: The yearly rate at which a total had been discounted before it was recorded.
    """

    kind: Literal["periods", "records", "total"]
    patient: Array
    start: Array
    stop: Array
    amount: Array
    boundaries: Array | None = None
    utilities: Array | None = None
    baseline: Array | None = None
    discounted_at: float = 0.0

    def __post_init__(self) -> None:
        _freeze_arrays(self)


@dataclass(frozen=True, eq=False)
class Covariates:
    """Baseline values, shape (patients, covariates), NaN where missing.

    A categorical covariate holds indices into its `levels`; a numeric one has no levels.
    """

    names: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    values: Array

    def __post_init__(self) -> None:
        _freeze_arrays(self)

    def only(self, kept: Array) -> "Covariates":
        """Those for which `kept` is true."""
        places = np.flatnonzero(kept)
        names, levels = tuple(self.names[k] for k in places), tuple(self.levels[k] for k in places)
        return Covariates(names, levels, self.values.take(places, axis=1))

    def positions(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    @property
    def level_counts(self) -> Array:
        return np.array([len(levels) for levels in self.levels], dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Progression:
    """Each patient's years of progression-free follow-up, and whether progression or death `ended` them."""

    time: Array
    ended: Array


@dataclass(frozen=True, eq=False)
class Causes:
    """The event column's values that mean death, and each patient's index into those `labels`; −1 if alive."""

    labels: tuple[str, ...]
    of_patient: Array


@dataclass(frozen=True, eq=False)
class States:
    """Survivors' health states at the end of follow-up, and each patient's index into them; −1 if dead or blank."""

    labels: tuple[str, ...]
    of_patient: Array


@dataclass(frozen=True, eq=False)
class Review:
    """A later visit, at which treatment may be stopped.

    Attributes:
        attends: Whether each patient was treated, and was alive, followed and still on treatment at it.
        measures: What was known at it, with a row for each of those.
        continued: Whether each of those who attend went on. None if nobody stopped.
    """

    years: float
    attends: Array
    measures: Covariates
    continued: Array | None

    @property
    def stopped(self) -> Array:
        """Of all the patients."""
        stopped = np.zeros(len(self.attends), dtype=bool)
        stopped[self.attends] = False if self.continued is None else ~self.continued
        return stopped


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """Patients ready for analysis. Make one with `load_cohort`.

    Patients are held in an order that does not depend on the order of the file's rows. Times are in years.
    Without a follow-up column, `time` is infinite: everyone is followed to any horizon.

    If the file stacks imputations, `imputations` holds a cohort for each, with the same patients in the same
    order. This one then has their mean outcomes, and a blank for each covariate value that was imputed.

    Examples:
        >>> from ceitr_core import load_cohort
        >>> cohort = load_cohort("sample_data/synthetic_four_arm_trial.csv", arms="all")
        >>> len(cohort), cohort.arm_labels
        (2000, ('Usual care', 'Combined', 'Drug', 'Exercise'))
        >>> cohort.arms(horizon=5).columns.tolist()
        ['label', 'patients', 'deaths', 'censored', 'followed_to_horizon']
    """

    ids: Array  # as text
    given_ids: pd.Index  # the same, in the type that they came in
    arm: Array  # indices into `arm_labels`
    arm_labels: tuple[str, ...]  # the reference, or control, first
    time: Array
    died: Array
    cost: Ledger
    effect: Ledger | None  # None: life-years
    effect_unit: str
    covariates: Covariates
    tailor: tuple[str, ...]
    modifiers: tuple[str, ...]
    propensity: Array | None  # as stated; see `known_chances`
    cluster: Array | None
    first_visit: str | None  # with a row per visit, the value that marks baseline
    file_position: Array
    roles: Roles
    unused_columns: tuple[str, ...]
    description: str
    notices: tuple[Notice, ...]
    left_out: tuple[tuple[str, str], ...]  # id, reason
    cost_categories: Covariates | None = None  # each patient's recorded cost in each
    doubted: tuple[tuple[str, str], ...] = ()  # covariates that may not be baseline, and why
    sampling_weights: Array | None = None  # scaled to a mean of 1
    imputations: tuple["Cohort", ...] = ()
    category_ledgers: tuple[tuple[str, Ledger], ...] = ()
    column_labels: tuple[tuple[str, str], ...] = ()  # the file's own, by covariate
    mortality: Mortality | None = None
    other_reading: "Cohort | None" = None  # with those of `doubted` that this one lacks, and without the rest
    strata: tuple[str, ...] = ()  # covariates that predict the arm, although it was said to be randomised
    headings: tuple[tuple[str, str], ...] = ()  # all that the file says of each column of costs or effects
    progression: Progression | None = None
    states: States | None = None
    treatment_ends: Array | None = None  # in years, if that was recorded
    summed_from: tuple[tuple[str, tuple[tuple[str, float], ...]], ...] = ()  # a covariate's columns, and their prices
    people: People | None = None
    as_read: "Cohort | None" = None  # if the settings have added to the data, such as utilities by state
    read_from: tuple[Path, ...] = ()  # the files on disk, which no result may overwrite
    currency: str = ""  # the sign that the costs were typed with
    auxiliary: Covariates | None = None  # measures made after baseline, in order, that help to predict blank outcomes
    causes: Causes | None = None  # if several values mean death
    review: Review | None = None

    def __post_init__(self) -> None:
        _freeze_arrays(self)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Cohort: {self.description}>"

    @property
    def arm_count(self) -> int:
        return len(self.arm_labels)

    @property
    def arm_ranks(self) -> Array:
        return ranks(self.arm_labels)

    @property
    def cause(self) -> Array:
        """Each death's cause, as an index. With none recorded, all have the same."""
        return self.causes.of_patient if self.causes else np.zeros(len(self), dtype=np.int64)

    @property
    def arm_keys(self) -> tuple[str, ...]:
        """What saved tables call the arms: 'control' and 'treated' if there are two, or else their labels."""
        return ("control", "treated") if self.arm_count == 2 else self.arm_labels

    @property
    def known_chances(self) -> Array | None:
        """Each patient's stated chance of each arm, shape (patients, arms)."""
        if self.propensity is None or self.propensity.ndim == 2:
            return self.propensity
        return np.column_stack([1 - self.propensity, self.propensity])

    @property
    def has_follow_up(self) -> bool:
        return bool(np.isfinite(self.time[0]))

    @property
    def ledgers(self) -> list[Ledger]:
        return [self.cost] if self.effect is None else [self.cost, self.effect]

    @property
    def has_totals(self) -> bool:
        """Whether cost or effect is one total per patient."""
        return any(ledger.kind == "total" for ledger in self.ledgers)

    @property
    def untimed(self) -> bool:
        """Whether there are totals, and no follow-up to spread them over. They cannot be cut or discounted."""
        return self.has_totals and not self.has_follow_up

    @property
    def randomised(self) -> bool:
        """Whether everyone had the same chances."""
        return bool(self.roles.randomised) and not self.strata

    @property
    def weights(self) -> Array:
        """How much each patient counts, with a mean of 1."""
        return np.ones(len(self)) if self.sampling_weights is None else self.sampling_weights

    @property
    def treated_until(self) -> Array:
        """When each patient was seen to end treatment, in years. It is infinite if they were not."""
        ends = np.full(len(self), np.inf) if self.treatment_ends is None else self.treatment_ends
        if self.roles.treatment_until == PROGRESSION and self.progression:
            ends = np.where(self.progression.ended, self.progression.time, np.inf)
        return np.where(self.review.stopped, self.review.years, ends) if self.review else ends

    @cached_property
    def state_shares(self) -> Array:
        """Of each arm's survivors, or of everyone's if it has none; shape (states, arms). There is always one state."""
        if self.states is None:
            return np.ones((1, self.arm_count))
        in_state = self.weights * (self.states.of_patient == np.arange(len(self.states.labels))[:, None])
        counts = in_state @ np.eye(self.arm_count)[self.arm] + 1e-12 * in_state.sum(axis=1, keepdims=True)
        return counts / counts.sum(axis=0)

    def labels_with(self, stated: Iterable[tuple[str, str]]) -> dict[str, str]:
        """The label of each column that has one: the user's, or else the file's own."""
        return dict(self.column_labels) | dict(stated)

    def mean(self, values: Array, rows: Array | slice = slice(None)) -> Array:
        """The weighted mean over `rows` of `values`, whose first axis is the patients."""
        return np.average(values[rows], axis=0, weights=self.weights[rows])

    @property
    def units(self) -> Array:
        """Each patient's sampling unit, numbered from 0: the cluster if there is one."""
        return np.arange(len(self)) if self.cluster is None else self.cluster

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of the data as the analysis reads them, whatever file they came from and however it was sorted."""
        return self.as_read.fingerprint if self.as_read else self._hashed(as_filed=False)

    @cached_property
    def _filed_fingerprint(self) -> str:
        """With the ids and the order of the rows too. Projects before version 5 and rules before 7 hold this one."""
        return self.as_read._filed_fingerprint if self.as_read else self._hashed(as_filed=True)

    def has_fingerprint(self, stored: str) -> bool:
        return stored in (self.fingerprint, self._filed_fingerprint)

    def _hashed(self, as_filed: bool) -> str:
        ids = self.ids.tolist() if as_filed else None
        labels = [ids, self.arm_labels, self.covariates.names, self.covariates.levels]
        digest = hashlib.sha256(
            repr([*labels, self.tailor, self.modifiers, [each.kind for each in self.ledgers]]).encode()
        )
        arrays: list[Array | None] = [self.arm, self.time, self.died, self.covariates.values]
        arrays.append(self.file_position if as_filed else None)
        for ledger in self.ledgers:
            arrays += [ledger.patient, ledger.start, ledger.stop, ledger.amount, ledger.boundaries]
        for array in [*arrays, self.propensity, self.cluster]:
            digest.update(b"-" if array is None else np.ascontiguousarray(array).tobytes())
        for array in [self.sampling_weights, self.cost.baseline, self.effect.utilities if self.effect else None]:
            digest.update(b"" if array is None else np.ascontiguousarray(array).tobytes())
        if self.progression:
            digest.update(self.progression.time.tobytes() + self.progression.ended.tobytes())
        if self.states:
            digest.update(repr(self.states.labels).encode() + self.states.of_patient.tobytes())
        if self.treatment_ends is not None:
            digest.update(self.treatment_ends.tobytes())
        if review := self.review:
            digest.update(repr([float(review.years), review.measures.names, review.measures.levels]).encode())
            digest.update(review.attends.tobytes() + review.stopped.tobytes() + review.measures.values.tobytes())
        for copy in self.imputations:
            digest.update(copy._hashed(as_filed).encode())
        return digest.hexdigest()

    @cached_property
    def key(self) -> Hashable:
        """Equal for two cohorts only if either can stand for the other, in results and in their wording."""
        if self.as_read:
            return self.as_read.key
        wording = self.roles, self.notices, self.left_out, self.unused_columns, self.column_labels, self.currency
        people = _digest([self.people.age, self.people.male] if self.people else [])
        return self.outcomes_key, people, str(self.given_ids.dtype), *wording

    @cached_property
    def outcomes_key(self) -> Hashable:
        """Equal for two cohorts only if they differ at most in their life table and their wording."""
        if self.as_read:
            return self.as_read.outcomes_key
        # Beside the fingerprint, the data that only a changed price, a blank outcome or the benefit model reads.
        arrays = [ledger.amount for _, ledger in self.category_ledgers]
        arrays += [self.auxiliary.values] if self.auxiliary else []
        arrays += [self.cause] if self.causes else []
        roles = replace(self.roles, life_table=None, age=None, sex=None, male=None)
        return self._filed_fingerprint, _digest(arrays), roles

    def arms(self, horizon: float | None = None) -> pd.DataFrame:
        """A row per arm: patients, and how many died, were censored, or were followed to `horizon`."""
        limit = np.inf if horizon is None else horizon
        died = self.died & (self.time <= limit + TIME_TOLERANCE)
        censored = ~self.died & (self.time < limit - TIME_TOLERANCE)
        flags = pd.DataFrame(
            {"patients": 1, "deaths": died, "censored": censored, "followed_to_horizon": ~died & ~censored}
        )
        table = flags.groupby(self.arm).sum()
        table.insert(0, "label", self.arm_labels)
        return table.set_axis(pd.Index(self.arm_keys, name="arm"))
