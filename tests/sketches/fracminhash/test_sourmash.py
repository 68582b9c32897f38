import csv
import gzip
import json
import subprocess
import sys
import warnings
import zipfile

import pandas
import pytest
import sourmash
from sourmash.sourmash_args import SaveSignaturesToLocation

import dkmer
from dkmer import DkmerWarning, InputError, StoreError
from tests import plain
from tests.plain import dna, mutated

pytestmark = pytest.mark.filterwarnings("ignore:too few", "ignore:1 empty")
GENOME = dna(4000)
SAMPLES = {
    'a, "é"': [GENOME, GENOME[:700].lower(), "ACGTNACGT" * 9],
    "twin": [mutated(GENOME, 20)],
    "its twin": [mutated(GENOME, 20)],
    "empty": [],
}


def theirs(name, k=31, scaled=5, num=0, **options):
    sketch = sourmash.MinHash(num, k, scaled=0 if num else scaled, **options)
    for record in SAMPLES[name]:
        sketch.add_sequence(record, force=True)
    return sourmash.SourmashSignature(sketch, name=name)


def save(path, signatures):
    with SaveSignaturesToLocation(str(path)) as saver:
        saver.add_many(signatures)
    return path


@pytest.mark.parametrize("ending", ["sig", "sig.gz", "sig.zip"])
@pytest.mark.parametrize(("k", "scaled", "abundance"), [(31, 5, True), (51, 1, False)])
def test_sourmash_and_dkmer_read_each_other(here, ending, k, scaled, abundance):
    made = dkmer.sketch(SAMPLES, method="fracminhash", k=k, scaled=scaled, abundance=abundance)
    wanted = [theirs(name, k, scaled, track_abundance=abundance) for name in SAMPLES]
    assert made.export(f"ours.{ending}") == 4
    loaded = list(sourmash.load_file_as_signatures(f"ours.{ending}"))
    assert [(x.name, x.md5sum(), x.minhash) for x in loaded] == [
        (x.name, x.md5sum(), x.minhash) for x in wanted
    ]
    assert [dict(x.minhash.hashes) for x in loaded] == [dict(x.minhash.hashes) for x in wanted]
    for file in (f"ours.{ending}", save(here / f"theirs.{ending}", wanted)):
        assert plain.sketches_in(dkmer.import_(file)) == plain.sketches_in(made)
    if abundance:
        angular = wanted[0].minhash.angular_similarity(wanted[1].minhash)
        assert made.compare().matrix("angular").iloc[0, 1] == pytest.approx(angular)


@pytest.mark.parametrize("ending", ["sig", "zip"])
def test_import_picks_a_size_and_says_what_it_skips(here, cli, ending):
    mixed = [theirs("twin", 21), theirs("twin", track_abundance=True), theirs("its twin", scaled=9)]
    save(here / f"x.{ending}", [*mixed, theirs("twin", num=9), theirs("twin", 7, is_protein=True)])
    status, _, messages = cli("import", f"x.{ending}", "-o", "s.zarr")
    assert (status, "k 21, 31; choose one with -k" in messages) == (1, True)
    assert "no scaled DNA sketch of k 9" in cli("import", f"x.{ending}", "-o", "s.zarr", "-k", 9)[2]
    status, _, messages = cli("import", f"x.{ending}", "-o", "s.zarr", "-k", 31)
    assert status == 0
    for part in ("1 fixed-size (num), 1 protein", "scaled is 5 to 9", "abundances were left out"):
        assert part in messages
    hashes = dict.fromkeys(mixed[2].minhash.hashes)
    assert plain.sketches_in(dkmer.open("s.zarr")) == {"twin": hashes, "its twin": hashes}


def test_a_zip_is_read_by_its_manifest_if_it_has_one(here):
    with zipfile.ZipFile(save(here / "all.zip", map(theirs, SAMPLES))) as archive:
        files = {path: archive.read(path) for path in archive.namelist()}
    lines = files.pop("SOURMASH-MANIFEST.csv").splitlines(keepends=True)

    def names(**changes):
        with zipfile.ZipFile("x.zip", "w") as archive:
            for path, data in (files | changes).items():
                archive.writestr(path, data)
        return dkmer.import_("x.zip").names

    assert names() == list(SAMPLES)
    assert names(**{"SOURMASH-MANIFEST.csv": b"".join([*lines[:2], lines[4]])}) == ["its twin"]
    del files[next(iter(files))]
    with pytest.raises(InputError, match=r"x\.zip.*no item named 'signatures/"):
        names(**{"SOURMASH-MANIFEST.csv": b"".join(lines)})


def test_broken_signatures_are_refused_with_their_cause(here):
    text = save(here / "good.sig", [theirs("twin", track_abundance=True)]).read_bytes()

    def changed(**fields):
        records = json.loads(text)
        records[0]["signatures"][0] |= fields
        return json.dumps(records).encode()

    broken = {
        "cut short": text[:-9],
        "gzip data is cut short": gzip.compress(text)[:-9],
        "no 'signatures'": b'{"a": 1}',
        "mins must be whole": changed(mins=[1.5]),
        "out of bounds|too large": changed(mins=[2**64]),
        "needs an abundance": changed(abundances=[1]),
        "a seed other": changed(seed=1),
        "as a zip": b"PK\x03\x04 and so on",
        "its k is 99": changed(ksize=99),
    }
    for cause, data in broken.items():
        (here / "bad.sig").write_bytes(data)
        with (
            pytest.raises(InputError, match=f"bad.sig.*({cause})"),
            warnings.catch_warnings(action="ignore"),
        ):
            dkmer.import_("bad.sig", "s.zarr")
        assert not (here / "s.zarr").exists()
    (here / "bad.sig").write_bytes(changed(mins=[1, 2], abundances=[1, 1]))
    with pytest.warns(DkmerWarning, match="md5 does not match: twin"):
        dkmer.import_("bad.sig")
    with pytest.raises(StoreError, match="--method fracminhash"):
        dkmer.sketch(SAMPLES).export("x.sig")
    with pytest.raises(StoreError, match="--method fracminhash"):
        dkmer.sketch(SAMPLES).search("good.sig")


def run_sourmash(command):
    arguments = [sys.executable, "-m", "sourmash", *command.split()]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(("threshold_bp", "matches"), [(0, 5), (2000, 4)])
def test_gather_agrees_with_sourmash(threshold_bp, matches, here, cli):
    """Each program sketches the same files itself. No two genomes tie for a rank."""
    common = dna(30_000, 1)
    genomes = {
        "common": common,
        "strain": mutated(common, 300, 2),
        "mosaic": common[:15_000] + dna(5000, 3),  # It shares much, and adds little.
        "partial": dna(25_000, 4),
        "trace": dna(8000, 5),
        "absent": dna(9000, 6),
    }
    reads = [
        *[common] * 5,
        *[common[:9000]] * 4,
        *[genomes["strain"][:28_000]] * 2,
        genomes["mosaic"],
        *[genomes["partial"][:12_000]] * 11,
        genomes["trace"][:900],
        dna(7000, 7),  # No genome explains this read.
    ]
    for name, genome in genomes.items():
        (here / f"{name}.fa").write_text(f">{name}\n{genome}\n")
    (here / "reads.fa").write_text(plain.fasta(reads))
    files = " ".join(f"{name}.fa" for name in genomes)

    run_sourmash(f"sketch dna -p k=31,scaled=10,abund --name-from-first {files} -o genomes.zip")
    run_sourmash("sketch dna -p k=31,scaled=10,abund --name reads reads.fa -o reads.sig")
    run_sourmash(f"gather reads.sig genomes.zip --threshold-bp {threshold_bp} -o theirs.csv")
    dkmer.sketch(files.split(), "genomes.zarr", method="fracminhash", scaled=10, abundance=True)
    status, _, messages = cli(
        "gather", "genomes.zarr", "reads.fa", "--threshold-bp", threshold_bp, "-o", "ours.csv"
    )
    assert status == 0, messages

    our_rows = rows_of(here / "ours.csv")
    their_rows = rows_of(here / "theirs.csv")
    assert len(their_rows) == matches
    for column in our_rows[0]:
        ours = [row[column] for row in our_rows]
        wanted = [row[column] for row in their_rows]
        if column in ("name", "query_name", "query_md5", "query_filename"):
            assert ours == wanted
        else:
            assert [*map(float, ours)] == pytest.approx([*map(float, wanted)], rel=1e-7), column


def test_known_results(public_data, here, cli):
    data = public_data("sourmash")
    pairs = dkmer.compare([data / "47.fa.sig.zip", data / "63.fa.sig"]).pairs()
    assert plain.counts_in(pairs)[0][2:] == (2529, 5177, 5238)
    dkmer.sketch(data / "genome-s10.fa.gz", method="fracminhash", k=21).export("s10.sig")
    sketch = json.loads((here / "s10.sig").read_text())[0]["signatures"][0]
    assert (len(sketch["mins"]), sketch["md5sum"]) == (502, "4743ef1646edb80c5d48466c4c723dfc")

    twelve = dkmer.import_(sorted(data.glob("gather/GCF*")), k=21)
    found = twelve.gather(data / "gather/combined.sig", threshold_bp=0)
    taken = (found["unique_intersect_bp"] // 10_000).tolist()
    assert taken == [487, 192, 169, 157, 152, 92, 76, 59, 42, 31, 7, 2]
    assert found["name"][0].startswith("NC_003198")

    dkmer.import_(sorted(data.glob("gather-abund/genome*")), "three.zarr", k=21)
    assert (
        cli("gather", "three.zarr", data / "gather-abund/reads-s10x10-s11.sig", "-o", "g.csv")[0]
        == 0
    )
    rows = rows_of(here / "g.csv")
    assert [
        (
            row["name"][-9:],
            round(float(row["f_unique_weighted"]), 3),
            round(float(row["average_abund"]), 1),
        )
        for row in rows
    ] == [("s10.fa.gz", 0.91, 14.5), ("s11.fa.gz", 0.09, 1.9)]


def test_sourmash_tax_reads_what_gather_writes(here):
    genomes = {"GCF_1.1 one": dna(3000, 1), "GCF_2.1 two": dna(1000, 2)}
    options = {"method": "fracminhash", "scaled": 5}
    database = dkmer.sketch(genomes, **options)
    database.export("db.zip")
    dkmer.sketch({"meta": [*genomes.values(), dna(1000, 3)]}, abundance=True, **options).export(
        "meta.sig"
    )
    ours = database.gather("meta.sig", "ours.csv", threshold_bp=0)
    run_sourmash("gather meta.sig db.zip --threshold-bp 0 -o theirs.csv")
    with open("theirs.csv") as file:
        assert [row["query_md5"] for row in csv.DictReader(file)] == ours["query_md5"].tolist()
    database.gather("meta.sig", "full.csv", threshold_bp=0, format="sourmash")
    full, wanted = (
        pandas.read_csv(name).drop(columns=["filename", "query_filename"])
        for name in ("full.csv", "theirs.csv")
    )
    pandas.testing.assert_frame_equal(full, wanted, check_dtype=False)
    lineages = "ident,superkingdom,phylum,class,order,family,genus,species\n"
    lineages += "".join(f"GCF_{n}.1,d,p,c,o,f,g,species{n}\n" for n in (1, 2))
    (here / "tax.csv").write_text(lineages)
    species = []
    for table in ("ours.csv", "theirs.csv"):
        options = f"--keep-identifier-versions -F csv_summary -o {table}"
        run_sourmash(f"tax metagenome -g {table} -t tax.csv {options}")
        rows = [
            row for row in rows_of(here / f"{table}.summarized.csv") if row["rank"] == "species"
        ]
        species.append([(row["lineage"], round(float(row["fraction"]), 3)) for row in rows])
    assert (species[0], len(species[0])) == (species[1], 3)


@pytest.mark.parametrize("name", ["db.sbt.json", "db.lca.json.gz", "db.sqldb", "manifest.csv"])
def test_other_databases_are_named_with_the_way_to_convert_them(name, here, cli):
    save("all.zip", [theirs("twin")])
    (here / "tax.csv").write_text("ident,superkingdom\ntwin,Bacteria\n")
    making = {
        "db.sbt.json": ["index", name, "all.zip"],
        "db.lca.json.gz": ["lca", "index", "tax.csv", name, "all.zip", "--scaled", "5", "-f"],
        "db.sqldb": ["sig", "cat", "all.zip", "-o", name],
        "manifest.csv": ["sig", "collect", "all.zip", "-F", "csv", "-o", name],
    }
    run_sourmash(" ".join(making[name]))
    for command in (
        ["import", name, "-o", "s.zarr"],
        ["import", "all.zip", name, "-o", "s.zarr"],
        ["compare", name],
    ):
        status, _, message = cli(*command)
        assert (status, f"{name}: " in message, "sourmash sig cat" in message) == (1, True, True)


def test_signatures_and_stores_can_be_in_a_folder_or_a_list(here, cli):
    (here / "sigs").mkdir()
    paths = [
        save(f"sigs/{number}.sig.gz", [theirs(name)])
        for number, name in enumerate(["twin", "its twin"])
    ]
    dkmer.import_(paths[0], "first.zarr")
    (here / "list.txt").write_text(f"first.zarr\n{paths[1]}\n")
    wanted = cli("compare", *paths)[1]
    assert "twin\tits twin" in wanted
    assert [cli("compare", "sigs")[1], cli("compare", "--from-file", "list.txt")[1]] == [wanted] * 2


@pytest.mark.parametrize("k", [1, 7, 8, 9, 15, 16, 17, 24, 31, 32, 33, 48, 63, 64])
def test_hashes_are_sourmashs_where_the_strands_start_alike(k):
    """Such k-mers, and those whose hash is near the limit, are settled by the exact pass."""
    half = dna(40, k)
    records = [half + half[::-1].translate(str.maketrans("ACGT", "TGCA")), "AT" * 50, dna(5000, k)]
    for scaled in (1, 3):
        wanted = sourmash.MinHash(0, k, scaled=scaled)
        for record in records:
            wanted.add_sequence(record)
        made = dkmer.sketch({"a": records}, method="fracminhash", k=k, scaled=scaled)
        assert set(plain.sketches_in(made)["a"]) == set(wanted.hashes)
