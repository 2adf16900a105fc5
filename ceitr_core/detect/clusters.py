"""Telling from the data that whole clusters were given their arm: at once, or in turn as in a stepped wedge."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.sampling import period_numbers
from ceitr_core.columns.patients import Patients
from ceitr_core.common import Answer, Array, InputError, Notice, doubt
from ceitr_core.detect.gives_outcome import outcomes_of
from ceitr_core.files import limits

_MOST_COLUMNS = 100
_BY_CHANCE = -14.0  # the log probability, under which patients were not given their arms singly
_MATERIAL_DESIGN_EFFECT = 1.5


class Groupings:
    """The columns, among `columns`, that could be clusters: each has at least four groups of several patients."""

    def __init__(self, patients: Patients, treatment: str, columns: Sequence[str]) -> None:
        self.patients, self.columns = patients, columns[:_MOST_COLUMNS]
        self.arm = self._codes(treatment)

    def _codes(self, column: str) -> Array:
        with suppress(InputError):  # it changes within a patient
            return self.patients.labels(column)[0]
        return np.full(len(self.patients), np.nan)

    def _grouped(self, column: str) -> pd.DataFrame | None:
        table = self.patients.rows(column).table
        if not 4 <= len(table.text(column)[1]) <= min(len(self.patients) / 2, 2000):
            return None
        frame = pd.DataFrame({"group": self._codes(column), "arm": self.arm}).dropna(subset="arm")
        return frame if len(frame) and frame["group"].notna().all() else None

    def decides_arm(self, column: str) -> bool:
        """Whether the arm never changes within the column's groups, of which every arm has a few."""
        frame = self._grouped(column)
        if frame is None or len(frame.drop_duplicates()) > frame["group"].nunique():
            return False
        groups = frame.groupby("arm")["group"].nunique()
        log_chance = (len(frame) - groups.sum()) * np.log(frame["arm"].value_counts(normalize=True).max())
        return bool(groups.min() >= limits.MIN_CLUSTERS and log_chance < _BY_CHANCE)

    def stepped_wedge(self, clusters: Sequence[str]) -> tuple[str, str] | None:
        """A cluster and a period such that each cluster changes arm once at most, and not all at the same time."""
        if len(np.unique(self.arm[~np.isnan(self.arm)])) != 2:
            return None
        periods = {column: period for column in self.columns if self._goes_with_arm(period := self._period(column))}
        for cluster in clusters[:_MOST_COLUMNS] if periods else ():
            if (frame := self._grouped(cluster)) is None:
                continue
            for column, period in periods.items():
                if column != cluster and _changes_once(frame, period[frame.index]):
                    return cluster, column
        return None

    def _goes_with_arm(self, period: Array) -> bool:
        """Clusters cross over in one direction, so one arm must come later on the whole."""
        known = ~np.isnan(self.arm)
        return bool(np.ptp(period[known]) > 0 and abs(np.corrcoef(period[known], self.arm[known])[0, 1]) > 0.15)

    def _period(self, column: str) -> Array:
        with suppress(InputError):
            return period_numbers(self.patients, column)
        return np.full(len(self.patients), np.nan)


def _changes_once(frame: pd.DataFrame, period: Array) -> bool:
    group, later = frame["group"].to_numpy(int), (frame["arm"] == frame["arm"].max()).to_numpy()
    for sign in (1, -1):  # either arm may be the first
        last_before, first_after = np.full(group.max() + 1, -np.inf), np.full(group.max() + 1, np.inf)
        np.maximum.at(last_before, group[~later], sign * period[~later])
        np.minimum.at(first_after, group[later], sign * period[later])
        changes = np.isfinite(last_before) & np.isfinite(first_after)
        in_turn = last_before.max() >= first_after.min()
        if (
            (last_before < first_after).all()
            and in_turn
            and changes.sum() >= 3
            and changes[group].sum() > 5 * changes.sum()
        ):
            return True
    return False


def probable_cluster(cohort: Cohort, column: str, group: Array) -> Notice:
    """Ask about a column that decides the arm, if ignoring it would make the intervals clearly too narrow.

    `group` is by position in the file. The design effect is about the F ratio of an outcome between and within groups.
    """
    for outcome in outcomes_of(cohort).values():
        frame = pd.DataFrame({"y": outcome, "arm": cohort.arm, "group": group[cohort.file_position]}).dropna()
        of_group, of_arm = (frame.groupby(by)["y"].transform("mean") for by in ("group", "arm"))
        groups = frame["group"].nunique()
        between = ((of_group - of_arm) ** 2).sum() / max(groups - cohort.arm_count, 1)
        within = ((frame["y"] - of_group) ** 2).sum() / max(len(frame) - groups, 1)
        if between > _MATERIAL_DESIGN_EFFECT * within + 1e-12 * (frame["y"] ** 2).mean():
            return doubt(
                "cluster_unnamed",
                f"The arm never changes within a value of '{column}', and patients who share one have similar "
                f"outcomes. Was each '{column}' given its arm as a whole? If so, name it with --cluster, or the "
                "intervals will be too narrow. If not, use --cluster ''.",
                Answer(f"{column} is the cluster", cluster=column),
                Answer("There are no clusters", cluster=""),
            )
    message = (
        f"The arm never changes within a value of '{column}', but its groups are alike in their outcomes, so they "
        "were not taken as clusters. If they are, name it with --cluster."
    )
    return Notice("probable_cluster", message)
