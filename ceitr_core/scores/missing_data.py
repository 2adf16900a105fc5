"""Outcomes that are blank within follow-up: missed visits, and dropout from the questionnaires.

The entries of both outcomes are taken in order of time. Each is regressed on the arm, baseline, the patient's
survival and the entries before it, and a blank takes its prediction; a gap is predicted from later entries too.
That is the standard analysis. What makes it doubly robust is that each recorded patient's surprise,
`value − prediction`, is also counted for the similar patients who are blank, here and in every later prediction.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ceitr_core.common import Array
from ceitr_core.scores.dropout import FEWEST_STANDING_IN, given_history, weight_floor
from ceitr_core.scores.linear import Regression, centre_and_scale, standardised
from ceitr_core.scores.logistic import cell_chance
from ceitr_core.scores.partition import Partition
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.records import SAME_TIME, Record, history
from ceitr_core.scores.shrinkage import LIGHT
from ceitr_core.settings import MAX_HORIZON

_PATIENTS_FOR_LEVELS = 200
_TOO_RARE_TO_MODEL = 1e-4  # a stray blank in a large file must not cost minutes and gigabytes


@dataclass(frozen=True, eq=False)
class Completed:
    """One outcome with no blanks. Matrices have shape (patients, intervals).

    Attributes:
        filled: Amounts with each blank predicted, to fit the outcome models to.
        corrected: `filled` plus the weighted surprises: unbiased if the predictions or the chances are right.
        least_chance: The smallest chance that weights any of a patient's entries, before flooring.
    """

    filled: Array
    corrected: Array
    least_chance: Array


@dataclass(eq=False)
class _Filling:
    """A record as far as it has been filled in. Matrices have shape (patients, entries).

    Attributes:
        staying: The chance of not having dropped out by each entry.
        attending: The chance that an entry is recorded, given that a later one is.
        for_dropout, for_gaps: The surprises counted for others, to be added to `filled`.
    """

    record: Record
    staying: Array
    attending: Array
    done: int = 0
    filled: Array = field(init=False)
    for_dropout: Array = field(init=False)
    for_gaps: Array = field(init=False)
    reporting: Array = field(init=False)

    def __post_init__(self) -> None:
        self.filled, self.reporting = self.record.values.copy(), self.record.reporting
        self.for_dropout, self.for_gaps = np.zeros(self.filled.shape), np.zeros(self.filled.shape)

    def so_far(self, values: Array) -> list[Array]:
        """The last and the mean of the entries done, in a matrix like `filled`."""
        last, mean = values[:, self.done - 1 : self.done], values[:, : self.done]
        return [columns.mean(axis=1) for columns in (last, mean)[: min(self.done, 2)]]

    def left_by(self, entry: int) -> Array:
        return self.record.due[:, entry] & ~self.reporting[:, entry]


class Blanks:
    """Completes the outcomes by models fitted on the `train` rows. `time` (years) and `died` are the follow-up."""

    def __init__(self, parts: Partition, predictors: Predictors, time: Array, died: Array, train: Array) -> None:
        self.records = records = parts.records
        self.predictors = predictors
        self.time = time
        self.died = died
        self.train = train
        self.floor = weight_floor(len(predictors))
        # Of two entries made at one time, the more complete outcome's comes first and helps to predict the other.
        self.order = sorted(records, key=lambda record: record.blank.sum() / record.due.sum())
        self.order[:0] = parts.auxiliary
        self.levelled = records[-1].levelled(predictors.arm, train)

    def completed(self) -> list[Completed]:
        """One for each of the records."""
        fillings = [_Filling(record, *self._chances(record)) for record in self.order]
        steps = [(time + k * SAME_TIME, k) for k, record in enumerate(self.order) for time in record.times]
        if len(self.predictors) >= _PATIENTS_FOR_LEVELS:
            # Levelled costs are filled in as an outcome of their own, so that every prediction stays linear.
            cost = fillings[self.order.index(self.records[-1])]
            fillings.append(_Filling(self.levelled, cost.staying, cost.attending))
            steps += [(time + 2 * SAME_TIME, len(fillings) - 1) for time in self.levelled.times[:-1]]
        for _, k in sorted(steps):
            self._fill_next(fillings[k], fillings)
        return [self._result(fillings[self.order.index(record)]) for record in self.records]

    def _result(self, filling: _Filling) -> Completed:
        record = filling.record
        corrected = filling.filled + filling.for_dropout + filling.for_gaps
        chance = np.where(record.recorded, filling.staying * filling.attending, 1.0)
        return Completed(record.to_intervals(filling.filled), record.to_intervals(corrected), chance.min(axis=1))

    def _fill_next(self, own: _Filling, fillings: list[_Filling]) -> None:
        record, entry = own.record, own.done
        value, due = record.values[:, entry], record.due[:, entry]
        if not record.blank[:, entry].any():
            own.done += 1
            return
        recorded, reporting = ~np.isnan(value), own.reporting[:, entry]
        earlier = [column for each in fillings for column in each.so_far(each.filled)]
        known = earlier + [fate[:, 0] for fate in self._fate(record, [entry])]
        baseline = ~self.predictors.covariates_equal_to(value)
        predicted, slopes = self._regress(value, recorded, known, baseline)

        filled, weight = np.where(recorded, value, predicted), 1 / np.maximum(own.staying[:, entry], self.floor)
        if (gap := reporting & ~recorded).any():
            returns = own.reporting[:, entry + 1]  # those who could have had a gap here
            outcomes = [each for each in fillings if each.record is not self.levelled]
            later = [column for each in outcomes for column in self._later(each, skip=each is own)]
            # With too few who returned, all who were recorded must stand in for them.
            like_them = recorded & returns if (recorded & returns)[self.train].sum() >= 10 else recorded
            between, _ = self._regress(value, like_them, known + later, baseline)
            filled = np.where(gap, between, filled)
            also_for_gaps = 1 / np.maximum(own.staying[:, entry] * own.attending[:, entry], self.floor) - weight
            standing_for = self._shared_out(gap * weight, recorded, also_for_gaps)
            own.for_gaps[:, entry] = np.where(recorded, standing_for * (value - between), 0.0)

        surprise = np.where(reporting, filled - predicted, 0.0)
        carried = [
            self._share_also_gone(each, own) * column for each in fillings for column in each.so_far(each.for_dropout)
        ]
        passed_on = sum(slopes[:, k] * column for k, column in enumerate(carried))
        standing_for = self._shared_out(due & ~reporting, reporting, weight - 1)
        own.for_dropout[:, entry] = due * (standing_for * surprise + passed_on)
        own.filled[:, entry] = np.where(due, filled, np.nan)
        own.done += 1

    def _shared_out(self, absent: Array, present: Array, odds: Array) -> Array:
        """How many of their arm's `absent` patients each `present` one stands for. All have shape (patients,).

        The absent are shared out in proportion to the `odds` of being absent. Nobody stands for over a tenth of
        them: any excess is spread evenly. The held-out patients take their shares too, which reads none of their
        values. Otherwise one who was unlike all those fitted would be scaled up without limit.
        """
        arm, counts = self.predictors.arm, self.predictors.weight

        def in_arm(values: Array) -> Array:
            return np.bincount(arm, counts * values)[arm]

        def share(claims: Array) -> Array:
            return claims / np.where((total := in_arm(claims)) > 0, total, np.inf)

        wanted = in_arm(absent)
        capped = wanted * np.minimum(share(present * odds), 1 / FEWEST_STANDING_IN)
        return capped + (wanted - in_arm(capped)) * share(1.0 * present)

    def _regress(self, value: Array, among: Array, further: list[Array], baseline: Array) -> tuple[Array, Array]:
        rows = self.train[among[self.train]]
        return Regression(self.predictors, rows, further, baseline).fitted(value)

    def _share_also_gone(self, earlier: _Filling, own: _Filling) -> float:
        """Of those who dropped out of an earlier entry, the share whose present entry must be predicted from it."""
        gone = (earlier.left_by(max(earlier.done - 1, 0)) & own.record.due[:, own.done])[self.train]
        return float(own.left_by(own.done)[self.train][gone].mean()) if gone.any() else 0.0

    def _later(self, filling: _Filling, skip: bool) -> list[Array]:
        """The next entry and the mean of all that are yet to be filled, each against its own average."""
        values = filling.record.values[:, filling.done + skip :]
        if not values.shape[1]:
            return []
        deviations = standardised(values, *centre_and_scale(values[self.train]))
        count = np.maximum((~np.isnan(values)).sum(axis=1), 1)
        return [deviations[:, 0], deviations.sum(axis=1) / count][: values.shape[1]]

    def _fate(self, record: Record, entries: Sequence[int]) -> list[Array]:
        """What follow-up says of the entries: the years lived towards each; death by it, by the next, or ever."""
        if np.isinf(self.time).all():
            return []
        ends, chosen = np.concatenate([record.times, record.times[-1:]]), np.array(entries)
        time, died = self.time[:, None], self.died[:, None]
        fates = [np.minimum(time, ends[chosen]), died & (time <= ends[chosen]), died & (time <= ends[chosen + 1])]
        fates += [np.tile(ever, len(chosen)) for ever in (died, died * time)]
        return [1.0 * fate for fate in fates]

    def _chances(self, record: Record) -> tuple[Array, Array]:
        """The chances of staying to each entry and of attending it, shape (patients, entries)."""
        recorded, reporting, after_baseline = record.recorded, record.reporting, record.times > 0
        # Dropout begins just after a recorded entry, or after baseline.
        before = np.pad((recorded | ~after_baseline)[:, :-1], ((0, 0), (1, 0)), constant_values=True)
        leaving = self._chance(record, ~reporting, record.due & before & after_baseline)
        returns = np.pad(reporting[:, 1:], ((0, 0), (0, 1)))
        missing = self._chance(record, ~recorded, returns & after_baseline)
        return np.cumprod(1 - leaving, axis=1), 1 - missing

    def _chance(self, record: Record, hit: Array, at_risk: Array) -> Array:
        """The chance of `hit`, from the entry, the arm, baseline and history; 0 where not `at_risk`."""
        predictors, entries = self.predictors, len(record.times)
        rate = (hit & at_risk)[self.train].sum() / max(at_risk[self.train].sum(), 1)
        if rate < _TOO_RARE_TO_MODEL:
            return rate * at_risk
        # A blank in a patient's last entry always counts as dropout, so that entry has odds of its own.
        final = record.due & ~np.pad(record.due[:, 1:], ((0, 0), (0, 1)))
        terms = np.column_stack(
            [np.ones(2 * entries), np.repeat([0.0, 1.0], entries), np.tile(np.eye(entries), (2, 1))]
        )
        x = np.hstack([predictors.codes, predictors.with_own_arm])
        groups = np.concatenate([np.full(predictors.arms - 1, LIGHT), predictors.groups_with_arm])
        cells = np.hstack([at_risk & ~final, at_risk & final])
        both = cell_chance(x, groups, np.tile(hit, 2), cells, terms, self.train, predictors.weight, screen=True)
        chance = at_risk * np.where(final, both[:, entries:], both[:, :entries])

        ahead = self.order[: self.order.index(record)]
        behind = [each for each in self.order if each not in ahead]
        just_before = np.minimum(record.times, MAX_HORIZON) - 2 * SAME_TIME
        past = history(ahead, record.times) + history([*behind, self.levelled], just_before)
        return given_history(chance, hit, at_risk, past + self._fate(record, range(entries)), predictors, self.train)
