"""Two worker processes beside one, on `dask scheduler` and `dask worker`."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from distributed import Client

from benchmarks.measure import Command, in_turn, program, row, run, verdict
from benchmarks.suite import Suite

SCRIPT = Path(__file__).parents[1] / "deploy" / "local-cluster.sh"


class Workers(Suite):
    NAMES = ("workers",)

    def workers(self) -> None:
        """Each job takes one worker a minute or more."""
        genomes, reads = self.workloads.files("million")[:400], self.workloads.files("reads")[0]
        jobs = {
            "`sketch` 400,000 of million": (["sketch", "--per-record", "--scaled", 4], genomes),
            "`count` reads, 90 times over": (["count"], [reads] * 90),
        }
        with self._cluster(1) as one, self._cluster(2) as two:
            for job, (arguments, inputs) in jobs.items():
                output = "-o", self.out / f"{arguments[0]}.zarr"
                commands = {}
                for workers, where in enumerate((one, two), 1):
                    self._on(where, *arguments, inputs[0], *output)  # This loads the kernels.
                    commands[workers] = self._command(where, *arguments, *inputs, *output)
                alone, both = (cost.seconds for cost in in_turn(commands, 1, {*inputs}).values())
                ceiling = self._ceiling(arguments, inputs[: len(inputs) // 4])
                result = f"{alone / both:.2f}x; two unrelated processes {ceiling:.2f}x"
                goal = verdict(result, "≥ 0.9 of theirs", alone / both >= 0.9 * ceiling)
                row(f"{job}, on two workers", f"{both:.1f} s", f"one worker {alone:.1f} s", *goal)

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

    def _on(self, file: Path, *arguments: object) -> None:
        run(self._command(file, *arguments))

    @contextlib.contextmanager
    def _cluster(self, workers: int) -> Iterator[Path]:
        file = self.out / f"scheduler-{workers}.json"
        path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        command = [SCRIPT, str(workers), file]
        with subprocess.Popen(command, env=os.environ | path, stderr=subprocess.DEVNULL) as script:
            try:
                with Client(scheduler_file=str(file), set_as_default=False) as client:
                    client.wait_for_workers(workers, timeout=60)
                yield file
            finally:
                script.terminate()
