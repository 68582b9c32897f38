import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import dkmer
from dkmer import StoreError
from dkmer.store.arrays import ZarrArray
from tests import plain
from tests.plain import dna, mutated

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
FIXTURES = Path(__file__).parent / "fixtures"
GENOME = dna(1200)
# What the fixtures were made from. They stand for users' stores, and are never made again.
SAMPLES = {
    "first": [GENOME, "A" * 80, "ACG" * 40],
    "mutant, é": [mutated(GENOME, 9)],
    "empty": [],
    "half": [GENOME[:600], dna(300, 1)],
}


def files_in(store):
    return sorted(path for path in Path(store).rglob("*") if path.is_file())


@pytest.mark.parametrize(("k", "m", "scaled"), [(31, 15, 3), (64, 10, 1)])
def test_collections_of_format_1_still_open(k, m, scaled):
    stored = dkmer.open(FIXTURES / f"v1-collection-k{k}.zarr")
    assert (stored.k, stored.m, stored.scaled, stored.names) == (k, m, scaled, list(SAMPLES))
    sets = {name: plain.kmers(records, k, m, scaled) for name, records in SAMPLES.items()}
    assert {name: set(stored.dump(name)) for name in SAMPLES} == sets
    # New sketches must write each k-mer as the old ones did, or the two would not meet.
    both = dkmer.compare([stored, dkmer.sketch({"new": SAMPLES["first"]}, k=k, m=m, scaled=scaled)])
    assert plain.counts_in(both.pairs()) == plain.pairs(sets | {"new": sets["first"]})


def test_comparisons_of_format_1_still_open():
    sets = {name: plain.kmers(records, 31, 15, 3) for name, records in SAMPLES.items()}
    assert plain.counts_in(dkmer.open(FIXTURES / "v1-comparison.zarr").pairs()) == plain.pairs(sets)


@pytest.mark.parametrize("keys", ["syncmers", "kmers"])
def test_iblts_of_format_1_still_open(keys):
    stored = dkmer.open(FIXTURES / f"v1-iblt-{keys}.zarr")
    of = (
        (lambda r: set(plain.syncmers(r, 21, 5)))
        if keys == "syncmers"
        else lambda r: plain.kmers(r, 21)
    )
    assert set(stored.diff("half", "empty")["kmer"]) == of(SAMPLES["half"])
    options = {
        name: stored.info()[name] for name in ("method", "k", "keys", "max_diff", "checksum_bits")
    }
    both = dkmer.compare([stored, dkmer.sketch({"new": SAMPLES["first"]}, **options)])
    sets = {name: of(records) for name, records in (SAMPLES | {"new": SAMPLES["first"]}).items()}
    assert plain.counts_in(both.pairs()) == plain.pairs(sets)


def test_tables_of_format_1_still_open():
    records = [record for records in SAMPLES.values() for record in records]
    for k, forward in ((21, False), (55, True)):
        stored, counts = (
            dkmer.open(FIXTURES / f"v1-table-k{k}.zarr"),
            plain.counts(records, k, forward),
        )
        assert plain.dumped(stored) == counts
        assert stored.query(list(counts)).tolist() == list(counts.values())
        assert stored.total == sum(counts.values())


@pytest.mark.parametrize("method", ["amb", "fil", "csf", "setmin", "maxmin", "countmin", "countbf"])
def test_maps_of_format_1_still_open(method):
    """The inexact ones were made so large that they make no error."""
    stored = dkmer.open(FIXTURES / f"v1-map-{method}.zarr")
    counts = plain.counts([r for one in SAMPLES.values() for r in one], stored.k, stored.forward)
    assert stored.query(list(counts)).tolist() == list(counts.values())
    if stored.info().get("presence"):
        assert not stored.query([dna(stored.k, seed) for seed in range(5, 99)]).any()


def test_plain_zarr_reads_every_array(tmp_path):
    sketched = dkmer.sketch(SAMPLES, tmp_path / "s.zarr", scaled=1)
    sketched.compare(tmp_path / "c.zarr")
    for store in ("s.zarr", "c.zarr"):
        root = zarr.open(tmp_path / store, mode="r")
        assert (root.metadata.zarr_format, root.attrs["dkmer"]["format_version"]) == (3, 1)
        ((_, group),) = root.groups()
        arrays = {name.rpartition("-")[0]: array[:] for name, array in group.arrays()}
        assert arrays["names"].tobytes().decode().splitlines() == list(SAMPLES)
        assert arrays["kmers"].tolist() == sketched.sizes.tolist()
    assert [0, 3, 570] in arrays["rows-0"].tolist()


def test_the_objects_do_not_grow_with_the_samples(tmp_path):
    for count in (2, 2000):
        dkmer.sketch({f"s{n}": dna(60, n) for n in range(count)}, tmp_path / str(count), scaled=1)
    assert len(files_in(tmp_path / "2000")) == len(files_in(tmp_path / "2"))


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("shape", [(0,), (0, 3), (5,), (100_001,), (40_000, 3)])
def test_any_range_of_an_array_reads_back(shape, compress, tmp_path):
    values = np.random.default_rng(0).integers(0, 2**64, shape, np.uint64)
    array = ZarrArray.write(str(tmp_path), "map" if compress else "table", values)
    assert np.array_equal(zarr.open_array(tmp_path / array.path, mode="r")[:], values)
    assert len(files_in(tmp_path)) <= 2
    for start, stop in np.sort(np.random.default_rng(0).integers(0, shape[0] + 1, (5, 2))):
        assert (array.read(int(start), int(stop)) == values[start:stop]).all()
    assert array.read().tolist() == values.tolist()


@pytest.mark.parametrize(
    "name",
    [
        "v1-collection-k31.zarr",
        "v1-comparison.zarr",
        "v1-iblt-syncmers.zarr",
        "v1-table-k21.zarr",
        "v1-map-amb.zarr",
    ],
)
def test_damage_gives_an_error_or_the_right_answer(name, tmp_path):
    store = shutil.copytree(FIXTURES / name, tmp_path / name)

    def answers():
        opened = dkmer.open(store)
        if isinstance(opened, dkmer.CountTable | dkmer.CountMap):
            return opened.query([GENOME[n : n + 21] for n in range(999)]).tolist()
        return plain.counts_in(dkmer.compare(store).pairs())

    right = answers()
    for path in files_in(store):
        data = path.read_bytes()
        flips = [
            data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]
            for at in range(0, len(data), len(data) // 5 + 1)
        ]
        for damaged in [*flips, data[:-1], None]:
            path.unlink() if damaged is None else path.write_bytes(damaged)
            try:
                assert answers() == right
                assert path.name == "zarr.json", f"damage to {path} went unnoticed"
            except StoreError as error:
                assert name in str(error)  # noqa: PT017
        path.write_bytes(data)


def test_a_store_from_a_newer_dkmer_says_so(tmp_path):
    store = shutil.copytree(FIXTURES / "v1-comparison.zarr", tmp_path / "c.zarr")
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["dkmer"]["format_version"] = 3
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(StoreError, match=r"format version 3.*upgrade dkmer"):
        dkmer.open(store)


def test_a_store_is_replaced_only_by_force_and_only_by_a_whole_one(tmp_path):
    store = tmp_path / "s.zarr"
    dkmer.sketch(SAMPLES, store)
    (store / "notes.txt").write_text("mine")
    before = files_in(store)
    with pytest.raises(StoreError, match="--force"):
        dkmer.sketch({"new": GENOME}, store)
    with pytest.raises(dkmer.InputError):
        dkmer.sketch({"new": "PEPTIDE"}, store, force=True)
    assert files_in(store) == before
    assert dkmer.open(store).names == list(SAMPLES)
    dkmer.sketch({"new": GENOME}, store, force=True)
    assert dkmer.open(store).names == ["new"]
    assert len(os.listdir(store)) == 3
    assert (store / "notes.txt").read_text() == "mine"


def test_force_never_replaces_what_is_not_a_store(tmp_path):
    (tmp_path / "a.fa").write_text(">a\nACGT\n")
    zarr.open_group(tmp_path / "other.zarr", mode="w")
    before = files_in(tmp_path)
    for place in (tmp_path, tmp_path / "a.fa", tmp_path / "other.zarr"):
        with pytest.raises(StoreError, match="choose another name"):
            dkmer.sketch(SAMPLES, place, force=True)
        with pytest.raises(StoreError, match=r"not a store|not one of dkmer's"):
            dkmer.open(place)
    assert files_in(tmp_path) == before


def test_an_unfinished_store_does_not_open_and_needs_no_force(tmp_path):
    dkmer.sketch(SAMPLES, tmp_path)
    (tmp_path / "zarr.json").unlink()
    with pytest.raises(StoreError, match="unfinished"):
        dkmer.open(tmp_path)
    assert dkmer.sketch(SAMPLES, tmp_path).names == list(SAMPLES)
    assert len(os.listdir(tmp_path)) == 2
