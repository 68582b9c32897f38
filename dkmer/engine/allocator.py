"""Have glibc keep the memory that a task frees, for the next task to use."""

import contextlib
import ctypes
import functools
import os

# These are the numbers of glibc's settings.
_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3


@functools.cache
def reuse_memory() -> None:
    """Call this only in a process that is there to run dkmer, since it holds for all of it.

    Touching new memory takes longer than most kernels. glibc at first maps every large array anew,
    and gives freed memory straight back. Dask starts workers with a setting that keeps it so.
    """
    with contextlib.suppress(OSError, AttributeError):
        libc = ctypes.CDLL("libc.so.6")
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 64 << 20)
        libc.mallopt(_M_TOP_PAD, 16 << 20)


def release_memory_above(most: int) -> None:
    """Give freed memory back to the system, if the process has more than so many bytes in all.

    Each thread keeps what it has freed, which the next stage's arrays may not fit.
    """
    with contextlib.suppress(OSError, AttributeError), open("/proc/self/statm") as pages:
        if int(pages.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") > most:
            ctypes.CDLL("libc.so.6").malloc_trim(0)
