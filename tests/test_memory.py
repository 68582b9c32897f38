"""Every command holds to --memory on an input that is several times as large."""

import os
import shlex
import shutil
import subprocess

import numpy as np
import pytest

import dkmer
from dkmer.cli.commands import dkmer_command

BUDGET = 300_000_000  # This is the least that dkmer takes.
BASES = np.frombuffer(b"ACGT", np.uint8)

# The genomes have three times as many bases as the budget has bytes. The table's k-mers and counts
# would take twice the budget as arrays, and four times as text.
COMMANDS = [
    "sketch genomes --sequences -o new.zarr",
    "compare genomes.zarr --align --top 1 --screen 0.998 -o new.tsv",
    "search genomes.zarr genomes/g0.fa --align -o new.tsv",
    "cluster genomes.zarr --align --threshold 0.99 -o new.tsv",
    "tree genomes.zarr -o new.nwk",
    "locate genomes.zarr gene.fa -o new.tsv",
    "snps genomes.zarr --reference g0 -o new.zarr",
    "gather genomes.zarr genomes/g0.fa -o new.tsv",
    "profile genomes.zarr all.fa -o new.tsv",
    "diff genomes.zarr g0 g1 -o new.txt",
    "select genomes.zarr g0 --exclude -o new.zarr",
    "verify genomes.zarr",
    "plot genomes.zarr -o new.png",
    "count random.fa -o new.zarr",
    "classify random.fa -o new --fpp 0.3 --threshold 1 --counter-bits 2",
    "query table.zarr --from-file genomes/g0.fa -o new.txt",
    "merge table.zarr table.zarr -o new.zarr",
    "intersect table.zarr table.zarr -o new.zarr",
    "subtract table.zarr table.zarr -o new.zarr",
    "matrix table.zarr table.zarr --max-samples 1 -o new.zarr",
    "compress table.zarr -o new.zarr",
    "evaluate map.zarr table.zarr",
    "dump table.zarr",
    "export table.zarr",
    "import table.txt -o new.zarr",
]
# These read no more than a store's manifest and its table of samples, or take no input.
LIGHT_COMMANDS = {"demo", "histo", "info", "samples"}


def record(codes):
    return b">record\n%s\n" % BASES[codes].tobytes()


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    random = np.random.default_rng(0)
    (folder / "genomes").mkdir()
    ancestor = random.integers(4, size=3_000_000, dtype=np.uint8)
    with open(folder / "all.fa", "wb") as joined:
        for number in range(3 * BUDGET // len(ancestor)):
            genome = ancestor.copy()
            genome[random.integers(len(genome), size=6000)] = 0
            (folder / f"genomes/g{number}.fa").write_bytes(text := record(genome))
            joined.write(text)
    (folder / "gene.fa").write_bytes(record(ancestor[:1000]))
    (folder / "random.fa").write_bytes(record(random.integers(4, size=BUDGET // 8, dtype=np.uint8)))
    dkmer.sketch(folder / "genomes", folder / "genomes.zarr", sequences=True)
    table = dkmer.count(folder / "random.fa", folder / "table.zarr")
    table.compress(folder / "map.zarr")
    table.export(folder / "table.txt")
    yield folder
    shutil.rmtree(folder)


def test_no_command_is_left_out():
    assert {line.split()[0] for line in COMMANDS} | LIGHT_COMMANDS == set(dkmer_command.commands)


@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line.split()[0])
def test_a_command_keeps_within_its_budget(line, inputs, measured, here):
    for path in inputs.iterdir():
        os.symlink(path, path.name)
    force = ["--force"] if " -o " in line else []
    _, peak = measured(*shlex.split(line), *force, "--memory", BUDGET, stdout=subprocess.DEVNULL)
    shutil.rmtree(here)
    assert peak < BUDGET
