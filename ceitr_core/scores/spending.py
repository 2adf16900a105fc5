"""When the money in one total per patient was spent: `up-front + yearly × time + terminal × died`."""

import numpy as np

from ceitr_core.common import Array

STEADY = np.array([0.0, 1.0, 0.0])
"""The line of an amount that accrues evenly while the patient is alive."""

_TIE_BREAK = 1e-3  # if follow-up never varies, the data cannot tell up-front from yearly; this prefers yearly


def spending_line(total: Array, time: Array, died: Array, weight: Array) -> Array:
    """The up-front, yearly and terminal cost of one arm, by least squares with no negative term.

    Args:
        total: Each patient's cost over their own follow-up; NaN if blank.
        time, died: That follow-up in years, and whether it ended in death.
    """
    known = ~np.isnan(total)
    if not known.any():
        return STEADY
    root = np.sqrt(weight[known])
    terms = np.column_stack([np.ones(len(time)), time, died])[known] * root[:, None]
    rows = np.vstack([terms, _TIE_BREAK * np.diag(1 - STEADY)])
    from scipy.optimize import nnls  # slow to import, and only totals need it

    line = nnls(rows, np.concatenate([total[known] * root, np.zeros(3)]))[0]
    return line if line.any() else STEADY


def spending_lines(total: Array, time: Array, died: Array, arm: Array, weight: Array) -> Array:
    """A `spending_line` for each arm, shape (arms, 3)."""
    members = (arm == value for value in range(arm.max() + 1))
    return np.array([spending_line(total[rows], time[rows], died[rows], weight[rows]) for rows in members])


def shares(lines: Array, time: Array, died: Array, years: Array, at_death: Array) -> Array:
    """The discounted share of each patient's total that falls in each interval, shape (patients, intervals).

    Args:
        lines: Each patient's line, shape (patients, 3).
        time, died: All of the follow-up that the total covers, which may pass the horizon.
        years: The discounted years lived in each interval.
        at_death: The discount factor in the interval of death, and 0 in the others.
    """
    up_front, yearly, terminal = lines.T
    whole = up_front + yearly * time + terminal * died
    spent = yearly[:, None] * years + terminal[:, None] * at_death
    # Where the line expects nothing of a patient, whatever they cost is placed at the start.
    spent[:, 0] += np.where(whole > 0, up_front, 1.0)
    return spent / np.where(whole > 0, whole, 1.0)[:, None]
