"""Has glibc give freed memory back. With another C library these do nothing."""

import ctypes
from collections.abc import Mapping

_LIBC = ctypes.CDLL(None)
_M_ARENA_MAX = -8


def uncached(environment: Mapping[str, str]) -> dict[str, str]:
    """For a new process. A thread's cache of small freed blocks pins pages all over the heap."""
    tunables = ["glibc.malloc.tcache_count=0", environment.get("GLIBC_TUNABLES")]
    return {**environment, "GLIBC_TUNABLES": ":".join(filter(None, tunables))}


def share_among_threads() -> None:
    """Each thread started from now on would otherwise have a heap of its own, whose top `trim` leaves."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def trim() -> None:
    """Freed pages are kept unless this is called, and a heap with holes in it would go on growing."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(ctypes.c_size_t(0))
