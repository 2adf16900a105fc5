"""Running replicates, timing, and printing tables."""

import time

import joblib
import numpy as np
import pandas as pd


def replicated(work, names, replicates):
    """`work(name, index)` returns rows; this runs it on every core."""
    tasks = (joblib.delayed(work)(name, index) for name in names for index in range(replicates))
    return pd.DataFrame([row for rows in joblib.Parallel(-1)(tasks) for row in rows])


def covers(interval, truth):
    return interval.low - 1e-6 <= truth <= interval.high + 1e-6


def seconds(work, repeats=3):
    """The median time of `work`."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def show(table, digits=1):
    """Print as Markdown."""
    table = table.reset_index().map(lambda cell: f"{cell:,.{digits}f}" if isinstance(cell, float) else cell)
    for row in [table.columns, ["---"] * table.shape[1], *table.to_numpy()]:
        print("|", " | ".join(str(cell).replace("nan", "–") for cell in row), "|")
    print(flush=True)
