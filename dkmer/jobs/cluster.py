"""Run tasks on a `distributed` cluster."""

import contextlib
import json
import os
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import distributed
from distributed.comm import CommClosedError, get_address_host

from dkmer.errors import DkmerError, reason
from dkmer.jobs.options import RunOptions
from dkmer.jobs.runner import Item, Result, Runner
from dkmer.store.scratch import Scratch

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60
_UNKNOWN_MEMORY = 4_000_000_000


class ClusterRunner(Runner):
    """The scheduler that the options name, or else the active Client."""

    is_remote = True

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        address, file = options.get("scheduler"), options.get("scheduler_file")
        self._own = bool(address or file)
        self._client = _connect(address, file) if self._own else distributed.default_client()
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError as error:
            self.close()
            raise DkmerError(f"the cluster has had no workers for {_WORKER_SECONDS} s") from error
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        self.workers = sum(worker["nthreads"] for worker in workers.values())
        # Dask pauses a worker at 80% of its limit, and needs some of it for itself.
        self.task_memory = min(
            (self._memory or worker["memory_limit"] or _UNKNOWN_MEMORY) // (3 * worker["nthreads"])
            for worker in workers.values()
        )
        if self._scratch is None and any(get_address_host(one) != "127.0.0.1" for one in workers):
            self._scratch = os.getcwd()  # each machine has a temporary folder of its own

    def scratch(self) -> Scratch:
        scratch = Scratch(self._scratch, room=0)
        folder = scratch.folder()
        seen = self._client.run(os.path.isdir, folder)
        if blind := sorted(worker for worker, sees in seen.items() if not sees):
            raise DkmerError(
                f"worker {blind[0]} cannot see {os.path.dirname(folder)}; "
                "give --scratch a folder that all workers share"
            )
        return scratch

    def close(self) -> None:
        if self._own:
            self._client.close()

    def _each(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        consume: Callable[[Result], object],
        ahead: int,
        advance: Callable[[], object],
    ) -> None:
        # The function carries what all tasks share. As a task's result it reaches each worker
        # once and, unlike scattered data, can be made again if a worker dies.
        client, stage = self._client, f"dkmer-{uuid.uuid4().hex}"
        shared = client.submit(pickle.loads, cloudpickle.dumps(function), key=stage)
        ahead = min(max(ahead, 2 * self.workers), 16 * self.workers)
        pending: deque[Any] = deque()
        try:
            for number in range(len(items) + ahead):
                if number >= ahead:
                    result, error = pending.popleft().result()
                    if error:
                        raise error
                    consume(result)
                    advance()
                if number < len(items):
                    item = cloudpickle.dumps(items[number])
                    key = (f"{stage}-task", number)
                    pending.append(client.submit(_call, shared, item, key=key, priority=-number))
        except (distributed.KilledWorker, distributed.CancelledError, CommClosedError) as failure:
            raise DkmerError(f"the cluster failed: {failure}") from failure
        finally:
            with contextlib.suppress(Exception):  # the scheduler may be gone
                client.cancel([*pending, shared])


def _call(function: Callable[[Any], Any], item: bytes) -> tuple[Any, DkmerError | None]:
    """Bad input is returned, not raised, which would put a traceback in the worker's log."""
    try:
        return function(pickle.loads(item)), None
    except DkmerError as error:
        return None, error


def _connect(address: str | None, file: str | os.PathLike[str] | None) -> distributed.Client:
    if file:  # Dask would wait for a missing one, and trip over a wrong one
        try:
            with open(file, "rb") as opened:
                json.load(opened)["address"]
        except (OSError, ValueError, LookupError, TypeError) as error:
            cause = reason(error) if isinstance(error, OSError) else "it names no scheduler"
            raise DkmerError(f"scheduler file {os.fspath(file)}: {cause}") from error
    try:
        return distributed.Client(
            address,
            scheduler_file=os.fspath(file) if file else None,
            timeout=_CONNECT_SECONDS,
            set_as_default=False,
        )
    except (OSError, ValueError) as error:
        raise DkmerError(f"cannot reach the scheduler at {address or file}: {error}") from error
