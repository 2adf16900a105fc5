"""Threads and seeds, arranged so that results never depend on the number of threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from enum import IntEnum
from functools import cache
from typing import TypeVar

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from ceitr_core.common import Progress, silent

_FEWEST_CELLS = 100_000

ANY_SEED = 0
"""Stands in for the seed in the posterior's draws and the guided method's final forest. Otherwise the seed would move
the forest's weight, and so the criteria, and a user could shop for the ones that they liked."""

Item = TypeVar("Item")
Result = TypeVar("Result")


class Stream(IntEnum):
    """Independent uses of one seed."""

    FOLDS = 0
    RULE = 1
    BOOTSTRAP = 2
    REFITS = 3
    IMPORTANCE = 4
    BUDGET = 6
    IMPUTATIONS = 7
    HALVES = 8
    POSTERIOR = 9
    FITS = 10
    TARGET = 11
    CRITERIA = 12
    INPUTS = 13


def generator(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, stream, index])


def thread_count(jobs: int | None) -> int:
    """None means every core; negative numbers count back from there, as in joblib."""
    jobs = -1 if jobs is None else jobs
    return jobs if jobs > 0 else max(1, joblib.cpu_count() + 1 + jobs)


def suits_threads(cells: int) -> bool:
    """Of work in NumPy on arrays of this size. On small ones, threads lose more time waiting for each other."""
    return cells >= _FEWEST_CELLS


@cache
def limit_library_threads() -> None:
    """Keep BLAS to one thread: on top of ours, its own would only fight for the cores.

    The limit is the whole process's, so each entry point sets it and nothing lifts it.
    """
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own

    threadpool_limits(1, "blas")


def map_threads(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    jobs: int | None,
    progress: Progress = silent,
    step: str = "",
) -> list[Result]:
    """Apply `work` to each item, in order. An exception from `progress` drops the items not yet begun.

    The caller is one of the threads. Memory that it has freed, as after reading a large file, is of no use to another.
    """
    progress(0.0, step)
    helpers, own = thread_count(jobs) - 1, {}
    pool = ThreadPoolExecutor(max(helpers, 1))
    try:
        futures: list[Future[Result]] = [pool.submit(work, item) if helpers else Future() for item in items]
        for place, future in enumerate(futures):
            if future.cancel():  # no helper has begun it
                own[place] = work(items[place])
                progress((place + 1) / len(items), step)
        results = [own[place] if place in own else future.result() for place, future in enumerate(futures)]
    finally:
        pool.shutdown(cancel_futures=True)
    progress(1.0, step)
    return results


@contextmanager
def meanwhile(work: Callable[[], object], jobs: int | None) -> Iterator[None]:
    """Start early, if a thread is free, on `work` whose result is cached. Whoever needs it later meets any error."""
    with ThreadPoolExecutor(1) as pool:
        if thread_count(jobs) > 1:
            pool.submit(work)
        yield
