"""Two worker processes beside one, on `dask scheduler` and `dask worker`."""

import contextlib
import math
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from distributed import Client

from benchmarks.measure import Command, in_turn, program, run
from benchmarks.report import WORKERS
from benchmarks.suite import Suite
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running

SCRIPT = Path(__file__).parents[1] / "deploy" / "local-cluster.sh"
# Left to watch themselves as usual, 32 idle workers take most of two cores.
_RESTFUL = {
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "30s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "2s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "10s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


class Workers(Suite):
    NAMES = ("workers", "sleepers")

    def workers(self) -> None:
        """Each job takes one worker a minute or more."""
        genomes = self.workloads.files("million")[:400]
        reads = self.workloads.files("reads")[0]
        jobs = {
            "`sketch` 400,000 of *million*": (["sketch", "--per-record", "--scaled", 4], genomes),
            "`count` *reads* 90 times over": (["count"], [reads] * 90),
        }
        with self._cluster(1) as one, self._cluster(2) as two:
            for job, (arguments, inputs) in jobs.items():
                output = "-o", self.out / f"{arguments[0]}.zarr"
                commands = {}
                for workers, where in enumerate((one, two), 1):
                    # This loads the kernels.
                    run(self._command(where, *arguments, inputs[0], *output))
                    commands[workers] = self._command(where, *arguments, *inputs, *output)
                alone, both = (cost.seconds for cost in in_turn(commands, 1, {*inputs}).values())
                ceiling = self._ceiling(arguments, inputs[: len(inputs) // 4])
                WORKERS.add(
                    f"{job}, on two workers",
                    f"{both:.0f} s",
                    f"One worker takes {alone / both:.2f} times as long. "
                    f"Two unrelated processes gain {ceiling:.2f} times.",
                )

    def sleepers(self) -> None:
        """Tasks that only sleep show what the client and the scheduler cost."""
        with self._cluster(32, _RESTFUL) as file, running({"scheduler_file": file}) as runner:
            runner.map("Warming", time.sleep, [1] * 32)
            for count, seconds in ((32, 1), (3200, 0.25)):
                ideal = math.ceil(count / 32) * seconds
                taken = _seconds_for(runner, [seconds] * count)
                job = f"{count:,} tasks that sleep {seconds} s, on 32 workers"
                WORKERS.add(job, f"{taken:.2f} s", f"The ideal is {ideal:g} s.")
            WORKERS.add(
                "5,000 tasks that do nothing", f"{_seconds_for(runner, [0] * 5000):.1f} s", ""
            )

    def _ceiling(self, arguments: list[object], inputs: list[Path]) -> float:
        """What the machine itself gains from a second core, with nothing to coordinate."""
        job = [program("dkmer"), *arguments, *inputs, "--threads", 1, "--force", "-o"]
        commands = [[*job, self.out / f"{arguments[0]}-{copy}.zarr"] for copy in (1, 2)]
        alone = run(commands[0]).seconds
        with ThreadPoolExecutor(2) as pool:
            both = max(cost.seconds for cost in pool.map(run, commands))
        return 2 * alone / both

    def _command(self, file: Path, *arguments: object) -> Command:
        return [program("dkmer"), *arguments, "--force", "--scheduler-file", file]

    @contextlib.contextmanager
    def _cluster(self, workers: int, settings: dict[str, str] | None = None) -> Iterator[Path]:
        file = self.out / f"scheduler-{workers}.json"
        path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        environment = os.environ | path | (settings or {})
        command = [SCRIPT, str(workers), file]
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as script:
            try:
                with Client(scheduler_file=str(file), set_as_default=False) as client:
                    client.wait_for_workers(workers, timeout=180)
                yield file
            finally:
                script.terminate()


def _seconds_for(runner: Runner, sleeps: list[float]) -> float:
    start = time.perf_counter()
    runner.map("Sleeping", time.sleep, sleeps)
    return time.perf_counter() - start
