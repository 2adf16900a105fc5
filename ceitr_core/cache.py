"""Keeping slow results for the next caller."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import cachetools

Part = TypeVar("Part")


class Cache:
    """A bounded store that threads can share. Two may compute the same part at once; neither waits."""

    def __init__(self, size: int) -> None:
        self._parts: cachetools.LRUCache[Hashable, Any] = cachetools.LRUCache(size)
        self._lock = threading.Lock()

    @property
    def latest(self) -> tuple[Any, Any] | None:
        """The key and the part that were stored last."""
        with self._lock:  # reading it must not count as a use, which would put off its eviction
            return next(((key, cachetools.Cache.__getitem__(self._parts, key)) for key in list(self._parts)[-1:]), None)

    def get(self, key: Hashable, compute: Callable[[], Part]) -> Part:
        with self._lock:
            if key in self._parts:
                return self._parts[key]
        part = compute()
        with self._lock:
            return self._parts.setdefault(key, part)

    def clear(self) -> None:
        """Parts refer to their store, so without this they would wait for the garbage collector."""
        with self._lock:
            self._parts.clear()


@dataclass(frozen=True)
class Kept:
    """One stage's results, by name. `key` holds all that the stage depends on, so a name need hold only the rest.

    The stages of one set of scores share a `store`, so that one bound holds for them all.
    """

    store: Cache
    key: tuple[Hashable, ...] = ()

    def __call__(self, name: Hashable, compute: Callable[[], Part]) -> Part:
        return self.store.get((self.key, name), compute)

    def under(self, *inputs: Hashable) -> "Kept":
        """The results of a later stage, which depends on this one and on these `inputs`."""
        return Kept(self.store, (*self.key, inputs))
