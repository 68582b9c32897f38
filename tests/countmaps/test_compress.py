import json
import math
import shutil
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.countmaps import compress, locom_layers
from dkmer.engine import shuffle
from tests import plain
from tests.plain import dna

pytestmark = pytest.mark.filterwarnings("ignore:.*empty sample:dkmer.DkmerWarning")
EXACT = ["amb", "fil", "bcsf", "csf"]
SKETCHES = ["setmin", "maxmin", "countmin"]
REPEATS = [dna(2500 // copies, copies) for copies in range(2, 12) for _ in range(copies)]
GENOME = dna(150_000) + "".join(REPEATS)


@pytest.fixture(scope="module")
def tables():
    reads = plain.reads(GENOME[:30_000], 6000)
    return {
        "genome": dkmer.count({"genome": GENOME}, k=21),
        "reads": dkmer.count({"reads": reads}, k=21),
    }


@pytest.fixture
def many_shards(monkeypatch):
    for module in (locom_layers, compress):
        monkeypatch.setattr(module, "SHARD_KMERS", 20_000)


def table_of(counts, k, forward=True):
    with tempfile.NamedTemporaryFile("w") as file:
        file.writelines(f"{kmer} {count}\n" for kmer, count in counts.items())
        file.flush()
        return dkmer.import_(file.name, k=k, forward=forward)


def answers(map, counts):
    return dict(zip(counts, map.query(list(counts)).tolist(), strict=True))


@settings(max_examples=50)
@given(
    plain.related_samples(), st.integers(1, 64), st.booleans(), st.sampled_from(EXACT), st.data()
)
def test_exact_maps_return_every_count(samples, k, forward, method, data):
    counts = plain.counts([record for sample in samples.values() for record in sample], k, forward)
    delta = data.draw(st.integers(0, 3)) if method == "amb" else 0
    layers = None
    if method in ("amb", "fil") and k > 1:
        lengths = st.sets(st.integers(1, min(k - 1, 32)), max_size=4).map(sorted)
        layers = data.draw(st.none() | lengths)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(locom_layers, "SHARD_KMERS", data.draw(st.sampled_from([30, 10**6])))
        table = dkmer.count(samples, k=k, forward=forward)
        map = table.compress(method=method, layers=layers, delta=delta)
    assert all(0 <= counts[kmer] - got <= delta for kmer, got in answers(map, counts).items())
    if not forward:
        others = [plain.reverse_complement(kmer) for kmer in counts]
        assert map.query(others).tolist() == map.query(list(counts)).tolist()


WINDOWS = [GENOME[n : n + 40] for n in range(300)]
ODD_TABLES = {
    "empty": {},
    "one k-mer": {WINDOWS[0]: 3},
    "one count": dict.fromkeys(WINDOWS, 7),
    "huge counts": {kmer: 2**63 - 1 if n % 3 else n + 1 for n, kmer in enumerate(WINDOWS)},
}


@pytest.mark.parametrize("name", ODD_TABLES)
@pytest.mark.parametrize("method", EXACT + SKETCHES)
def test_odd_tables_and_saved_maps(method, name, tmp_path):
    counts = ODD_TABLES[name]
    table_of(counts, 40).export(tmp_path / "text")
    table = dkmer.import_(tmp_path / "text", tmp_path / "table", k=40, forward=True)
    layers = [5, 20] if method in ("amb", "fil") else None
    before = answers(table.compress(method=method, layers=layers), counts)
    measured = table.compress(tmp_path / "map", method=method, layers=layers).evaluate(table)
    shutil.rmtree(tmp_path / "table")
    assert answers(dkmer.open(tmp_path / "map"), counts) == before
    assert before == counts or (method in SKETCHES and name == "huge counts")
    assert measured["total_error"] == sum(abs(before[kmer] - counts[kmer]) for kmer in counts)
    assert dkmer.open(tmp_path / "map").query("A" * 40) >= 0


@pytest.mark.parametrize("name", ["genome", "reads"])
def test_layers_are_chosen_that_pay(name, tables, many_shards):
    maps = {method: tables[name].compress(method=method) for method in EXACT}
    sizes = {method: map.evaluate(tables[name]) for method, map in maps.items()}
    assert [size["total_error"] for size in sizes.values()] == [0] * 4
    assert maps["amb"].info()["layers"]
    assert sizes["amb"]["bytes"] < sizes["bcsf"]["bytes"] <= 1.02 * sizes["csf"]["bytes"]
    loose = tables[name].compress(delta=3).evaluate(tables[name])
    assert loose["max_error"] == 3
    assert loose["bytes"] < sizes["amb"]["bytes"]


@pytest.mark.parametrize("epsilon", [0.01, 0.001])
@pytest.mark.parametrize("name", ["genome", "reads"])
def test_set_min_errs_as_equation_4_says(name, epsilon, tables, many_shards):
    table = tables[name]
    maps = [table.compress(method=method, epsilon=epsilon) for method in SKETCHES]
    set_min, max_min, count_min = (map.evaluate(table)["total_error"] for map in maps)
    assert set_min <= epsilon * table.total
    assert set_min == pytest.approx(maps[0].info()["expected_error"], rel=0.3)
    assert set_min < max_min < count_min
    assert len({map.info()["rows"] for map in maps}) == 1
    assert maps[2].info()["columns"] == pytest.approx(maps[0].info()["columns"], rel=0.05)


def test_collapse_joins_the_lowest_counts(tables):
    table = tables["reads"]
    counts = plain.dumped(table)
    map = table.compress(method="setmin", collapse=5, epsilon=1e-7)
    assert answers(map, counts) == {kmer: max(count, 5) for kmer, count in counts.items()}


@pytest.mark.parametrize("method", ["amb", "fil", "setmin"])
def test_with_presence_an_absent_kmer_gets_0(method, tables, many_shards):
    table = tables["genome"]
    absent = list(plain.counts([dna(50_000, 999)], 21))
    map = table.compress(method=method, presence=0.01)
    bare = table.compress(method=method)
    assert np.mean(map.query(absent) > 0) == pytest.approx(0.01, rel=0.25)
    assert map.evaluate(table)["total_error"] == bare.evaluate(table)["total_error"]


@pytest.mark.parametrize("method", ["amb", "fil", "setmin"])
def test_a_map_does_not_depend_on_how_the_work_is_cut(method, tables, many_shards, monkeypatch):
    def bits(threads):
        map = tables["reads"].compress(method=method, threads=threads)._map
        return map.plan, map.headers.tolist(), [part.read().tolist() for part in map.parts]

    whole = bits(1)
    monkeypatch.setattr("dkmer.engine.threads._MOST_HELD", 0)
    monkeypatch.setattr(shuffle, "_SMALL_PARTITION", 1)
    monkeypatch.setattr("dkmer.counts.building._RANGE_BYTES", 1)
    assert bits(3) == whole


def test_compress_and_evaluate_commands(cli, here):
    Path("genome.fa").write_text(plain.fasta([GENOME[-30_000:]]))
    counts = plain.counts([GENOME[-30_000:]], 21)
    cli("count", "genome.fa", "-k", 21, "-o", "t.zarr")
    assert "arbitrary" in cli("compress", "t.zarr", "-o", "m.zarr", "--method", "maxmin")[2]
    got = answers(dkmer.open("m.zarr"), counts)
    errors = [abs(got[kmer] - count) for kmer, count in counts.items()]
    size = sum(path.stat().st_size for path in Path("m.zarr").rglob("*") if path.is_file())
    shares = [kmers / len(counts) for kmers in Counter(counts.values()).values()]
    assert json.loads(cli("evaluate", "m.zarr", "t.zarr")[1]) == pytest.approx(
        {
            "bytes": size, "bits_per_kmer": 8 * size / len(counts),
            "entropy": -sum(share * math.log2(share) for share in shares),
            "total_error": sum(errors), "wrong_fraction": np.mean(np.array(errors) > 0),
            "max_error": max(errors), "distinct": len(counts), "total": sum(counts.values()),
        }
    )  # fmt: skip
    cli("compress", "t.zarr", "-o", "m.zarr", "--layers", "12,15", "--presence", 1e-6, "--force")
    assert "[12, 15]" in cli("info", "m.zarr")[1]
    assert cli("query", "m.zarr", GENOME[-21:], "A" * 21)[1].split()[1::2] == ["11", "0"]
    cli("count", "genome.fa", "-k", 22, "-o", "other.zarr")
    for arguments, status, message in [
        ("evaluate m.zarr other.zarr", 1, "k 21"),
        ("evaluate t.zarr m.zarr", 1, "needs a count map"),
        ("dump m.zarr", 1, "is a count map"),
        ("compress t.zarr -o t.zarr --force", 1, "another kind"),
        ("compress t.zarr -o new --method fil --delta 1", 2, "delta is for amb"),
        ("compress t.zarr -o new --epsilon 0.1", 2, "not for amb"),
        ("compress t.zarr -o new --method setmin --epsilon 2", 2, "at most 1"),
        ("compress t.zarr -o new --layers 15,12", 2, "short minimizers to long"),
        ("compress t.zarr -o new --layers 22", 2, "from 1 to 20"),
        ("compress t.zarr -o new --layers a", 2, "such as 15,18"),
        ("compress t.zarr -o new --presence 1", 2, "below 1"),
    ]:
        exit_status, _, errors = cli(*arguments.split())
        assert exit_status == status, errors
        assert errors.count("\n") == 1
        assert message in errors
    assert not Path("new").exists()
