"""Run tasks on a `distributed` cluster."""

import contextlib
import ctypes
import functools
import io
import json
import os
import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import cloudpickle
import distributed
from distributed.comm import CommClosedError, get_address_host

from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Item, Result, Runner
from dkmer.errors import DkmerError, OptionError, warn
from dkmer.kernels.jit import source_digest
from dkmer.messages import reason
from dkmer.store.arrays import ZarrArray
from dkmer.store.draft import Draft
from dkmer.store.files import files_at
from dkmer.store.scratch import Scratch

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60  # By default a job waits this long for a first worker.
_GLANCE_SECONDS = 2  # While a task runs, the job looks this often whether workers are left.
_UNKNOWN_MEMORY = 4_000_000_000  # A worker without a limit is taken to have this many bytes.
_MOST_FOLDERS = 20  # Every worker tries one path from each of up to this many folders.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # These are the numbers of glibc's settings.
_ADVICE = "install the same dkmer there as here"


class ClusterRunner(Runner):
    """Runs tasks on the scheduler that the options name, or else on the active Client."""

    is_remote = True

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        address, file = options.get("scheduler"), options.get("scheduler_file")
        self._visible = set[str]()
        self._owns_client = bool(address or file)
        if self._owns_client:
            self._client = _connect(address, file)
        else:
            self._client = distributed.default_client()
        try:
            with _reporting():
                workers = self._wait_for_workers()
                self._check_versions()
        except BaseException:
            self.close()
            raise
        self.workers = self._threads = sum(worker["nthreads"] for worker in workers.values())
        # Dask pauses a worker at 80% of its limit, and needs some of it for itself.
        self.task_memory = min(
            (self._memory or worker["memory_limit"] or _UNKNOWN_MEMORY) // (3 * worker["nthreads"])
            for worker in workers.values()
        )
        self._is_one_machine = all(get_address_host(worker) == "127.0.0.1" for worker in workers)

    def check_visible(self, paths: Iterable[str]) -> None:
        by_folder = {os.path.dirname(path): path for path in paths if path not in self._visible}
        if tried := list(by_folder.values())[:_MOST_FOLDERS]:
            for worker, unseen in sorted(self._on_workers(_unseen, tried).items()):
                if unseen:
                    raise DkmerError(
                        f"worker {worker} cannot see {unseen}; the inputs, the stores and "
                        "--scratch must be at the same paths on every machine, or on S3"
                    )
            self._visible.update(tried)

    def close(self) -> None:
        if self._owns_client:
            with contextlib.suppress(Exception):  # The scheduler may be gone.
                self._client.close(timeout=_GLANCE_SECONDS)

    def _new_scratch(self) -> Scratch:
        parent = self.chosen_scratch
        if not parent and not self._is_one_machine:
            parent = os.getcwd()  # Each machine has a temporary folder of its own.
        return Scratch(parent, room=0)

    def _each(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        consume: Callable[[Result], object],
        ahead: int,
        advance: Callable[[], object],
    ) -> None:
        client = self._client
        stage = f"dkmer-{uuid.uuid4().hex}"
        pickler = _PathPickler()
        pickler.dump(function)
        for path in pickler.paths:
            self.check_visible([path])
        ahead = min(max(ahead, 2 * self._threads), 16 * self._threads)
        pending: deque[distributed.Future] = deque()
        with _reporting(), contextlib.ExitStack() as ending:
            # The function carries what all tasks share. As a task's result it reaches each worker
            # once and, unlike scattered data, can be made again if a worker dies.
            shared = client.submit(_Shared, pickler.file.getvalue(), source_digest(), key=stage)
            ending.callback(self._cancel, pending, shared)
            for number in range(len(items) + ahead):
                if number >= ahead:
                    consume(self._result(pending[0]))
                    pending.popleft()
                    advance()
                if number < len(items):
                    item = cloudpickle.dumps(items[number])
                    key = f"{stage}-task", number
                    pending.append(client.submit(_call, shared, item, key=key, priority=-number))

    def _result(self, future: distributed.Future) -> Any:
        """Wait for a task, for as long as the cluster has workers."""
        while True:
            try:
                result, error = future.result(timeout=_GLANCE_SECONDS)
            except TimeoutError as timeout:
                if future.status == "error":
                    raise
                # Dask keeps the error in a frame of its own traceback. That cycle would hold all
                # the callers' frames, and so their scratch folders, until garbage is collected.
                timeout.__traceback__ = None
                self._wait_for_workers()
                continue
            if error:
                raise error
            return result

    def _cancel(self, pending: Iterable[distributed.Future], shared: distributed.Future) -> None:
        if self._client.status == "running":
            with contextlib.suppress(Exception):
                self._client.cancel([*pending, shared])

    def _wait_for_workers(self) -> dict[str, Any]:
        """Dask's facts about each worker, by address, as soon as there is one."""
        patience = _patience()
        start = time.monotonic()
        has_warned = False
        while not (workers := self._client.scheduler_info(n_workers=-1).get("workers")):
            waited = time.monotonic() - start
            if waited > patience:
                raise DkmerError(
                    f"the cluster has had no workers for {patience:g} s; start some with "
                    "`dask worker`, or set DKMER_WORKER_WAIT to the seconds that they may take"
                )
            if waited > _GLANCE_SECONDS and not has_warned:
                warn(f"the cluster has no workers; waiting up to {patience:g} s for one")
                has_warned = True
            time.sleep(0.1)
        return dict(workers)

    def _check_versions(self) -> None:
        # A nested function is sent as code, so it also runs on a worker without dkmer.
        def digest_or_problem() -> str:
            try:
                from dkmer.kernels import jit

                return jit.source_digest() if hasattr(jit, "source_digest") else ""
            except ImportError as error:
                return f"cannot import dkmer ({error})"

        for worker, answer in sorted(self._on_workers(digest_or_problem).items()):
            if answer != source_digest():
                cause = answer if " " in answer else "runs another version of dkmer"
                raise DkmerError(f"worker {worker} {cause}; {_ADVICE}")

    def _on_workers(self, function: Callable[..., str], *arguments: Any) -> dict[str, str]:
        """The answers of the workers that live to give one."""
        with _reporting():
            return dict(self._client.run(function, *arguments, on_error="ignore"))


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


class _Shared:
    """A stage's function. Each worker unpickles it, once, after a look at its own version."""

    def __init__(self, pickled: bytes, digest: str) -> None:
        self._pickled = pickled
        self._digest = digest
        self._function: Any = None

    def __call__(self, item: Any) -> Any:
        if self._digest != source_digest():
            raise DkmerError(f"a worker with another version of dkmer has joined; {_ADVICE}")
        _reuse_memory()
        self._function = self._function or pickle.loads(self._pickled)
        return self._function(item)

    def __reduce__(self) -> Any:
        return _Shared, (self._pickled, self._digest)


def _call(function: _Shared, item: bytes) -> tuple[Any, BaseException | None]:
    """Bad input is returned, not raised, which would put a traceback in the worker's log."""
    try:
        return function(pickle.loads(item)), None
    except (DkmerError, MemoryError) as error:
        return None, error


@functools.cache
def _reuse_memory() -> None:
    """Give glibc the limits that it would reach by itself.

    Dask starts workers with a setting that has every large array mapped anew, and touching new
    memory takes longer than most kernels.
    """
    with contextlib.suppress(OSError, AttributeError):
        libc = ctypes.CDLL("libc.so.6")
        libc.mallopt(_M_MMAP_THRESHOLD, 1 << 25)
        libc.mallopt(_M_TRIM_THRESHOLD, 1 << 26)


def _unseen(paths: list[str]) -> str:
    """The first of the paths that this process cannot see, or an empty string."""
    for path in paths:
        try:
            if not files_at(path).exists(path):
                return path
        except (OSError, DkmerError) as error:
            return f"{path} ({reason(error)})"
    return ""


def _patience() -> float:
    try:
        return float(os.environ.get("DKMER_WORKER_WAIT") or _WORKER_SECONDS)
    except ValueError as error:
        raise OptionError(f"DKMER_WORKER_WAIT must be seconds: {error}") from error


@contextlib.contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker as error:
        raise DkmerError(
            "a task's worker died each time that it was tried; if they ran out of memory, "
            "lower --memory"
        ) from error
    except (
        distributed.CancelledError,
        CommClosedError,
        distributed.client.ClosedClientError,
    ) as error:
        raise DkmerError("the connection to the scheduler was lost") from error


def _connect(address: str | None, file: str | os.PathLike[str] | None) -> distributed.Client:
    if file:  # Dask would wait for a missing file, and trip over a wrong one.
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
    except (OSError, ValueError, TypeError, RuntimeError) as error:  # TLS raises the last two.
        raise DkmerError(f"cannot reach the scheduler at {address or file}: {error}") from error
