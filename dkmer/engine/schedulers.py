"""Choose where a job runs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from dkmer.engine.options import RunOptions, check_options
from dkmer.engine.runner import Runner
from dkmer.engine.threads import ThreadRunner
from dkmer.errors import DkmerError


@contextmanager
def running(options: RunOptions) -> Iterator[Runner]:
    """The runner that the options ask for: by default the active Client, or else threads."""
    check_options(options)
    scheduler = options.get("scheduler")
    runner: Runner
    if scheduler != "threads" and (scheduler or options.get("scheduler_file") or _has_client()):
        from dkmer.engine.dask_cluster import ClusterRunner

        runner = ClusterRunner(options)
    else:
        runner = ThreadRunner(options)
    try:
        yield runner
    except MemoryError as error:
        raise DkmerError("out of memory; set --memory to what this job may use") from error
    finally:
        runner.close()


def _has_client() -> bool:
    if "distributed" not in sys.modules:
        return False
    try:
        return sys.modules["distributed"].default_client() is not None
    except ValueError:
        return False
