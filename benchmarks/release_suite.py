"""Today's dkmer beside its second release, to show that nothing has become slower."""

import compileall
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Command, in_turn, run
from benchmarks.report import EARLIER
from benchmarks.suite import Suite

RELEASE = "release 2"
_RELEASE_COMMIT = "003ca22"


class Release(Suite):
    NAMES = ("earlier", "first_run")

    def release(self, *arguments: object) -> Command | None:
        """The same command for the earlier release, if the checkout's history has it."""
        folder = self.out / "release"
        if not folder.exists():
            git = ["git", "-C", Path(__file__).parents[1], "archive", _RELEASE_COMMIT, "dkmer"]
            archive = subprocess.run(git, capture_output=True)
            if archive.returncode:
                return None
            folder.mkdir()
            subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
            compileall.compile_dir(folder, quiet=1)  # Installing it would have done this.
        python = "env", f"PYTHONPATH={folder}", sys.executable, "-P", "-m", "dkmer"
        return [*python, *arguments, "--threads", self.threads]

    def earlier(self) -> None:
        """Each release reads its own store, since the earlier cannot read the later's."""
        reads = self.workloads.files("reads")[0]

        def sketching(name: str, *options: object) -> tuple[list[object], str]:
            return ["sketch", "--from-file", self.listing(name), *options], name

        jobs = {
            "`sketch` *tiny*": sketching("tiny", "--scaled", 1),
            "`compare` its store": (["compare"], "tiny"),
            "`sketch` *genomes*": sketching("genomes"),
            "The same, gzipped": sketching("genomes_gz"),
            "`sketch --method fracminhash`": sketching("genomes", "--method", "fracminhash"),
            "`count` *reads*, k=31": (["count", reads, "-k", 31], "reads"),
            "`count` *reads*, k=55": (["count", reads, "-k", 55], "reads"),
            "`sketch` *clonal*": sketching("clonal"),
            "`compare` its store, to a matrix": (["compare", "--format", "phylip"], "tiny"),
            "`sketch` *diverse*": sketching("diverse"),
            "`compare` its store, to pairs": (["compare"], "tiny"),
        }
        for job, (arguments, workload) in jobs.items():
            commands = {}
            for name, make in {"dkmer": self.dkmer, RELEASE: self.release}.items():
                store = self.out / f"{name} {'table' if 'count' in arguments else 'sketches'}.zarr"
                where = [store] if arguments[0] == "compare" else ["-o", store, "--force"]
                commands[name] = make(*arguments, *where)
            in_turn(commands, 1)
            EARLIER.add_costs(job, in_turn(commands, self.repeats, self.workloads.files(workload)))

    def first_run(self) -> None:
        costs = {}
        for name, command in {"dkmer": self.dkmer("demo"), RELEASE: self.release("demo")}.items():
            with tempfile.TemporaryDirectory() as empty:
                if command:
                    costs[name] = run(["env", f"DKMER_CACHE_DIR={empty}", *command])
        EARLIER.add_costs("The first `demo`, which compiles", costs)
