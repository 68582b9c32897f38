"""Time whole processes in turn."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

Command = Sequence[object]
_LONG = 15  # seconds; a program that takes longer is timed once

# A child starts out with its parent's peak memory, so a small process does the starting.
_LAUNCHER = """
import os, sys
child = os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ)
_, status, usage = os.wait4(child, 0)
open(sys.argv[1], "w").write(f"{usage.ru_maxrss} {usage.ru_utime + usage.ru_stime}")
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    cpu_seconds: float

    def __str__(self) -> str:
        return f"{_rounded(self.seconds)} s, {self.megabytes:,.0f} MB"

    def in_cpu_time(self) -> str:
        return f"{_rounded(self.cpu_seconds)} s of CPU, {self.megabytes:,.0f} MB"

    def then(self, later: "Cost") -> "Cost":
        """The cost of two commands, one after the other."""
        return Cost(
            self.seconds + later.seconds,
            max(self.megabytes, later.megabytes),
            self.cpu_seconds + later.cpu_seconds,
        )


def _rounded(seconds: float) -> str:
    return f"{seconds:.0f}" if seconds >= 20 else f"{seconds:.{1 if seconds >= 2 else 2}f}"


def run(command: Command, keep: Path | None = None) -> Cost:
    """Run a command whose standard output goes to a file, which is `keep` if that is given."""
    with (
        tempfile.NamedTemporaryFile("r") as usage,
        open(keep, "wb") if keep else tempfile.TemporaryFile() as output,
    ):
        launch = [sys.executable, "-IS", "-c", _LAUNCHER, usage.name, *map(str, command)]
        start = time.perf_counter()
        done = subprocess.run(launch, stdout=output, stderr=subprocess.PIPE, text=True)
        seconds = time.perf_counter() - start
        if done.returncode:
            raise SystemExit(f"{command[0]} {command[1]} failed:\n{done.stderr[-2000:]}")
        kibibytes, cpu_seconds = map(float, usage.read().split())
        return Cost(seconds, kibibytes * 1024 / 1e6, cpu_seconds)


def in_turn(
    commands: dict[str, Command | None], repeats: int, warm: Sequence[Path] = ()
) -> dict[str, Cost]:
    """Each command's median time and highest peak. None stands for a missing program."""
    costs: dict[str, list[Cost]] = {name: [] for name, command in commands.items() if command}
    for _ in range(repeats):
        for name, earlier in costs.items():
            if not earlier or earlier[0].seconds < _LONG:
                for path in warm:
                    with open(path, "rb") as file:
                        while file.read(1 << 24):
                            pass
                earlier.append(run(commands[name]))
    return {name: _typical(runs) for name, runs in costs.items()}


def _typical(runs: Sequence[Cost]) -> Cost:
    seconds, megabytes, cpu_seconds = zip(*runs, strict=True)
    return Cost(statistics.median(seconds), max(megabytes), statistics.median(cpu_seconds))


def program(name: str) -> str | None:
    """A peer on the path, or in a wheel's own bin folder."""
    folders = [str(Path(sys.executable).parent), *(f"{folder}/bin" for folder in sys.path)]
    return shutil.which(name) or shutil.which(name, path=":".join(folders))


def bytes_in(path: Path) -> int:
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())
