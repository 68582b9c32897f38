"""The cores and the memory that this process may use, or within a Dask task that task's share."""

import contextlib
import math
import os
import resource
import sys
from pathlib import Path
from typing import Any

INTERPRETER_BYTES = 200_000_000  # Python, its libraries and the compiled kernels

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
# Slurm, Grid Engine and PBS say in these how many cores a job has on this machine.
_CORE_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS")
# Each thread reserves addresses for its stack and for its own heap, and touches few of them.
_THREAD_ADDRESSES = 80 << 20


def surrounding_worker() -> Any:
    """The Dask worker whose task has made this call, or None."""
    try:
        return sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return None


def allowed_cores() -> int:
    """The cores that this process may run on, or the least of the limits that are set on it."""
    if surrounding_worker():
        return 1
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min(cores, _granted_cores() or cores, *_cgroup_cores())


def allowed_memory() -> int:
    """The machine's memory, or the least of the limits that are set on this process."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    memory = min([total, *_cgroup_limits(), *_slurm_limits(), *_ulimits()])
    if worker := surrounding_worker():
        memory = min(memory, worker.memory_manager.memory_limit or memory)
        return INTERPRETER_BYTES + (memory - INTERPRETER_BYTES) // int(worker.state.nthreads)
    return memory


def _number_in(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _granted_cores() -> int:
    return next(filter(None, map(_number_in, _CORE_VARIABLES)), 0)


def _slurm_limits() -> list[int]:
    """Slurm gives mebibytes, and 0 for all of a machine's."""
    for_cores = _number_in("SLURM_MEM_PER_CPU") * max(_granted_cores(), 1)
    return [size << 20 for size in (_number_in("SLURM_MEM_PER_NODE"), for_cores) if size]


def _cgroup_folders(controller: str) -> list[Path]:
    """The folders of this process's control group and of those above it, in version 2 or 1."""
    folders = []
    with contextlib.suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                for level in (Path(group), *Path(group).parents):
                    folders.append(_CGROUPS / controllers / level.relative_to("/"))
    return folders


def _cgroup_limits() -> list[int]:
    limits = []
    for folder in _cgroup_folders("memory"):
        for name in _CGROUP_LIMITS:
            with contextlib.suppress(OSError, ValueError):  # The file is absent, or says "max".
                limits.append(int((folder / name).read_text()))
    return limits


def _cgroup_cores() -> list[int]:
    """A group may run for a quota of time in each period. With no limit, that is "max" or -1."""
    limits = []
    for folder in _cgroup_folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    limits.append(math.ceil(quota / period))
    return limits


def _ulimits() -> list[int]:
    """What `ulimit -m`, `-v` and `-d` leave. The last two count untouched memory too."""
    limits = []
    for kind in (resource.RLIMIT_RSS, resource.RLIMIT_AS, resource.RLIMIT_DATA):
        limit, _ = resource.getrlimit(kind)
        if limit == resource.RLIM_INFINITY:
            continue
        if kind != resource.RLIMIT_RSS:
            import psutil

            usage = psutil.Process().memory_info()
            reserved = usage.vms if kind == resource.RLIMIT_AS else getattr(usage, "data", 0)
            limit -= max(reserved - usage.rss, 0) + _THREAD_ADDRESSES * (allowed_cores() + 2)
        limits.append(max(limit, INTERPRETER_BYTES))
    return limits
