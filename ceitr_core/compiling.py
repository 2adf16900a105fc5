"""How the numerical kernels are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "Compiling for this computer. This happens once, and takes up to a minute."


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


def before_compiling(act: Callable[[], object]) -> None:
    """From now on, `act` whenever a kernel is found neither in memory nor on disk."""

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            act()

        def on_end(self, _: event.Event) -> None: ...

    event.register("numba:compile", Listener())
