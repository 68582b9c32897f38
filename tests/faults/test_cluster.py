"""Every command on `dask scheduler` and `dask worker` processes, over TLS; and stores on S3."""

import contextlib
import gc
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import fsspec.asyn
import pytest

import dkmer
from dkmer.engine.distributed import connection, stage, tasks
from dkmer.engine.schedulers import running
from dkmer.store import remote
from dkmer.store.remote import Remote
from dkmer.store.scratch import Scratch
from tests import plain
from tests.faults.conftest import GENOME, GENOMES
from tests.faults.test_interruptions import content, interrupted

DEPLOY = Path(__file__).parents[2] / "deploy"
COMMANDS = """
sketch {g}/g0.fa {g}/g1.fa -o {x}/s.zarr --scaled 1 --abundance --chunk-size 2000
sketch {g} -o {x}/s.zarr --append
sketch {g} -o {x}/f.zarr --method fracminhash --scaled 2
merge {x}/s.zarr -o {x}/m.zarr
compare {x}/m.zarr -o {x}/c.zarr
compare {x}/c.zarr --metric angular
search {x}/s.zarr {g}/g2.fa
gather {x}/f.zarr {g}/g3.fa --threshold-bp 0
cluster {x}/s.zarr --threshold 0.99
tree {x}/s.zarr
sketch {g}/g0.fa {g}/g1.fa -o {x}/w.zarr --scaled 1 --sequences --chunk-size 2000
sketch {g} -o {x}/w.zarr --append
compare {x}/w.zarr --align -o {x}/aligned.zarr
dump {x}/aligned.zarr
search {x}/w.zarr {g}/g2.fa --metric snps
cluster {x}/w.zarr --align --threshold 0.99
compare {x}/w.zarr --format paf
compare {g} --metric total-ani
locate {x}/w.zarr {g}/g2.fa --format fasta
snps {g}/g0.fa {g}/g1.fa -o {x}/o.zarr --chunk-size 2000
snps {x}/w.zarr -o {x}/o.zarr --append
compare {x}/o.zarr --core 0.5 --mask-recombination
export {x}/o.zarr --mask-recombination
diff {x}/s.zarr g0 g1
export {x}/f.zarr -o {x}/f.zip
import {x}/f.zip -o {x}/i.zarr
dump {x}/i.zarr --sample g1
count {g} -o {x}/t.zarr
compare {x}/t.zarr {x}/t.zarr --metric bray-curtis
count {g}/g1.fa -o {x}/u.zarr
subtract {x}/t.zarr {x}/u.zarr -o {x}/v.zarr
matrix {x}/t.zarr {x}/v.zarr --min-samples 2
matrix {x}/s.zarr -o {x}/matrix.zarr
profile {x}/s.zarr {g}/g3.fa --error-rate 0
compress {x}/t.zarr -o {x}/a.zarr --method csf
evaluate {x}/a.zarr {x}/t.zarr
query {x}/t.zarr --from-file {g}/g1.fa
classify {g} -o {x}/k --threshold 2
verify {x}/k/filter.zarr
"""


@pytest.fixture(scope="module")
def scheduler_file(s3, tmp_path_factory):
    """deploy/local-cluster.sh with two workers."""
    folder = tmp_path_factory.mktemp("cluster")
    file = folder / "scheduler.json"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    with open(folder / "log", "w") as log:
        script = subprocess.Popen(
            [DEPLOY / "local-cluster.sh", "2", file], env=environment, stderr=log, cwd=folder
        )
    try:
        with client_of(file) as client:
            assert client.scheduler.address.startswith("tls://127.0.0.1:")
        assert Path(f"{file}.pem").stat().st_mode & 0o077 == 0
        yield file
    finally:
        script.terminate()
        script.wait(30)
    assert not [*folder.glob("scheduler*")]


@contextlib.contextmanager
def client_of(file):
    deadline = time.monotonic() + 60
    while not file.exists():
        assert time.monotonic() < deadline, (file.parent / "log").read_text()
        time.sleep(0.1)
    with connection.connect(None, file) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


def test_a_cluster_without_workers_says_so(cli, genomes, monkeypatch):
    monkeypatch.setenv("DKMER_WORKER_WAIT", "0.2")
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **local) as empty:
        status, _, messages = cli("compare", "g", "--scheduler", empty.scheduler_address)
    assert (status, "has had no workers for 0.2 s" in messages) == (1, True)


def test_a_scheduler_that_is_late_is_waited_for(monkeypatch):
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 0.1)
    monkeypatch.setenv("DKMER_WORKER_WAIT", "60")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(connection.connect, f"tcp://127.0.0.1:{port}", None)
        time.sleep(1)
        with (
            distributed.LocalCluster(n_workers=0, scheduler_port=port, **local),
            waiting.result() as client,
        ):
            assert client.status == "running"


@pytest.fixture
def no_garbage_collection():
    """Only reference counts free objects, so a cycle that holds scratch space always shows."""
    gc.disable()
    yield
    gc.enable()


def test_a_slow_task_does_not_keep_scratch_space_alive(
    scheduler_file, here, monkeypatch, no_garbage_collection
):
    monkeypatch.setattr(stage, "GLANCE_SECONDS", 0.01)

    def job(runner):
        scratch = runner.scratch()
        runner.map("Sleeping", time.sleep, [1])
        return scratch.folder()

    with running({"scheduler_file": scheduler_file, "scratch": here}) as runner:
        assert not os.path.exists(job(runner))


def test_a_missing_object_does_not_keep_scratch_space_alive(s3, here, no_garbage_collection):
    def job():
        scratch = Scratch(str(here), 0)
        assert not Remote("s3://bucket").exists("s3://bucket/missing")
        return scratch.folder()

    assert not os.path.exists(job())


def test_scratch_space_on_s3_goes_even_if_it_is_dropped_on_fsspecs_thread(s3):
    last_reference = [Scratch("s3://bucket/dropped", 0)]
    last_reference[0].folder()
    assert s3.find("bucket/dropped")
    fsspec.asyn.get_loop().call_soon_threadsafe(last_reference.clear)
    deadline = time.monotonic() + 20
    while s3.find("bucket/dropped"):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def outputs_of(cli, inputs, place, *options):
    outputs = []
    for line in COMMANDS.format(g=inputs, x=place).strip().splitlines():
        status, output, messages = cli(*line.split(), *options)
        assert status == 0, (line, messages)
        output = output.replace(f"\t{inputs}/", "\tg/")  # gather prints its query's path.
        outputs.append(output.partition('"entropy"')[-1] if "evaluate" in line else output)
    return outputs


def test_every_command_gives_the_same_on_a_cluster_and_on_s3(
    scheduler_file, s3, genomes, cli, here, no_garbage_collection
):
    for folder in ("local", "shared"):
        (here / folder).mkdir()
    wanted = outputs_of(cli, "g", "local")
    on_cluster = ["--scheduler-file", scheduler_file]
    assert outputs_of(cli, "g", "shared", *on_cluster) == wanted
    on_s3 = [*on_cluster, "--scratch", "s3://bucket/scratch"]
    assert outputs_of(cli, "s3://bucket/g", "s3://bucket/out", *on_s3) == wanted
    assert s3.cat("bucket/out/k/trustworthy.txt") == (here / "local/k/trustworthy.txt").read_bytes()
    assert not [path for path in s3.find("bucket") if "scratch" in path]
    assert not list(here.rglob(".dkmer*"))


def killer(mark):
    """The first worker to start its third task dies. Workers cannot import this file."""

    class Killer(distributed.WorkerPlugin):
        tasks = 0

        def transition(self, key, start, finish, **_):
            self.tasks += finish == "executing"
            if self.tasks == 3:
                with contextlib.suppress(FileExistsError), open(mark, "x"):
                    os.kill(os.getpid(), signal.SIGKILL)

    return Killer()


def test_a_killed_worker_and_tasks_run_twice_change_nothing(
    scheduler_file, genomes, here, monkeypatch
):
    options = {"chunk_size": 1500, "scheduler_file": scheduler_file}
    dkmer.count(genomes, "count.zarr")
    dkmer.sketch(genomes, "sketch.zarr", scaled=1)
    with client_of(scheduler_file) as client:
        client.register_plugin(killer(here / "killed"), name="killer")
        dkmer.count(genomes, "killed.zarr", **options)
        client.unregister_worker_plugin("killer")
        assert ((here / "killed").exists(), content("killed.zarr")) == (True, content("count.zarr"))
        client.wait_for_workers(2, timeout=60)
        workers, submit, doubles = list(client.nthreads()), distributed.Client.map, []

    def twice(client, *arguments, key, **options):
        doubles.extend(submit(client, *arguments, pure=False, workers=workers[:1]))
        return submit(client, *arguments, key=key, workers=workers[1:])

    monkeypatch.setattr(distributed.Client, "map", twice)
    dkmer.count(genomes, "a.zarr", **options)
    dkmer.sketch(genomes, "b.zarr", scaled=1, **options).compare("c.zarr", **options)
    assert len(doubles) > 20
    assert content("a.zarr") == content("count.zarr")
    assert content("b.zarr") == content("c.zarr") == content("sketch.zarr")


def test_workers_are_checked_before_work_starts(scheduler_file, genomes, cli, monkeypatch, here):
    def message(*arguments):
        status, _, messages = cli(*arguments, "--scheduler-file", scheduler_file)
        assert (status, messages.count("\n"), os.path.exists("new.zarr")) == (1, 1, False)
        return messages

    dkmer.sketch(genomes, "s.zarr", scaled=1)
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "source_digest", lambda: "0")
        assert "runs another version of dkmer" in message("sketch", "g", "-o", "new.zarr")
    (here / "mine").symlink_to("/proc/self/cwd")  # on a worker it leads elsewhere, as a local disk
    assert f"cannot see {here}/mine/g/" in message("sketch", "mine/g", "-o", "new.zarr")
    assert f"cannot see {here}/mine/s.zarr" in message("compare", "mine/s.zarr")
    assert f"cannot see {here}/mine/new.zarr" in message("count", "g", "-o", "mine/new.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(connection, "key_beside", lambda _: distributed.Security.temporary())
        patch.setattr(connection, "_CONNECT_SECONDS", 1)
        assert "cannot reach the scheduler" in message("compare", "s.zarr")


def test_on_s3_a_job_resumes_and_damage_is_named(s3):
    store = "s3://bucket/resumed.zarr"

    def job(**run):
        return dkmer.count(
            "s3://bucket/g", store, chunk_size=3000, scratch="s3://bucket/resumed", **run
        )

    interrupted(job, after=3)
    with pytest.raises(dkmer.StoreError, match="unfinished"):
        dkmer.open(store)
    assert plain.dumped(job()) == plain.dumped(dkmer.count(GENOMES))
    assert (s3.find("bucket/resumed"), dkmer.verify(store)) == ([], [])
    s3.rm(lost := s3.glob("bucket/resumed.zarr/*/part-*/c.0")[0])
    with pytest.raises(dkmer.StoreError, match=f"{lost.split('/', 2)[2]} is missing"):
        dkmer.open(store).dump()
    with pytest.raises(dkmer.StoreError, match="not dkmer's"):
        dkmer.count(GENOMES, "s3://bucket/g", force=True)
    with pytest.raises(dkmer.StoreError, match=r"cannot write s3://none/a\.zarr"):
        dkmer.count(GENOMES, "s3://none/a.zarr")


@pytest.mark.parametrize("overtaken_in", ["sizes_below", "swap", "put_object"])
def test_on_s3_of_two_appends_at_once_one_is_refused(overtaken_in, s3, monkeypatch):
    store, owner = f"s3://bucket/{overtaken_in}.zarr", Remote
    dkmer.sketch({"first": GENOME}, store, scaled=1)
    if overtaken_in == "put_object":  # after the last look, where only the condition can tell
        owner, overtaken_in = remote, "call_s3"
    original = getattr(owner, overtaken_in)

    def overtaken(*arguments, **options):
        monkeypatch.undo()
        dkmer.sketch({"quick": GENOME[:900]}, store, append=True)
        return original(*arguments, **options)

    monkeypatch.setattr(owner, overtaken_in, overtaken)
    with pytest.raises(dkmer.StoreError, match="another job is writing"):
        dkmer.sketch({"slow": GENOME[:500]}, store, append=True)
    assert (dkmer.open(store).names, dkmer.verify(store)) == (["first", "quick"], [])
    assert len(s3.ls(store)) == 3
