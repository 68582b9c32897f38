"""What the benchmarks share. Each prints rows of: job, dkmer, peer, result, goal."""

import subprocess
import sys
from pathlib import Path

from benchmarks.measure import Command, Cost, in_turn, program, row, run, verdict
from benchmarks.workloads import Workloads

RELEASE = "release 1"
_RELEASE_COMMIT = "9108081"


class Suite:
    NAMES: tuple[str, ...]
    """Its benchmarks, which are methods."""

    def __init__(self, workloads: Workloads, out: Path, threads: int, repeats: int) -> None:
        self.workloads, self.out, self.threads, self.repeats = workloads, out, threads, repeats
        run(self.dkmer("demo"))  # compiles
        run(self.tiny_sketch)

    def dkmer(self, *arguments: object) -> Command:
        return [program("dkmer"), *arguments, "--threads", self.threads]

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
        python = "env", f"PYTHONPATH={folder}", sys.executable, "-P", "-m", "dkmer"
        return [*python, *arguments, "--threads", self.threads]

    @property
    def tiny_sketch(self) -> Command:
        return self.dkmer_sketch("tiny", "--scaled", 1)

    def dkmer_sketch(self, name: str, *options: object) -> Command:
        store = self.out / f"{name}.zarr"
        return self.dkmer(
            "sketch", "--from-file", self.listing(name), "-o", store, "--force", *options
        )

    def listing(self, name: str) -> Path:
        path = self.out / f"{name}.list"
        path.write_text("".join(f"{file}\n" for file in self.workloads.files(name)))
        return path

    def time(self, commands: dict[str, Command | None], warm: str = "tiny") -> dict[str, Cost]:
        return in_turn(commands, self.repeats, self.workloads.files(warm))


def speedup(job: str, costs: dict[str, Cost], peer: str, least: float | None) -> None:
    """Print how many times as fast as a peer dkmer is."""
    shown = costs["dkmer"]
    if peer not in costs:
        row(job, shown, "", "", "")
        return
    ratio = costs[peer].seconds / shown.seconds
    goal = (
        verdict(f"{ratio:.1f}x", f"≥ {least}x", ratio >= least) if least else (f"{ratio:.1f}x", "")
    )
    row(job, shown, f"{peer} {costs[peer]}", *goal)


def limit(
    job: str, shown: object, value: float, most: float, unit: str = "", peer: str = ""
) -> None:
    """Print a figure that has an upper limit."""
    row(job, shown, peer, *verdict("", f"≤ {most} {unit}".strip(), value <= most))
