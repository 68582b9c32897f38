"""The cores and the memory that this process may use, or within a Dask task that task's share."""

import contextlib
import os
import resource
import sys
from pathlib import Path
from typing import Any

INTERPRETER_BYTES = 200_000_000  # Python, its libraries and the compiled kernels

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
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
    from dask.system import cpu_count

    if surrounding_worker():
        return 1
    return min(cpu_count(), _granted_cores() or sys.maxsize)


def allowed_memory() -> int:
    """The machine's memory, or the least of the limits that are set on this process."""
    import psutil

    limits = [psutil.virtual_memory().total, *_cgroup_limits(), *_slurm_limits(), *_ulimits()]
    memory = int(min(limits))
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


def _cgroup_limits() -> list[int]:
    """The limits of this process's control group and of those above it, in version 2 or 1."""
    paths: list[Path] = []
    with contextlib.suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                for level in (Path(group), *Path(group).parents):
                    folder = _CGROUPS / controllers / level.relative_to("/")
                    paths += [folder / name for name in _CGROUP_LIMITS]
    limits = []
    for path in paths:
        with contextlib.suppress(OSError, ValueError):  # The file is absent, or says "max".
            limits.append(int(path.read_text()))
    return limits


def _ulimits() -> list[int]:
    """What `ulimit -m`, `-v` and `-d` leave. The last two count untouched memory too."""
    import psutil

    limits = []
    for kind in (resource.RLIMIT_RSS, resource.RLIMIT_AS, resource.RLIMIT_DATA):
        limit, _ = resource.getrlimit(kind)
        if limit == resource.RLIM_INFINITY:
            continue
        if kind != resource.RLIMIT_RSS:
            usage = psutil.Process().memory_info()
            reserved = usage.vms if kind == resource.RLIMIT_AS else getattr(usage, "data", 0)
            limit -= max(reserved - usage.rss, 0) + _THREAD_ADDRESSES * (allowed_cores() + 2)
        limits.append(max(limit, INTERPRETER_BYTES))
    return limits
