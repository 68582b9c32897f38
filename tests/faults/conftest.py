import multiprocessing
import os
import signal
import sys

import pytest

from dkmer.engine.read_task import ReadTask
from tests import plain
from tests.faults.servers import Server

GENOME = plain.dna(4000)
GENOMES = {f"g{n}": [plain.mutated(GENOME, 20 * n, n), GENOME[: 200 * n]] for n in range(6)}
_CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.mkdir")
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [__name__, "dkmer.cli.exits", "dkmer.api.functions.verify", "dask.threaded"]
)


@pytest.fixture
def genomes(here):
    """Six files in the folder g."""
    (here / "g").mkdir()
    for name, records in GENOMES.items():
        (here / "g" / f"{name}.fa").write_text(plain.fasta(records))
    return [f"g/{name}.fa" for name in GENOMES]


@pytest.fixture(scope="module")
def s3_server():
    """Processes that start later inherit its address."""
    from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app

    server = Server(DomainDispatcherApplication(create_backend_app))
    with server.running(), pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", server.url)
        yield server


@pytest.fixture(scope="module")
def s3(s3_server):
    """A bucket with the six genomes in g."""
    import s3fs

    s3fs.S3FileSystem.clear_instance_cache()
    files = s3fs.S3FileSystem(use_listings_cache=False)
    files.mkdir("bucket")
    for name, records in GENOMES.items():
        files.pipe(f"bucket/g/{name}.fa", plain.fasta(records).encode())
    yield files
    files.rm("bucket", recursive=True)
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def read(monkeypatch):
    """The chunks that are read in this process."""
    chunks, call = [], ReadTask.__call__
    monkeypatch.setattr(ReadTask, "__call__", lambda x, some: chunks.extend(some) or call(x, some))
    return chunks


class Child:
    """A command in a process of its own, forked with the libraries loaded.

    `before` runs there first. It sends itself `ending` just before its `at`th change to storage.
    """

    def __init__(self, arguments, at=None, ending=signal.SIGKILL, before=None):
        self._pipe, theirs = _FORKS.Pipe()
        place = os.getcwd(), dict(os.environ)
        work = [*map(str, arguments)], place, at, ending, before, theirs
        self.process = _FORKS.Process(target=_run, args=work, daemon=True)
        self.process.start()
        theirs.close()

    def result(self):
        """Its status, its messages, and how many changes it made."""
        try:
            return self._pipe.recv()
        except EOFError:
            self.process.join()
            return self.process.exitcode, "", None


def _run(arguments, place, at, ending, before, pipe):
    import io

    from dkmer.cli.exits import run
    from dkmer.kernels import cache

    os.chdir(place[0])
    os.environ.update(place[1])
    changes, sys.stderr = [], io.StringIO()
    signal.signal(signal.SIGINT, signal.default_int_handler)

    kernel_cache = str(cache._folders()[-1])

    def count(event, details):
        if event in _CHANGES and not str(details[0]).startswith(kernel_cache):
            changes.append(event)
            if len(changes) == at:
                os.kill(os.getpid(), ending)

    if before:
        before()
    sys.addaudithook(count)
    pipe.send((run(arguments), sys.stderr.getvalue(), len(changes)))
