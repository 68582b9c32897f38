"""The workers of a cluster, which can join, pause and leave while a job runs."""

import math
import os
import pkgutil
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import distributed

from dkmer.checks import seconds_in
from dkmer.engine.distributed import tasks
from dkmer.engine.distributed.connection import LOST
from dkmer.errors import DkmerError, warn

GLANCE_SECONDS = 1  # A job looks at the workers this often.
_PATIENCE_SECONDS = 60  # By default it waits this long for one that can work.
_SILENT_SECONDS = 2  # A shorter wait is not worth a warning.


class Worker(NamedTuple):
    address: str
    threads: int
    memory_limit: int
    """In bytes, or 0 if it has none."""
    is_paused: bool
    is_busy: bool


class Workers:
    """What the scheduler last said of its workers."""

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._seen_at = -math.inf
        self._stalled_since: float | None = None
        self._warnings = set[str]()
        self.all: list[Worker] = []
        # An adaptive cluster starts a worker only for a task, and keeps one that holds a result.
        self._demand = client.submit(os.getpid, pure=False)

    @property
    def running(self) -> list[Worker]:
        return [worker for worker in self.all if not worker.is_paused]

    @property
    def threads(self) -> int:
        return sum(worker.threads for worker in self.running)

    def wait_for_one(self) -> None:
        self._look()
        while not self.all:
            time.sleep(0.1)
            self._look()

    def glance(self) -> bool:
        """Look again if it is time, and say whether it was. Fails after long without a worker."""
        is_time = time.monotonic() - self._seen_at >= GLANCE_SECONDS
        if is_time:
            self._look()
        return is_time

    def warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warnings:
            self._warnings.add(topic)
            warn(message)

    def check_versions(self) -> None:
        """Each question needs only what the one before it has shown to be there."""
        versions: Any = self._client.get_versions()
        ours = f"{sys.version_info.major}.{sys.version_info.minor}"
        for address, report in sorted(versions["workers"].items()):
            python = ".".join(report["host"]["python"].split(".")[:2])
            if python != ours:
                _refuse(address, f"runs Python {python}, and this is {ours}")
        for address, answer in self.ask(pkgutil.resolve_name, "dkmer:__version__").items():
            if isinstance(answer, Exception):
                _refuse(address, "cannot import dkmer")
        for address, answer in self.ask(tasks.identity).items():
            if answer != tasks.identity():
                _refuse(address, "runs another version of dkmer")

    def ask(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """The answer or the error of each worker that lives to give one, in order of address."""
        answers = self._client.run(function, *arguments, on_error="return")
        return {
            address: answers[address]
            for address in sorted(answers)
            if not isinstance(answers[address], OSError)
        }

    def close(self) -> None:
        self._demand.release()

    def _look(self) -> None:
        if self._client.status != "running":
            raise DkmerError(LOST)
        try:
            facts = self._client.scheduler_info(n_workers=-1).get("workers", {})
        except OSError as error:
            raise DkmerError(LOST) from error
        self.all = [_worker_of(address, facts[address]) for address in facts]
        self._seen_at = time.monotonic()
        if any(worker.is_busy or not worker.is_paused for worker in self.all):
            self._stalled_since = None
        else:
            self._stalled_since = self._stalled_since or self._seen_at
            self._check_patience(self._seen_at - self._stalled_since)

    def _check_patience(self, waited: float) -> None:
        # An adaptive cluster's workers can spend hours in a batch system's queue.
        is_adaptive = getattr(self._client.cluster, "_adaptive", None) is not None
        default = math.inf if is_adaptive and not self.all else _PATIENCE_SECONDS
        patience = seconds_in("DKMER_WORKER_WAIT", default)
        if self.all:
            state = "only workers that have paused for lack of memory"
            advice = "give them more, or lower --memory"
        else:
            state = "no workers"
            advice = (
                "start some with `dask worker`, or set DKMER_WORKER_WAIT to the seconds that they "
                "may take"
            )
        if waited > patience:
            raise DkmerError(f"the cluster has had {state} for {patience:g} s; {advice}")
        if waited > _SILENT_SECONDS and patience < math.inf:
            self.warn_once(state, f"the cluster has {state}; waiting up to {patience:g} s")
        elif waited > _PATIENCE_SECONDS:
            self.warn_once(state, f"the cluster still has {state}; waiting for its first")


def _worker_of(address: str, facts: dict[str, Any]) -> Worker:
    return Worker(
        address,
        threads=facts["nthreads"],
        memory_limit=facts["memory_limit"] or 0,
        is_paused=facts.get("status") == "paused",
        is_busy=bool(facts["metrics"].get("task_counts", {}).get("executing")),
    )


def _refuse(address: str, cause: str) -> None:
    raise DkmerError(f"worker {address} {cause}; {tasks.ADVICE}")
