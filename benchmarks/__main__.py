"""Make the workloads, run dkmer and whichever peers are installed in turn, and print tables."""

import argparse
import compileall
import tempfile
from pathlib import Path

from benchmarks.aligned_suite import Aligned
from benchmarks.collections_suite import Collections
from benchmarks.counts_suite import Counts
from benchmarks.distant_suite import Distant
from benchmarks.iblt_suite import Iblts
from benchmarks.inputs_suite import Inputs
from benchmarks.maps_suite import Maps
from benchmarks.outbreak_suite import Outbreaks
from benchmarks.profiles_suite import Profiles
from benchmarks.report import print_tables
from benchmarks.scale_suite import Scale
from benchmarks.workers_suite import Workers
from benchmarks.workloads import Workloads

SUITES = {
    name: suite
    for suite in (
        Collections,
        Aligned,
        Distant,
        Outbreaks,
        Scale,
        Profiles,
        Inputs,
        Workers,
        Counts,
        Maps,
        Iblts,
    )
    for name in suite.NAMES
}

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("data", type=Path, help="a folder for the workloads (45 GB), which are kept")
parser.add_argument("--only", nargs="+", choices=SUITES, default=SUITES)
parser.add_argument("--threads", type=int, default=2, help="for every program (default 2)")
parser.add_argument("--repeats", type=int, default=3, help="runs of each program (default 3)")
parser.add_argument("--viruses", type=Path, help="a FASTA file of SARS-CoV-2 genomes, for IBLTs")
options = parser.parse_args()

# An editable install may have no bytecode, which every timed process would then compile.
compileall.compile_dir(Path(__file__).parents[1] / "dkmer", quiet=1)
options.data.mkdir(parents=True, exist_ok=True)
with tempfile.TemporaryDirectory(dir=options.data.resolve()) as out:
    workloads = Workloads(options.data.resolve(), options.viruses)
    for name in options.only:
        getattr(SUITES[name](workloads, Path(out), options.threads, options.repeats), name)()
print_tables()
