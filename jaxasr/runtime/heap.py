"""Keeps glibc's heap small. With another C library, these functions do nothing."""

import contextlib
import ctypes
import os
import sys

_M_ARENA_MAX, _CORES_PER_HEAP = -8, 2  # the first is from malloc.h


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            getattr(ctypes.CDLL(None), name)(*arguments)


def share_among_threads(cores: int) -> None:
    """glibc gives each thread a heap, in which each of XLA's would keep its largest buffers."""
    if "MALLOC_ARENA_MAX" not in os.environ:
        _call("mallopt", _M_ARENA_MAX, -(-cores // _CORES_PER_HEAP))


def release() -> None:
    """Returns the free pages in the middle of the heap to the system, which glibc does only at its end."""
    _call("malloc_trim", 0)
