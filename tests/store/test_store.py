import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

import dkmer
from dkmer import StoreError
from dkmer.store.arrays import ZarrArray
from dkmer.store.manifest import FORMAT_VERSION
from tests import plain
from tests.plain import dna, mutated
from tests.store import drafts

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


@pytest.mark.parametrize("name", ["abundance", "fracminhash"])
def test_collections_of_format_2_still_open(name):
    stored = dkmer.open(FIXTURES / f"v2-{name}.zarr")
    options = {"method": stored.method, "scaled": 3, "abundance": True}
    anew = dkmer.sketch(SAMPLES, decycling=name == "abundance", **options)
    assert plain.sketches_in(stored) == plain.sketches_in(anew)
    assert dkmer.merge([stored, anew]).names == list(SAMPLES)
    assert (stored.info()["format_version"], stored.info()["segments"]) == (2, 2)


def test_comparisons_of_format_2_still_open():
    hashes = {name: plain.sketch(one, "fracminhash", scaled=3) for name, one in SAMPLES.items()}
    counts = {name: plain.counts(records, 21) for name, records in SAMPLES.items()}
    for name, row, samples in (("search", "q", hashes), ("counts", "half", counts)):
        found = dkmer.open(FIXTURES / f"v2-{name}.zarr").matrix("angular").loc[row].tolist()
        wanted = [plain.weighted("angular", samples["half"], one) for one in samples.values()]
        assert found == pytest.approx(wanted, nan_ok=True)


def test_the_details_of_samples_still_open():
    store = dkmer.open(FIXTURES / "v1-details.zarr")
    assert store.info()["min_count"] == 2
    assert store.samples().drop(columns="kmers").fillna("").values.tolist() == [
        ["pair", "memory://a.fq;memory://b.fq", 120, 2, 60, "pig"],
        ["r0", "memory://a.fq", 60, 1, 60, ""],
    ]
    assert store._samples.details().titles == [None, "r0 a title"]


def test_sequences_and_alignments_of_format_3_still_open(tmp_path):
    store = shutil.copytree(FIXTURES / "v3-sequences.zarr", tmp_path / "s.zarr")
    facts = dkmer.open(store).info()
    assert (facts["format_version"], facts["segments"]) == (3, 2)
    sizes = dkmer.open(store).samples()[["length", "n50"]].values.tolist()
    assert sizes == [[1400, 1200], [1200, 1200], [0, 0], [900, 600]]
    aligned = dkmer.open(FIXTURES / "v3-aligned.zarr")
    assert aligned.matrix("aligned-ani").loc["first", "mutant, é"] == 1 - 9 / 1200
    assert aligned.matrix("aligned-fraction").loc["half", "first"] == pytest.approx(2 / 3, abs=0.01)
    # The same genomes must be known again by their digests, and be aligned as before.
    grown = dkmer.sketch(SAMPLES, store, append=True)
    assert (grown.names, dkmer.verify(store)) == (list(SAMPLES), [])
    assert grown.compare(align=True).pairs().equals(aligned.pairs())


def test_densities_and_windows_of_format_5_still_open():
    samples = SAMPLES | {"long": [GENOME, dna(21_000, 2)]}
    stored, anew = dkmer.open(FIXTURES / "v5-densities.zarr"), dkmer.sketch(samples)
    assert stored.samples()["scaled"].tolist() == [1, 1, 1, 1, 3]
    assert plain.sketches_in(stored) == plain.sketches_in(anew)
    pairs = dkmer.open(FIXTURES / "v5-windows.zarr").pairs()
    assert pairs["ani"][:3].tolist() == pytest.approx([1 - 9 / 1200, 1, 1], abs=0.001)
    assert pairs.equals(anew.compare().pairs())


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.zarr")), ids=lambda path: path.stem)
def test_every_fixture_opens_and_is_sound(path):
    assert dkmer.open(path).info()["format_version"] == int(path.name[1])
    assert dkmer.verify(path) == []


@pytest.mark.parametrize("name", drafts.COLLECTIONS)
def test_stored_drafts_align_as_their_sequences_do_and_can_be_appended_to(name, tmp_path):
    store = shutil.copytree(FIXTURES / f"{name}.zarr", tmp_path / "s.zarr")
    samples = drafts.DRAFTS | drafts.QUERIES
    grown = dkmer.sketch(samples, store, append=True)
    anew = dkmer.sketch(samples, sequences=True, **drafts.COLLECTIONS[name])
    assert grown.names == list(samples)
    assert grown.compare(align=True).pairs().equals(anew.compare(align=True).pairs())


def test_the_names_of_contigs_of_format_4_still_open():
    stored = dkmer.open(FIXTURES / "v4-drafts.zarr").compare(align=True).alignments()
    anew = dkmer.compare(drafts.DRAFTS, align=True, scaled=2).alignments()
    assert set(stored["match_contig"][stored["match"] == "scaffold"]) == {"r0", "r2", "r3"}
    assert set(stored["match_contig"][stored["match"] == "indels"]) == {"1", "2"}
    names = ["query_contig", "match_contig"]
    assert stored.drop(columns=names).equals(anew.drop(columns=names))


def test_a_sensitive_comparison_of_format_4_still_opens():
    stored = dkmer.open(FIXTURES / "v4-sensitive.zarr")
    assert (stored.info()["sensitive"], stored.info()["both_aligned"]) == (True, True)
    # The two share 900 of their 3,000 and 2,000 bases, and the second has 200 of those twice.
    assert stored.matrix("total-ani").loc["whole", "part"] == pytest.approx(0.4, abs=0.002)


def test_a_store_of_format_1_can_be_appended_to(tmp_path):
    store = shutil.copytree(FIXTURES / "v1-collection-k31.zarr", tmp_path / "s.zarr")
    grown = dkmer.sketch(SAMPLES | {"new": [GENOME]}, store, append=True)
    assert plain.sketches_in(grown) == plain.sketches_in(
        dkmer.sketch(SAMPLES | {"new": [GENOME]}, scaled=3)
    )
    assert (grown.info()["format_version"], dkmer.verify(store)) == (FORMAT_VERSION, [])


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
        assert (root.metadata.zarr_format, root.attrs["dkmer"]["format_version"]) == (3, 5)
        ((_, group),) = root.groups()
        arrays = {name.rpartition("-")[0]: array[:] for name, array in group.arrays()}
        assert arrays["names"].tobytes().decode().splitlines() == list(SAMPLES)
        assert arrays["kmers"].tolist() == sketched.sizes.tolist()
    assert [0, 3, 570] in arrays["rows-0"][:, :3].tolist()


def test_xarray_opens_every_kind_of_store(here):
    sketched = dkmer.sketch(SAMPLES, "s.zarr", scaled=1, sequences=True, abundance=True)
    sketched.compare("c.zarr", align=True)
    dkmer.sketch(SAMPLES, "i.zarr", method="iblt")
    dkmer.count(SAMPLES, "t.zarr").compress("m.zarr")
    for store in here.glob("*.zarr"):
        (group,) = xarray.open_datatree(store, engine="zarr", consolidated=False).children.values()
        for array in dkmer.open(store)._store.manifest.arrays():
            assert np.array_equal(group[array.path.partition("/")[2]], array.read())


def test_the_objects_do_not_grow_with_the_samples(tmp_path):
    for count in (2, 2000):
        dkmer.sketch({f"s{n}": dna(60, n) for n in range(count)}, tmp_path / str(count), scaled=1)
    assert len(files_in(tmp_path / "2000")) == len(files_in(tmp_path / "2"))


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("dtype", ["uint8", "int64", "uint64"])
@pytest.mark.parametrize("shape", [(0, 3), (5,), (300_001,), (40_000, 3), (4, 50_000)])
def test_an_array_is_written_as_zarr_would(shape, dtype, compress, tmp_path):
    values = np.random.default_rng(0).integers(0, 200, shape).astype(dtype)
    ours = ZarrArray.write(str(tmp_path), "map" if compress else "table", values)
    chunks = len(ours.checksums)
    blosc = [zarr.codecs.BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")]
    zarr.create_array(
        tmp_path / "theirs",
        data=values,
        chunks=(ours.chunk_rows, *shape[1:]),
        shards=(ours.chunk_rows * chunks, *shape[1:]) if chunks > 1 else None,
        chunk_key_encoding={"name": "default", "separator": "."},
        compressors=[*(blosc if compress else []), zarr.codecs.Crc32cCodec()],
        config={"write_empty_chunks": True},
        dimension_names=zarr.open_array(tmp_path / ours.path).metadata.dimension_names,
    )
    written = {path.name: path.read_bytes() for path in (tmp_path / ours.path).iterdir()}
    expected = {path.name: path.read_bytes() for path in (tmp_path / "theirs").iterdir()}
    assert json.loads(written.pop("zarr.json")) == json.loads(expected.pop("zarr.json"))
    assert written == expected
    assert np.array_equal(zarr.open_array(tmp_path / ours.path, mode="r")[:], values)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("shape", [(0,), (0, 3), (5,), (100_001,), (40_000, 3)])
def test_any_range_of_an_array_reads_back(shape, compress, tmp_path):
    values = np.random.default_rng(0).integers(0, 2**64, shape, np.uint64)
    array = ZarrArray.write(str(tmp_path), "map" if compress else "table", values)
    assert len(files_in(tmp_path)) <= 2
    for start, stop in np.sort(np.random.default_rng(0).integers(0, shape[0] + 1, (5, 2))):
        assert (array.read(int(start), int(stop)) == values[start:stop]).all()
    assert array.read().tolist() == values.tolist()


MAKERS = {
    "collection": lambda path: dkmer.sketch(SAMPLES, path, scaled=3, abundance=True),
    "iblt": lambda path: dkmer.sketch(SAMPLES, path, method="iblt", max_diff=500),
    "comparison": lambda path: dkmer.compare(SAMPLES, path, scaled=3),
    "table": lambda path: dkmer.count(SAMPLES, path, k=21),
    "map": lambda path: dkmer.count(SAMPLES, k=21).compress(path, method="csf"),
    "old": lambda path: shutil.copytree(FIXTURES / "v1-collection-k31.zarr", path),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_damage_is_named_by_verify_and_gives_an_error_or_the_right_answer(
    kind, tmp_path, monkeypatch
):
    monkeypatch.setattr("dkmer.store.arrays._CHUNK_BYTES", 128)
    MAKERS[kind](store := tmp_path / "s.zarr")

    def answers():
        opened = dkmer.open(store)
        if isinstance(opened, dkmer.CountTable | dkmer.CountMap):
            return opened.query([GENOME[n : n + 21] for n in range(999)]).tolist()
        return plain.counts_in(dkmer.compare(store).pairs()), opened.samples().to_csv()

    def message_of(action):
        try:
            return action()
        except StoreError as error:
            return str(error)

    right = answers()
    assert dkmer.verify(store) == []
    for path in files_in(store):
        data, name = path.read_bytes(), str(path.relative_to(store))
        places = [*range(0, len(data), len(data) // 5 + 1), len(data) - 9]
        flips = [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in places]
        for damaged in [*flips, data[:-1], None]:
            path.unlink() if damaged is None else path.write_bytes(damaged)
            found = message_of(answers)
            assert name in found if isinstance(found, str) else found == right
            assert isinstance(found, str) or path.name == "zarr.json"
            if kind != "old" or path.name != "zarr.json" or damaged not in flips:
                assert name in "".join(message_of(lambda: dkmer.verify(store)))
        path.write_bytes(data)


def test_verify_names_every_fault(cli, here):
    dkmer.sketch(SAMPLES, "s.zarr")
    assert cli("verify", "s.zarr")[0] == 0
    lost = [*Path("s.zarr").glob("*/names-*/c.0"), *Path("s.zarr").glob("*/part-*/c.0")]
    for path in lost:
        path.unlink()
    status, _, messages = cli("verify", "s.zarr")
    assert (status, messages.count("is missing"), len(lost)) == (1, 2, 2)


def test_a_store_from_a_newer_dkmer_says_so(tmp_path):
    store = shutil.copytree(FIXTURES / "v1-comparison.zarr", tmp_path / "c.zarr")
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["dkmer"]["format_version"] = FORMAT_VERSION + 1
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(StoreError, match=rf"format version {FORMAT_VERSION + 1}.*upgrade dkmer"):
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
