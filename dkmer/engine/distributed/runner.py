"""The runner for a cluster."""

import contextlib
import io
import os
from collections.abc import Iterable
from typing import Any

import cloudpickle
import distributed
from distributed.comm import get_address_host

from dkmer.engine.distributed import tasks
from dkmer.engine.distributed.connection import connect, reporting
from dkmer.engine.distributed.stage import Stage
from dkmer.engine.distributed.workers import Worker, Workers
from dkmer.engine.resources import INTERPRETER_BYTES, surrounding_worker
from dkmer.engine.runner import SMALLEST_TASK_BYTES, Item, Result, Runner, Work
from dkmer.engine.worker_faults import WorkerError
from dkmer.options import RunOptions
from dkmer.store.arrays import ZarrArray
from dkmer.store.draft import Draft
from dkmer.store.scratch import Scratch

_CLOSE_SECONDS = 2
_UNKNOWN_MEMORY = 4_000_000_000  # A worker without a limit is taken to have this many bytes.
_PAUSING_SHARE = 0.8  # Dask pauses a worker that uses this share of its limit.
_LEAST_TASK_BYTES = SMALLEST_TASK_BYTES // 4
_MOST_FOLDERS = 20  # Every worker tries one path from each of up to this many folders.


class ClusterRunner(Runner):
    """Runs tasks on the scheduler that the options name, or else on the active Client."""

    is_remote = True

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        address, file = options.get("scheduler"), options.get("scheduler_file")
        self._visible = set[str]()
        with contextlib.ExitStack() as ending, reporting():
            if isinstance(address, distributed.Client):
                self._client = address
            elif address or file:
                self._client = connect(address, file)
                ending.callback(self._disconnect)
            else:
                self._client = distributed.default_client()
            if surrounding_worker():  # Its thread would otherwise wait for tasks that need it.
                ending.enter_context(distributed.worker_client())
            self._cluster = Workers(self._client)
            ending.callback(self._cluster.close)
            self._cluster.wait_for_one()
            self._cluster.check_versions()
            self.workers = sum(worker.threads for worker in self._cluster.all)
            self.task_memory = min(map(self._task_memory_on, self._cluster.all))
            self._ending = ending.pop_all()

    def check_visible(self, paths: Iterable[str]) -> None:
        by_folder = {os.path.dirname(path): path for path in paths if path not in self._visible}
        if tried := list(by_folder.values())[:_MOST_FOLDERS]:
            with reporting():
                answers = self._cluster.ask(tasks.unseen, tried)
            for worker, unseen in answers.items():
                if isinstance(unseen, str) and unseen:
                    raise WorkerError.cannot_see(unseen).of(worker)
            self._visible.update(tried)

    def close(self) -> None:
        self._ending.close()

    def _disconnect(self) -> None:
        with contextlib.suppress(Exception):  # The scheduler may be gone.
            self._client.close(timeout=_CLOSE_SECONDS)

    def _task_memory_on(self, worker: Worker) -> int:
        """Half of a worker's room is for its running tasks, and half for their results."""
        if worker.memory_limit:
            budget = int(_PAUSING_SHARE * worker.memory_limit)
        else:
            budget = self._memory or _UNKNOWN_MEMORY
        megabytes = (worker.memory_limit or budget) / 1e6
        limit = f"worker {worker.address} has a limit of {megabytes:,.0f} MB"
        if self._memory and self._memory > worker.memory_limit > 0:
            self._cluster.warn_once("limit", f"{limit}, so that holds and not --memory")
        room = min(budget, self._memory or budget) - INTERPRETER_BYTES
        if budget - INTERPRETER_BYTES < 2 * worker.threads * _LEAST_TASK_BYTES:
            self._cluster.warn_once("small", f"{limit}, which may be too little for its threads")
        return max(room // (2 * worker.threads), _LEAST_TASK_BYTES)

    def _workers_now(self) -> int:
        """Workers that have left may come back, and extra tasks cost little. So it never falls."""
        self.task_memory = min([self.task_memory, *map(self._task_memory_on, self._cluster.all)])
        return max(self.workers, self._cluster.threads)

    def _new_scratch(self) -> Scratch:
        parent = self.chosen_scratch
        hosts = {get_address_host(worker.address) for worker in self._cluster.all}
        if not parent and hosts != {"127.0.0.1"}:
            parent = os.getcwd()  # Each machine has a temporary folder of its own.
        return Scratch(parent, room=0)

    def _run(self, work: Work[Item, Result]) -> None:
        pickler = _PathPickler()
        pickler.dump(work.function)
        with reporting():
            stage = Stage(self._client, self._cluster, work, pickler.file.getvalue(), pickler.paths)
            with contextlib.closing(stage):
                for result in stage.results():
                    work.consume(result)
                    work.advance()


class _PathPickler(cloudpickle.Pickler):
    """Notes the stores and scratch folders that a task's function uses."""

    def __init__(self) -> None:
        self.file = io.BytesIO()
        self.paths = set[str]()
        super().__init__(self.file)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Scratch):
            self.paths.add(value.folder())
        elif isinstance(value, Draft | ZarrArray):
            self.paths.add(value.store)
        return super().reducer_override(value)
