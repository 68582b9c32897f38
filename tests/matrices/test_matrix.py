"""The matrix of k-mers by samples, against dictionaries."""

import csv
import io
import os
import resource
import shutil
from collections import Counter
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import xarray
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.matrices import zero_runs
from tests import plain

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
GENOME = plain.dna(3000)
SAMPLES = {f'g"{n}é': [plain.mutated(GENOME, 10 * n, n), "A" * 100 * n] for n in range(5)}


def plain_matrix(columns, least=1, most=None, presence=False):
    samples = Counter(kmer for column in columns for kmer in column)
    return {
        kmer: [min(column.get(kmer, 0), 1 if presence else 2**63) for column in columns]
        for kmer, count in samples.items()
        if least <= count <= (most or len(columns))
    }


def rows_of(kmers, counts):
    labels = [kmer.decode() if isinstance(kmer, bytes) else str(kmer) for kmer in kmers.tolist()]
    assert len(set(labels)) == len(labels)
    return dict(zip(labels, counts.tolist(), strict=True))


def in_every_form(stores, folder, names, **options):
    """The matrix as a lazy array, as text and as Zarr, which must agree."""
    lazy = dkmer.matrix(stores, **options)
    rows = rows_of(lazy.kmers.compute(), lazy.compute())
    text = io.StringIO()
    assert dkmer.matrix(stores, text, **options) == len(rows)
    header, *lines = csv.reader(text.getvalue().splitlines(), delimiter="\t")
    assert [(line[0], [*map(int, line[1:])]) for line in lines] == list(rows.items())
    dkmer.matrix(stores, folder / "m.zarr", force=True, **options)
    dataset = xarray.open_zarr(folder / "m.zarr")
    assert dataset["counts"].dims == ("kmer", "sample")
    assert rows_of(dataset["kmer"].values, dataset["counts"].values) == rows
    assert header[1:] == lazy.samples == dataset["sample"].values.tolist() == names
    return rows


@settings(max_examples=25)
@given(
    samples=plain.related_samples(4),
    k=st.sampled_from([1, 5, 31, 32, 33, 64]),
    of_tables=st.booleans(),
    presence=st.booleans(),
    size=st.sampled_from([3000, 1 << 24]),
    sparse=st.sampled_from([0, 1000]),
    data=st.data(),
)
def test_a_matrix_equals_the_plain_one(
    samples, k, of_tables, presence, size, sparse, data, tmp_path
):
    least = data.draw(st.integers(1, len(samples)))
    most = data.draw(st.none() | st.integers(least, 5))
    tables = {name: dkmer.count({name: records}, k=k) for name, records in samples.items()}
    stores = tables if of_tables else dkmer.sketch(samples, k=k, scaled=1, abundance=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dkmer.matrices.sources._KMERS_A_TABLE", 1)
        for limit in ("sources._USUAL_BYTES", "text._BLOCK_BYTES"):
            patch.setattr(f"dkmer.matrices.{limit}", 4 * size)
        for limit in ("datasets._CHUNK_BYTES", "datasets._SPARSE_CHUNK_BYTES"):
            patch.setattr(f"dkmer.matrices.{limit}", size // 4)
        for limit in ("merging._FEWEST_SLOTS", "sparse._PART_ENTRIES"):
            patch.setattr(f"dkmer.matrices.{limit}", min(size // 100, 1 << 15))
        patch.setattr("dkmer.matrices.datasets._SPARSE", sparse)
        patch.setattr("dkmer.api.functions.matrix._LAZY_BLOCK_CELLS", 4 * size)
        options = {"min_samples": least, "max_samples": most, "presence": presence}
        rows = in_every_form(stores, tmp_path, list(samples), **options)
    columns = [plain.dumped(table) for table in tables.values()]
    assert rows == plain_matrix(columns, least, most, presence)


@given(
    cells=st.dictionaries(st.integers(0, 299_999), st.integers(1, 2**64 - 1)),
    dtype=st.sampled_from(["u1", "u2", "u4", "u8"]),
)
def test_zstd_reads_the_frames_of_sparse_chunks(cells, dtype):
    dense = np.zeros(300_000, dtype)
    dense[list(cells)] = np.array(list(cells.values()), np.uint64).astype(dtype)
    places = np.flatnonzero(dense)
    frame = zero_runs.compressed(places, dense[places], len(dense))
    assert bytes(numcodecs.Zstd().decode(frame)) == dense.tobytes()


def test_thousands_of_unrelated_samples_are_never_made_dense(here, monkeypatch):
    kmers = {f"s{number}": plain.dna(31, number) for number in range(2000)}
    sketched = dkmer.sketch(kmers, scaled=1)
    monkeypatch.delattr("dkmer.matrices.sparse.KmerMatrix.counts")
    dkmer.matrix(sketched, "m.zarr")
    counts = xarray.open_zarr("m.zarr")["counts"].to_pandas()
    assert counts.to_numpy().sum() == 2000
    assert counts.idxmax().to_dict() == {
        name: min(one, plain.reverse_complement(one)) for name, one in kmers.items()
    }


@pytest.mark.parametrize("method", ["superkmer", "fracminhash"])
def test_a_collection_gives_its_sampled_kmers(method, here):
    sketched = dkmer.sketch(SAMPLES, scaled=3, method=method).select(list(SAMPLES)[::-2])
    columns = [dict.fromkeys(map(str, sketched.dump(name)), 1) for name in sketched.names]
    assert in_every_form(sketched, here, sketched.names) == plain_matrix(columns)


def test_a_cluster_gives_the_same(cluster, here):
    tables = {
        name: dkmer.count({name: one}, f"{len(one[1])}.zarr") for name, one in SAMPLES.items()
    }
    wanted = plain_matrix([plain.dumped(table) for table in tables.values()])
    assert max(map(max, wanted.values())) > 255
    with Client(cluster):
        assert in_every_form(tables, here, list(SAMPLES)) == wanted


def test_a_thousand_tables_need_few_open_files(here, command):
    for number in range(2):
        dkmer.count({"a": GENOME[: 40 + number]}, f"t{number}.zarr")
    for number in range(2, 1000):
        os.symlink(f"t{number % 2}.zarr", f"t{number}.zarr")
    tables = [f"t{number}.zarr" for number in range(1000)]

    def run(*arguments):
        process = command(
            *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
        )
        output, messages = process.communicate()
        assert process.returncode == 0, messages
        return output.decode()

    header, line = run("matrix", *tables, "--max-samples", 500).splitlines()
    assert (header.split()[-1], line.split()[1:]) == ("t999", ["0", "1"] * 500)
    run("intersect", *tables, "-o", "all.zarr")
    assert len(dkmer.open("all.zarr")) == 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.zarr k21.zarr", "a.zarr (k 31) with"),
        ("a.zarr s.zarr", "or one collection"),
        ("i.zarr", "holds IBLTs"),
        ("a.zarr --min-samples 2", "min-samples must be a whole number from 1 to 1"),
        ("a.zarr -o m.zarr", "already exists"),
        ("a.zarr -o s.zarr --force", "is a store of another kind"),
        ("a.zarr -o a.zarr --force", "is also an input"),
    ],
)
def test_a_mistake_gets_one_message_and_costs_nothing(arguments, message, cli, here):
    dkmer.matrix(dkmer.count({"a": GENOME}, "a.zarr"), "m.zarr")
    dkmer.count({"a": GENOME}, "k21.zarr", k=21)
    dkmer.sketch({"a": GENOME}, "s.zarr")
    dkmer.sketch({"a": GENOME}, "i.zarr", method="iblt")
    before = sorted(here.rglob("*"))
    status, _, messages = cli("matrix", *arguments.split())
    assert (status > 0, messages.count("\n"), message in messages) == (True, 1, True)
    assert sorted(here.rglob("*")) == before


def test_an_interrupted_matrix_leaves_the_earlier_one(here, monkeypatch):
    table = dkmer.count({"a": GENOME})
    dkmer.matrix(table, "m.zarr")
    monkeypatch.setattr("dkmer.matrices.datasets.encode_chunk_by_bits", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        dkmer.matrix([table, table], "m.zarr", force=True)
    assert (os.listdir(), xarray.open_zarr("m.zarr")["counts"].shape) == (["m.zarr"], (2970, 1))


def test_a_matrix_of_release_3_opens_and_is_checked_and_replaced(here):
    """The fixture stands for users' matrices, and is never made again."""
    shutil.copytree(Path(__file__).parent / "fixtures" / "release-3.zarr", "m.zarr")
    counts = xarray.open_zarr("m.zarr")["counts"].to_pandas()
    assert counts.to_dict() == {"a": {"AAAA": 2, "AAAC": 1}, "b": {"AAAA": 1, "AAAC": 0}}
    assert dkmer.verify("m.zarr") == []
    Path("m.zarr/counts/c.0.0").write_bytes(b"damaged")
    Path("m.zarr/kmer/c.0").unlink()
    Path("m.zarr/sample/zarr.json").write_text("{}")
    assert dkmer.verify("m.zarr") == [
        "counts/c.0.0 has changed",
        "kmer/c.0 is missing",
        "sample/zarr.json has changed",
    ]
    dkmer.matrix(dkmer.count({"c": "CCCC"}, k=4), "m.zarr", force=True)
    assert xarray.open_zarr("m.zarr")["counts"].values.tolist() == [[1]]
    assert dkmer.verify("m.zarr") == []


def test_a_matrix_that_is_half_in_place_does_not_open_and_needs_no_force(here, monkeypatch):
    table = dkmer.count({"a": GENOME})
    dkmer.matrix(table, "m.zarr")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr("dkmer.store.local.Local.move", lambda *_: 1 / 0)
        dkmer.matrix(table, "m.zarr", force=True)
    with pytest.raises(dkmer.StoreError, match="is unfinished"):
        dkmer.verify("m.zarr")
    with pytest.raises((ValueError, AssertionError, FileNotFoundError)):  # by the version of xarray
        xarray.open_zarr("m.zarr")
    assert (dkmer.matrix(table, "m.zarr"), dkmer.verify("m.zarr")) == (2970, [])
