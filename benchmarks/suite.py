"""What the benchmarks share."""

from pathlib import Path

from benchmarks.measure import Command, Cost, in_turn, program, run
from benchmarks.workloads import Workloads


class Suite:
    NAMES: tuple[str, ...]
    """Its benchmarks, which are methods."""

    def __init__(self, workloads: Workloads, out: Path, threads: int, repeats: int) -> None:
        self.workloads = workloads
        self.out = out
        self.threads = threads
        self.repeats = repeats

    def dkmer(self, *arguments: object) -> Command:
        return [program("dkmer"), *arguments, "--threads", self.threads]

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
        """dkmer first runs once untimed, to compile. The workload `warm` is in the page cache."""
        if ours := commands.get("dkmer"):
            run(ours)
        return in_turn(commands, self.repeats, self.workloads.files(warm))
