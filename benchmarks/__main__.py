"""Make the workloads, run dkmer and whichever peers are installed in turn, and print a table."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measure import row
from benchmarks.suite import NAMES, Suite
from benchmarks.workloads import Workloads

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("data", type=Path, help="a folder for the workloads (4 GB), which are kept")
parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES)
parser.add_argument("--threads", type=int, default=2, help="for every program (default 2)")
parser.add_argument("--repeats", type=int, default=5, help="runs of each program (default 5)")
options = parser.parse_args()

options.data.mkdir(parents=True, exist_ok=True)
with tempfile.TemporaryDirectory(dir=options.data.resolve()) as out:
    suite = Suite(Workloads(options.data.resolve()), Path(out), options.threads, options.repeats)
    row("Job", "dkmer", "Peer", "Ratio", "Goal")
    row(*["---"] * 5)
    for name in options.only:
        getattr(suite, name)()
