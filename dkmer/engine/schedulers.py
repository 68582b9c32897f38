"""Choose where a job runs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from dkmer.engine.options import check_options, parse_size
from dkmer.engine.resources import INTERPRETER_BYTES, surrounding_worker
from dkmer.engine.runner import Runner, result_room
from dkmer.engine.threads import ThreadRunner
from dkmer.errors import DkmerError
from dkmer.options import RunOptions


@contextmanager
def running(options: RunOptions) -> Iterator[Runner]:
    """The runner that the options ask for: by default the active Client, or else threads."""
    check_options(options)
    runner: Runner
    if _is_on_cluster(options):
        from dkmer.engine.distributed.runner import ClusterRunner

        runner = ClusterRunner(options)
    else:
        runner = ThreadRunner(options)
    try:
        yield runner
    except MemoryError as error:
        raise DkmerError("out of memory; set --memory to what this job may use") from error
    finally:
        runner.close()


def room_for_result(options: RunOptions) -> int:
    """The `result_room` of the runner that the options ask for, without starting that."""
    check_options(options)
    memory = None if _is_on_cluster(options) else parse_size(options.get("memory"), "memory")
    return result_room(memory if memory and memory > INTERPRETER_BYTES else None)


def _is_on_cluster(options: RunOptions) -> bool:
    scheduler = options.get("scheduler")
    return scheduler != "threads" and bool(
        scheduler or options.get("scheduler_file") or _has_client()
    )


def _has_client() -> bool:
    """A task is one piece of its client's work, so the call that it makes stays on its worker."""
    if "distributed" not in sys.modules or surrounding_worker():
        return False
    try:
        return sys.modules["distributed"].default_client() is not None
    except ValueError:
        return False
