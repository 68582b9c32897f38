"""Clusters that start empty, grow, shrink, pause and die. Workers are real processes."""

import contextlib
import os
import re
import subprocess
import sys
import threading
import time
from functools import partial

import dask
import distributed
import pytest

import dkmer
from dkmer.engine.distributed import tasks
from dkmer.engine.schedulers import running
from tests import plain
from tests.faults.conftest import GENOMES
from tests.faults.test_interruptions import content, strays

LOOPBACK = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
PAIRS = plain.pairs({name: plain.kmers(records, 31) for name, records in GENOMES.items()})


@contextlib.contextmanager
def client_with(workers, **options):
    options = {"threads_per_worker": 1, "memory_limit": "2GB", **LOOPBACK, **options}
    with (
        distributed.LocalCluster(n_workers=workers, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def three():
    """A cluster that is not the active one. Its workers steal no tasks, which would hide faults."""
    options = {"threads_per_worker": 1, "memory_limit": "1GB", **LOOPBACK}
    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        distributed.LocalCluster(n_workers=3, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def on(client):
    return {"scheduler": client.scheduler.address}


def meeting(folder, size, ballast=b""):
    """A task that ends only once `size` workers have begun one. It returns its worker."""

    def meet(_):
        (folder / str(os.getpid())).touch()
        deadline = time.monotonic() + 60
        while len(os.listdir(folder)) < size:
            assert time.monotonic() < deadline, "the other workers got no task"
            time.sleep(0.02)
        return os.getpid(), len(ballast)

    folder.mkdir()
    return meet


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_job_starts_an_adaptive_cluster_grows_it_and_survives_its_shrinking(genomes, here):
    with client_with(0) as client:
        client.cluster.adapt(minimum=0, maximum=2, interval="100ms", target_duration="100ms")
        with running({}) as runner:
            planned = runner.workers
            assert len(set(runner.map("Meeting", meeting(here / "met", 2), range(12)))) == 2
            runner.map("Waiting", time.sleep, [0.6] * 4)
            assert (planned, runner.workers) == (1, 2)

        def retire_all():
            wait_until(lambda: list(here.glob("out.zarr/.dkmer-scratch-*/done-*")))
            left.extend(client.run(os.getpid).values())
            client.cluster.scale(0)
            client.cluster.adapt(minimum=0, maximum=1, interval="100ms")

        left = []
        retiring = threading.Thread(target=retire_all)
        retiring.start()
        dkmer.sketch(genomes, "out.zarr", scaled=1, chunk_size=300)
        retiring.join()
    assert left
    assert (content("out.zarr"), strays()) == (PAIRS, set())


@pytest.mark.parametrize("function_bytes", [0, 100_000])
def test_a_small_stage_is_spread_over_the_workers(function_bytes, three, here):
    with running(on(three)) as runner:
        for stage in range(3):
            meet = meeting(here / f"{stage}", 3, bytes(function_bytes))
            assert len(set(runner.map("Meeting", meet, range(3)))) == 3


def test_a_call_within_a_task_keeps_to_that_tasks_share(three, genomes, here):
    def share():
        with running({}) as runner:
            return runner.is_remote, runner.workers, runner.task_memory

    def sizes(path, **run):
        distributed.get_client()  # This makes a Client active on the worker.
        return dkmer.sketch(path, scaled=1, **run).sizes.tolist()

    is_remote, threads, memory = three.submit(share).result()
    assert (is_remote, threads, 0 < memory < 600e6) == (False, 1, True)
    paths = [here / path for path in genomes[:3]]
    wanted = [[size] for size in dkmer.sketch(paths, scaled=1).sizes]
    for run in ({}, on(three)):  # With a scheduler named, every thread waits for further tasks.
        futures = three.map(sizes, paths, **run)
        assert [future.result(timeout=100) for future in futures] == wanted


@contextlib.contextmanager
def pausing(client):
    """Yields a function that pauses workers, as Dask does when their memory is nearly full."""

    def pause_at(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share

    def states():
        return {
            name: facts["status"] for name, facts in client.scheduler_info(-1)["workers"].items()
        }

    def pause(workers):
        client.run(pause_at, 1e-9, workers=workers)
        wait_until(lambda: {states()[worker] for worker in workers} == {"paused"})

    try:
        yield pause
    finally:
        client.run(pause_at, 0.8)
        wait_until(lambda: set(states().values()) == {"running"})


def test_a_paused_workers_tasks_go_to_the_others(three, here):
    meet = meeting(here / "met", 4, bytes(100_000))  # The fourth is this process, after the pause.

    def pause_one():
        wait_until(lambda: len(os.listdir(here / "met")) == 3)
        pause([min(three.nthreads())])
        (here / "met" / "client").touch()

    with pausing(three) as pause, running(on(three)) as runner:
        threading.Thread(target=pause_one).start()
        with pytest.warns(dkmer.DkmerWarning, match="has paused for lack of memory"):
            assert len(runner.map("Meeting", meet, range(6))) == 6


def test_a_cluster_that_stays_paused_says_so(three, genomes, cli, monkeypatch):
    monkeypatch.setenv("DKMER_WORKER_WAIT", "0.2")
    with pausing(three) as pause:
        pause(list(three.nthreads()))
        status, _, messages = cli("compare", "g", "--scheduler", three.scheduler.address)
    assert (status, "paused for lack of memory for 0.2 s" in messages) == (1, True)


def test_a_workers_limit_holds_and_counts_the_interpreter(three):
    with (
        pytest.warns(dkmer.DkmerWarning, match="a limit of 1,000 MB, so that holds"),
        running({"memory": "8GB", **on(three)}) as runner,
    ):
        assert runner.task_memory == 300_000_000
    with running({"memory": "400MB", **on(three)}) as runner:
        assert runner.task_memory == 100_000_000


def test_pythons_are_compared_before_anything_is_run(three, monkeypatch):
    get_versions = distributed.Client.get_versions

    def changed(client, **options):
        versions = get_versions(client, **options)
        next(iter(versions["workers"].values()))["host"]["python"] = "3.99.0.final.0"
        return versions

    monkeypatch.setattr(distributed.Client, "get_versions", changed)
    monkeypatch.setattr(distributed.Client, "run", lambda *_, **__: pytest.fail("code was sent"))
    with pytest.raises(dkmer.DkmerError, match=r"runs Python 3\.99"):
        dkmer.count({"a": "ACGT"}, **on(three))


def test_a_worker_that_joins_with_another_version_unpickles_nothing(three):
    shared = tasks.Shared(b"no pickle", tasks.Needs("stage", "3.99 0", ()))
    error = three.submit(shared, b"no pickle").result().error
    assert re.match(r"worker tcp://127\S+ runs another Python or dkmer", str(error))


@contextlib.contextmanager
def replacing_the_worker(here, prepare):
    """A cluster whose one worker leaves after a first task. `prepare` runs in its successor."""
    script = f"{prepare}; from distributed.cli.dask_worker import main; main()"
    place = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    late = []

    def replace_worker():
        wait_until(lambda: list(here.glob("out.zarr/.dkmer-scratch-*/done-*")))
        client.cluster.scale(0)
        worker = [client.scheduler.address, *place, "--nthreads", "1", "--no-nanny"]
        command = [sys.executable, "-c", script, *worker]
        late.append(subprocess.Popen(command, cwd=here / "elsewhere", stderr=subprocess.DEVNULL))

    (here / "elsewhere").mkdir(exist_ok=True)
    with client_with(1) as client:
        replacing = threading.Thread(target=replace_worker)
        replacing.start()
        try:
            yield client.scheduler.address
        finally:
            replacing.join()
            late[0].kill()
            late[0].wait()


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        ("pass", r"cannot see \S+/mine/g/g\d\.fa"),
        ("import shutil; shutil.copytree('../stale', 'g')", "as it was when the job began"),
        ("import sys; sys.modules['dkmer'] = None", "cannot import dkmer"),
    ],
)
def test_a_late_workers_fault_is_named_and_costs_no_sample(prepare, message, genomes, cli, here):
    (here / "mine").symlink_to("/proc/self/cwd")  # It leads elsewhere there, as to a local disk.
    (here / "stale").mkdir()
    for name in GENOMES:
        (here / "stale" / f"{name}.fa").write_text(plain.fasta([plain.dna(9000)]))
    job = "sketch", "mine/g", "-o", "out.zarr", "--scaled", 1, "--chunk-size", 30, "--skip-bad"
    with replacing_the_worker(here, prepare) as address:
        status, _, messages = cli(*job, "--scheduler", address)
    assert status == 1
    assert re.search(f"error: worker tcp://127.*{message}.*goes on from here", messages)
    assert (cli(*job)[0], content("out.zarr")) == (0, PAIRS)


def test_a_file_that_the_client_cannot_read_either_is_a_bad_input(three, genomes, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, _: not str(path).endswith("g2.fa"))
    with pytest.warns(dkmer.DkmerWarning, match="left out g2 .*permission denied"):
        assert len(dkmer.sketch(genomes, scaled=1, skip_bad=True, **on(three))) == 5


def test_the_death_of_the_scheduler_gives_one_message_and_the_job_goes_on(
    genomes, here, command, cli
):
    place = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    place += ["--scheduler-file", "scheduler.json"]
    start = partial(subprocess.Popen, stderr=subprocess.DEVNULL)
    dask = [sys.executable, "-m", "dask"]
    scheduler = start([*dask, "scheduler", *place, "--port", "0"])
    worker = start([*dask, "worker", *place, "--nthreads", "1", "--no-nanny"])
    arguments = "sketch", "g", "-o", "out.zarr", "--scaled", 1, "--chunk-size", 30
    try:
        wait_until(lambda: os.path.exists("scheduler.json") and os.path.getsize("scheduler.json"))
        job = command(*arguments, "--scheduler-file", "scheduler.json")
        wait_until(lambda: list(here.glob("out.zarr/.dkmer-scratch-*/done-*")))
        scheduler.kill()
        messages = job.communicate(timeout=60)[1].decode().splitlines()
    finally:
        for process in (scheduler, worker):
            process.kill()
            process.wait()
    errors = [line for line in messages if "has no workers" not in line]
    lost = "the connection to the scheduler was lost; the same command goes on from here"
    assert (job.returncode, errors) == (1, [f"dkmer: error: {lost}"])
    assert (cli(*arguments)[0], content("out.zarr"), strays()) == (0, PAIRS, set())
