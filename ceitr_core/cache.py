"""Keeping slow results for the next caller."""

import threading
from collections.abc import Callable, Hashable, Sequence
from itertools import chain
from typing import Any, TypeVar

import cachetools

from ceitr_core.forks import map_forks, process_count

Part = TypeVar("Part")


class Cache:
    """A bounded store that threads can share. Two may compute the same part at once; neither waits."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._parts: cachetools.LRUCache[Hashable, Any] = cachetools.LRUCache(size)
        self._lock = threading.Lock()

    @property
    def latest(self) -> tuple[Any, Any] | None:
        """The key and the part that were stored last."""
        return next(reversed(self._stored()), None)

    def _stored(self) -> list[tuple[Hashable, Any]]:
        """In the order of storing. Reading them here does not count as a use, which would put off their eviction."""
        with self._lock:
            return [(key, cachetools.Cache.__getitem__(self._parts, key)) for key in self._parts]

    def get(self, key: Hashable, compute: Callable[[], Part]) -> Part:
        with self._lock:
            if key in self._parts:
                return self._parts[key]
        part = compute()
        with self._lock:
            return self._parts.setdefault(key, part)

    def fill(self, tasks: Sequence[Callable[[], object]], jobs: int | None) -> None:
        """Run tasks ahead of need, if forks can share them. The first always runs in this process.

        A task returns a part that it has kept here, or a list of them. No other part comes back from a fork.
        """

        def kept_by(task: Callable[[], object]) -> list[tuple[Hashable, object]]:
            made = task()
            wanted = {id(part) for part in (made if isinstance(made, list) else [made])}
            return [(key, part) for key, part in self._stored() if id(part) in wanted]

        if process_count(jobs) > 1:
            for key, part in chain(*map_forks(kept_by, tasks, jobs)):
                self._parts.setdefault(key, part)

    def clear(self) -> None:
        """Parts refer to their store, so without this they would wait for the garbage collector."""
        with self._lock:
            self._parts.clear()
