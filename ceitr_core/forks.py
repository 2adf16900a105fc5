"""Using several cores for work on small arrays, which holds Python's lock and so gains nothing from threads.

A fork is a copy of the process, with all that it has loaded. It is safe only on Linux and while no other thread of
Python's is at work, so only `ceitr analyze` allows it.
"""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from ceitr_core.common import Progress, silent
from ceitr_core.parallel import thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_PROCESSES = 4  # each takes some hundredths of a second to start, and the work takes about one
_allowed = threading.Event()


def allow_forks() -> None:
    if sys.platform == "linux" and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # a scheduler may leave it ignored, and then waiting would fail
        _allowed.set()


def process_count(jobs: int | None) -> int:
    """With this one."""
    return min(thread_count(jobs), _MOST_PROCESSES) if _allowed.is_set() and threading.active_count() == 1 else 1


def map_forks(
    work: Callable[[Item], Result], items: Sequence[Item], jobs: int | None, progress: Progress = silent, step: str = ""
) -> list[Result]:
    """Apply `work` to each item, here or in a fork. Nothing comes back from a fork but its pickled results.

    If a fork fails for any reason, its items are done here, so that errors are raised as they would be without it.
    """
    count, found = max(min(process_count(jobs), len(items)), 1), {}
    own, *others = (range(first, len(items), count) for first in range(count))

    def done(places: range) -> dict[int, Result]:
        return {place: work(items[place]) for place in places}

    progress(0.0, step)
    with ExitStack() as stack:
        forks = [stack.enter_context(_forked(done, places)) for places in others]
        for number, place in enumerate(own, 1):
            found[place] = work(items[place])
            progress(number / len(own), step)
        for places, wait in zip(others, forks, strict=True):
            found |= wait() or done(places)
    return [found[place] for place in range(len(items))]


@contextmanager
def _forked(work: Callable[[Item], Result], item: Item) -> Iterator[Callable[[], Result | None]]:
    """Gives a function that waits for the result, which is None if the fork failed. No fork outlives the block."""
    from ceitr_core.compiling import before_compiling  # numba is slow to load, and help should not wait for it

    reading, writing = os.pipe()
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # the libraries' threads are idle
            child = os.fork()
    except OSError:
        child = None
    if child == 0:
        try:
            os.close(reading)
            _allowed.clear()
            before_compiling(lambda: os._exit(0))  # two processes that save one kernel could spoil numba's index
            with os.fdopen(writing, "wb") as back:
                back.write(pickle.dumps(work(item), pickle.HIGHEST_PROTOCOL))
        finally:
            os._exit(0)
    os.close(writing)

    def wait() -> Result | None:
        try:
            return pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            return None

    try:
        with os.fdopen(reading, "rb") as pipe:
            yield wait
    finally:
        if child:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
