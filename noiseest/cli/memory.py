"""The allocator's settings, for processes that are ours alone."""

import sys
from contextlib import suppress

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
