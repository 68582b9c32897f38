"""No result depends on the vector instructions that NumPy and OpenBLAS choose.

Run as a module, this prints a digest of every bit of each result.
"""

import ast
import hashlib
import json
import math
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dkmer
from dkmer.comparison.columns import COLUMNS, OfCounts
from dkmer.countmaps.structures.spectrum import Spectrum
from dkmer.kernels import arithmetic
from dkmer.profiles import estimates, tallies
from dkmer.sketches.superkmer.scheme import SuperkmerScheme
from dkmer.windows.model import Model
from tests import plain

ROOT = Path(__file__).parents[1]
UNEVEN_FUNCTIONS = {
    "power", "pow", "cbrt", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p",
    "sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "arctan2",
    "geomspace", "logspace", "dot", "vdot", "inner", "matmul", "tensordot", "linalg",
}  # fmt: skip


def results_of_formulas():
    random = np.random.default_rng(0)
    query, match = random.integers(1000, 10**6, (2, 5000))
    shared = random.integers(0, np.minimum(query, match))
    for column in COLUMNS:
        if isinstance(column.formula, OfCounts):
            yield column.name, column.formula.at(shared, query, match, 31)

    table = random.integers(20, 200, (300, tallies.HISTOGRAM + len(estimates.COARSE_EDGES)))
    table[:, tallies.HISTOGRAM] *= random.integers(1, 30, len(table))
    table[:, tallies.BASES : tallies.MISMATCHES] *= 100
    table[:, tallies.LONE_BASES] *= 100
    setting = estimates.Setting(31, Model.of(31, 15), estimates.COARSE_EDGES, 0.001, False)
    sizes, scaled = np.full(len(table), 20_000), np.full(len(table), 100)
    yield "estimates", estimates.estimate(table, sizes, scaled, setting)

    spectrum = Spectrum(dict(enumerate(random.integers(1, 10**6, 200).tolist())))
    yield "set-min", [spectrum.expected_error(rows, 10**6) for rows in range(1, 30)]
    yield "cuts", SuperkmerScheme(31, 15, 1000).cuts(1 << 16)


def results_of_jobs():
    genome = plain.dna(4000)
    genomes = {f"g{n}": [plain.mutated(genome, 9 * n, n), plain.dna(999, n + 1)] for n in range(20)}
    collection = dkmer.sketch(genomes, scaled=1, abundance=True)
    yield "pairs", collection.compare().pairs().to_csv()
    records = [record for sample in genomes.values() for record in sample]
    reads = plain.reads("".join(records), 1500)
    Path("reads.fq").write_text(plain.fastq(reads, quality="8"))
    yield "gather", collection.gather("reads.fq", threshold_bp=0, format="sourmash").to_csv()
    yield "profile", collection.profile("reads.fq").to_csv()


def digests(folder, **settings):
    environment = dict(os.environ, PYTHONPATH=str(ROOT))
    environment.pop("NPY_DISABLE_CPU_FEATURES", None)
    command = [sys.executable, "-W", "ignore", "-m", "tests.test_processors"]
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment | settings))


def test_results_are_the_same_without_vector_instructions(tmp_path):
    features = np.show_config(mode="dicts")["SIMD Extensions"].get("found")
    if not features:
        pytest.skip("NumPy uses no optional instructions here")
    plainer = {"NPY_DISABLE_CPU_FEATURES": " ".join(features), "OPENBLAS_CORETYPE": "Nehalem"}
    assert digests(tmp_path, **plainer) == digests(tmp_path)


def test_the_package_calls_no_function_whose_rounding_depends_on_the_processor():
    """This holds on any machine, but it cannot tell whether `**` is given an array."""
    uses = []
    for path in (ROOT / "dkmer").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            is_numpys = isinstance(node, ast.Attribute) and ast.unparse(node.value) == "np"
            if (is_numpys and node.attr in UNEVEN_FUNCTIONS) or isinstance(node, ast.MatMult):
                uses.append((path.name, getattr(node, "attr", "@")))
    assert uses == []


@pytest.mark.parametrize(
    ("ours", "pythons"),
    [
        (arithmetic.log, math.log),
        (arithmetic.exp, math.exp),
        (arithmetic.expm1, math.expm1),
        (arithmetic.arccos, math.acos),
        (lambda values: arithmetic.power(values, 1 / 31), lambda value: value ** (1 / 31)),
    ],
    ids=["log", "exp", "expm1", "arccos", "power"],
)
def test_arithmetic_gives_the_bits_that_python_does(ours, pythons):
    values = np.random.default_rng(0).random((100, 100)).T
    values[0, 0] = math.nan
    np.testing.assert_array_equal(
        ours(values), [[pythons(x) for x in row] for row in values.tolist()]
    )


if __name__ == "__main__":
    results = [*results_of_formulas(), *results_of_jobs()]
    found = {name: hashlib.sha256(pickle.dumps(value)).hexdigest() for name, value in results}
    sys.stdout.write(json.dumps(found))
