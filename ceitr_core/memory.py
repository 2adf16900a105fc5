"""When memory is freed, and when it goes back to the system. Only Linux's allocator takes advice on that."""

import ctypes
import gc
import sys
from functools import cache

MANY_PATIENTS, MANY_ROWS = 20_000, 500_000  # beyond these, memory matters more than the time that freeing it takes
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # from glibc's malloc.h


def keep_memory() -> None:
    """For a small cohort, handing arrays back and asking for them again takes a twentieth of the time."""
    _set_megabytes({_TRIM_THRESHOLD: 128, _TOP_PAD: 16, _MMAP_THRESHOLD: 16})


def release_memory() -> None:
    """For a large one, now and from now on. What one thread frees is otherwise of no use to another."""
    gc.collect()
    if libc := _set_megabytes({_TRIM_THRESHOLD: 32, _TOP_PAD: 1, _MMAP_THRESHOLD: 4}):
        libc.malloc_trim(0)


@cache
def freeze_libraries() -> None:
    """Spare what is loaded so far from the search for garbage, which Streamlit makes after every click.

    It acts once, so it must be called before any patients are read.
    """
    gc.freeze()


def _set_megabytes(limits: dict[int, int]) -> ctypes.CDLL | None:
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        return None
    for name, megabytes in limits.items():
        libc.mallopt(name, megabytes * 2**20)
    return libc
