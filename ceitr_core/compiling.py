"""How the numerical kernels are compiled."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile on first use, without the GIL, and keep the result on disk if any cache folder is writable.

    Never `parallel=True`: numba's threading layer can abort when two browser tabs call it at once.
    """

    def decorate(function: Function) -> Function:
        try:
            return njit(nogil=True, cache=True, **options)(function)
        except RuntimeError:
            return njit(nogil=True, **options)(function)

    return decorate


def is_compiled(function: Any) -> bool:
    """Whether a kernel is in memory or on disk, so that its next call will be quick."""
    folder = function.stats.cache_path
    return bool(function.signatures or (folder and any(Path(folder).glob(f"*.{function.__name__}-*.nbi"))))


def exit_before_compiling() -> None:
    """For a fork. Two processes that save one kernel at the same moment could spoil numba's index of it."""

    class Exit(event.Listener):
        def on_start(self, _: event.Event) -> None:
            os._exit(0)

        on_end = on_start

    event.register("numba:compile", Exit())
