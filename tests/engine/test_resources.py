"""The limits that a batch system, a container or `ulimit` sets."""

import resource

import numpy as np
import pytest

from dkmer.engine import resources
from dkmer.engine.schedulers import running


@pytest.mark.parametrize(
    ("variables", "mebibytes"),
    [
        (
            {"SLURM_CPUS_PER_TASK": "1", "SLURM_CPUS_ON_NODE": "64", "SLURM_MEM_PER_NODE": "900"},
            900,
        ),
        ({"SLURM_CPUS_ON_NODE": "1", "SLURM_MEM_PER_CPU": "700", "SLURM_MEM_PER_NODE": "0"}, 700),
        ({"NSLOTS": "1", "SLURM_CPUS_PER_TASK": "2(x3)", "SLURM_MEM_PER_NODE": "800"}, 800),
    ],
)
def test_a_batch_systems_variables(variables, mebibytes, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert resources.allowed_memory() == mebibytes << 20
    with running({}) as runner:
        assert (runner.workers, runner.task_memory < mebibytes << 20) == (1, True)


def test_the_least_limit_of_the_control_groups_holds(tmp_path, monkeypatch):
    (tmp_path / "job" / "step").mkdir(parents=True)
    limits = {
        "job/step/memory.max": "max",
        "job/memory.high": "700000000",
        "memory.max": "900000000",
    }
    for path, text in (limits | {"own": "0::/job/step"}).items():
        (tmp_path / path).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    assert resources.allowed_memory() == 700_000_000


def test_a_job_keeps_within_ulimit(command, here):
    codes = np.random.default_rng(0).integers(0, 4, 60_000_000, "u1")
    (here / "a.fa").write_bytes(b">a\n" + np.frombuffer(b"ACGT", np.uint8)[codes].tobytes())

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (1_100_000_000, resource.RLIM_INFINITY))

    (here / "small.fa").write_text(">a\n" + "ACGTTGCATG" * 10)
    command("count", "small.fa", "-o", "small.zarr").communicate()  # This compiles.
    process = command("count", "a.fa", "-o", "a.zarr", preexec_fn=limit)
    messages = process.communicate()[1].decode()
    assert (process.returncode, "59,999,970" in messages) == (0, True), messages


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"own": "0::/job", "job/cpu.max": "max 100000", "cpu.max": "250000 100000"}, 3),
        ({"own": "0::/job", "job/cpu.max": "max 100000"}, 64),
        (
            {
                "own": "4:cpu,cpuacct:/job",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "400000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            },
            4,
        ),
    ],
)
def test_a_containers_share_of_the_cores(files, cores, tmp_path, monkeypatch):
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "_CORE_VARIABLES", ())
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert resources.allowed_cores() == cores
