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
        store, reads = self.out / "many.zarr", self.workloads.files("reads")[0]
        many = "--from-file", self.listing("many"), "--per-record", "--scaled", 10
        jobs = {
            "`sketch` many": ["sketch", *many, "-o", store],
            "`compare` many, twice over": ["compare", store, store, "-o", self.out / "pairs.tsv"],
            "`count` reads, ten times over": [
                "count",
                *[reads] * 10,
                "-o",
                self.out / "reads.zarr",
            ],
        }
        with self._cluster(1) as one, self._cluster(2) as two:
            for where in (one, two):  # each worker loads its kernels
                self._on(where, "compare", *self.workloads.files("real"))
                self._on(where, "count", reads, "-o", self.out / "reads.zarr")
            for job, arguments in jobs.items():
                commands = {
                    name: self._command(x, *arguments) for name, x in {1: one, 2: two}.items()
                }
                costs = in_turn(
                    commands, 1, self.workloads.files("many") if "sketch" in job else [reads]
                )
                alone, both = (cost.seconds for cost in costs.values())
                goal = verdict(f"{alone / both:.2f}x", "≥ 1.7x", alone >= 1.7 * both)
                row(f"{job}, on two workers", f"{both:.1f} s", f"one worker {alone:.1f} s", *goal)
        self._ceiling(store)

    def _ceiling(self, store: Path) -> None:
        """What the machine itself gains from a second core, with nothing to coordinate."""
        command = [program("dkmer"), "compare", store, "--threads", 1]
        alone = run(command).seconds
        with ThreadPoolExecutor(2) as pool:
            both = max(cost.seconds for cost in pool.map(run, [command] * 2))
        job = "two separate `compare` many at once, a thread each"
        row(job, f"{both:.1f} s", f"one {alone:.1f} s", f"{2 * alone / both:.2f}x", "")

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
