"""The settings of the allocator and of the garbage collector, for processes that are ours alone."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# glibc's names for the size from which memory is mapped apart, and for how much freed memory it keeps.
M_MMAP_THRESHOLD, M_TRIM_THRESHOLD = -3, -1


def keep_freed_memory() -> None:
    """Reuse freed arrays. By default glibc hands each back to the kernel, which must then clear its pages again."""
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError, OSError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(M_MMAP_THRESHOLD, 2**23)
            mallopt(M_TRIM_THRESHOLD, 2**25)


@contextmanager
def importing() -> Iterator[None]:
    """Keep the garbage collector off the many objects that imports make, now and later. None of them is garbage."""
    was_enabled, modules = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
        if was_enabled:
            gc.enable()
