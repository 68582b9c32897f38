"""`profile`, on simulated mixtures whose truth is known."""

import csv
import io
import re
from pathlib import Path

import pandas
import pytest

import dkmer
from dkmer.formats.lineages import lineages_in_files
from dkmer.profiles import profiling
from tests import plain
from tests.profiles.reads import GENOMES, changed, fastq, reads_of

TRUTH = {"a": (0.99, 8), "b": (0.97, 1), "c": (0.98, 0.1)}
NAMES = {"a": "GCF_000000001.1_ASM1v1_genomic", "b": "NC_012345.2", "c": "bin.3", "d": "d"}
LINEAGES = """ident,superkingdom,phylum,class,order,family,genus,species,taxpath
GCA_000000001.2,Bacteria,P,C,O,F,Alpha,Alpha one,2|3|4|5|6|7|8
NC_012345,Bacteria,P,C,O,F,Alpha,Alpha two,2|3|4|5|6|7|9
bin.3.fa,Archaea,Q,,,,,,10|11
"""


def reads_for(truth, **options):
    return [
        read
        for seed, (name, (ani, coverage)) in enumerate(truth.items())
        for read in reads_of(changed(GENOMES[name], 1 - ani, seed), coverage, seed=seed, **options)
    ]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("profiles")
    dkmer.sketch({NAMES[name]: one for name, one in GENOMES.items()}, folder / "s.zarr", scaled=5)
    (folder / "gut.fq").write_text(fastq(reads_for(TRUTH, error_rate=0.001)))
    (folder / "soil.fq").write_text(
        fastq(reads_for({"b": (1, 2)}) + reads_of(plain.dna(200_000, 9), 2))
    )
    (folder / "air.fq").write_text(fastq(reads_of(plain.dna(50_000, 8), 1)))
    (folder / "lineages.csv").write_text(LINEAGES)
    return folder


@pytest.fixture
def store(folder, here):
    for path in folder.iterdir():
        (here / path.name).symlink_to(path)
    return dkmer.open("s.zarr")


@pytest.mark.parametrize("method", ["superkmer", "fracminhash"])
@pytest.mark.parametrize(("length", "error_rate", "quality"), [(150, 0.001, "?"), (500, 0.01, "5")])
def test_ani_coverage_and_abundance_are_near_the_truth(method, length, error_rate, quality, here):
    reads = reads_for(TRUTH, length=length, error_rate=error_rate)
    (here / "r.fq").write_text(fastq(reads + reads[::4], quality=quality))
    found = dkmer.sketch(GENOMES, scaled=5, method=method).profile("r.fq")
    ani, coverage = zip(*TRUTH.values(), strict=True)
    assert found["name"].tolist() == list(TRUTH)
    assert found["ani"].tolist()[:2] == pytest.approx(ani[:2], abs=0.003)
    assert found["ani"][2] == pytest.approx(ani[2], abs=0.007 if method == "superkmer" else 0.02)
    assert found["naive_ani"][2] < 0.91
    assert found["coverage"].tolist()[:2] == pytest.approx(coverage[:2], rel=0.12)
    assert 0.5 < found["coverage"][2] / coverage[2] < 2
    for column in ("taxonomic_abundance", "sequence_abundance"):
        assert found[column].tolist() == pytest.approx(
            [c / sum(coverage) for c in coverage], abs=0.02
        )
    assert found.attrs["unexplained"]["r"] < 0.08


def test_a_larger_genome_has_more_bases_for_as_many_cells():
    genomes = {"small": GENOMES["a"][:50_000], "large": GENOMES["b"][:150_000]}
    reads = {"r": [read for one in genomes.values() for read in reads_of(one, 5)]}
    found = dkmer.sketch(genomes, scaled=3).profile(reads, error_rate=0).set_index("name")
    shares = found.loc["small", ["taxonomic_abundance", "sequence_abundance"]].tolist()
    assert shares == pytest.approx([0.5, 0.25], abs=0.03)


def test_duplicates_do_not_inflate_deep_coverage():
    genomes = {"deep": GENOMES["a"][:10_000], "shallow": GENOMES["b"][:100_000]}
    reads = reads_of(genomes["deep"], 100) + reads_of(genomes["shallow"], 3)
    found = dkmer.sketch(genomes, scaled=3).profile({"r": reads + reads[::2]}, error_rate=0)
    assert found["coverage"].tolist() == pytest.approx([100, 3], rel=0.12)


@pytest.mark.parametrize("coverage", [0.1, 1, 10])
def test_of_ten_strains_only_the_closest_is_listed(coverage):
    strains = {f"s{n}": changed(GENOMES["a"], 0.008 + 0.003 * n, n) for n in reversed(range(10))}
    reads = {"r": reads_of(GENOMES["a"], coverage)}
    assert dkmer.sketch(strains, scaled=5).profile(reads, error_rate=0)["name"].tolist() == ["s0"]


@pytest.mark.parametrize("coverage", [0.3, 2, 20])
def test_a_shared_plasmid_or_a_sister_species_is_no_presence(coverage):
    genomes = {"host": GENOMES["a"] + GENOMES["b"][:8000], "sister": changed(GENOMES["b"], 0.08)}
    reads = {
        "r": reads_of(GENOMES["b"][:100_000], coverage) + reads_of(GENOMES["b"][100_000:], coverage)
    }
    assert dkmer.sketch(genomes, scaled=5).profile(reads, error_rate=0).empty


def test_what_cannot_be_estimated_is_na(store, cli, here):
    (here / "assembly.fa").write_text(plain.fasta([changed(GENOMES["d"], 0.02)]))
    status, output, messages = cli("profile", "s.zarr", "assembly.fa")
    assert re.search(r"\nassembly\td\tNA\t0\.9(79|80)\d*\tNA\tNA\tNA\n$", output)
    assert (status, "error rate, so it is taken to be 0.002" in messages) == (0, True)
    few = store.profile({"r": reads_of(GENOMES["d"], 0.003)}, min_ani=0, error_rate=0)
    assert (few["name"].tolist(), few["ani"].isna().all()) == (["d"], True)


def test_a_read_set_without_any_of_the_genomes_says_so(store, cli, here):
    (here / "empty.fq").touch()
    status, output, messages = cli("profile", "s.zarr", "air.fq", "empty.fq")
    assert (status, output.count("\n"), output.split()[:3]) == (0, 1, ["query_name", "name", "ani"])
    assert re.search("found none of the genomes in air, empty", messages)


def test_read_sets_together_give_what_each_gives_alone(store, cluster, monkeypatch):
    files = ["gut.fq", "air.fq", "soil.fq"]
    alone = pandas.concat([store.profile(file) for file in files], ignore_index=True)
    together = store.profile(files, chunk_size=100_000, scheduler=cluster.scheduler_address)
    pandas.testing.assert_frame_equal(together, alone)
    assert together.attrs["unexplained"] == pytest.approx(
        {"gut": 0, "air": 1, "soil": 0.5}, abs=0.08
    )
    monkeypatch.setattr(profiling, "_MOST_AT_ONCE", 2)
    monkeypatch.setattr("dkmer.overlap.sources._MOST_TASK_BYTES", 200_000)
    pandas.testing.assert_frame_equal(store.profile(files, threads=3), alone)


def test_sketches_serve_as_queries_if_they_have_abundances(store):
    with pytest.warns(dkmer.DkmerWarning, match="keeps duplicate reads"):
        found = store.profile(dkmer.sketch("gut.fq", scaled=10, abundance=True), error_rate=0.001)
    assert found["coverage"].tolist()[:2] == pytest.approx([8, 1], rel=0.12)
    with pytest.raises(dkmer.StoreError, match="needs abundances"):
        store.profile(dkmer.sketch("gut.fq", scaled=5))


def test_lineages_give_a_table_of_taxa_and_a_picture(store, cli, here):
    found = store.profile(["gut.fq", "air.fq", "soil.fq"], "p.csv", taxonomy="lineages.csv")
    assert found["lineage"].tolist()[1:3] == ["Bacteria;P;C;O;F;Alpha;Alpha two", "Archaea;Q"]
    genera = dkmer.taxon_table(found, "genus")
    assert (list(genera.index), list(genera.columns)) == (
        ["gut", "air", "soil"],
        ["Alpha", "unclassified"],
    )
    assert genera.to_numpy().ravel().tolist() == pytest.approx([0.99, 0.01, 0, 0, 1, 0], abs=0.005)
    legend = [text.get_text() for text in dkmer.plot(found).legends[0].get_texts()]
    assert legend == ["Alpha two", "Alpha one", "unclassified"]
    assert cli("plot", "p.csv", "--rank", "domain", "-o", "p.svg")[0] == 0
    assert "Archaea" in (here / "p.svg").read_text()


def test_kreport_cami_and_sylph(store, cli, here):
    def output(format, *queries):
        status, text, messages = cli(
            "profile", "s.zarr", *queries, "--taxonomy", "lineages.csv", "--format", format
        )
        assert status == 0, messages
        return text

    lines = [line.split("\t") for line in output("kreport", "soil.fq").splitlines()]
    reads = Path("soil.fq").read_text().count("@")
    assert [line[3:] for line in lines[:3]] == [
        ["U", "0", "unclassified"],
        ["R", "1", "root"],
        ["D", "2", "  Bacteria"],
    ]
    assert lines[-1][3:] == ["S", "9", " " * 14 + "Alpha two"]
    assert sum(int(line[2]) for line in lines) == pytest.approx(reads, abs=1)
    assert float(lines[-1][0]) == pytest.approx(50, abs=5)
    output("kreport", "soil.fq", "air.fq", "-o", "reports")
    assert (here / "reports" / "air.kreport").read_text().startswith("100.00\t333\t333\tU")

    gut, soil = output("cami", "gut.fq", "soil.fq").split("\n\n")[:2]
    assert soil.startswith("@SampleID:soil\n")
    assert soil.endswith("9\tspecies\t2|3|4|5|6|7|9\tBacteria|P|C|O|F|Alpha|Alpha two\t100.000000")
    domains = [
        float(line.split("\t")[4]) for line in gut.splitlines() if "\tsuperkingdom\t" in line
    ]
    assert (len(domains), 99.9999 < sum(domains) <= 100) == (2, True)

    (row,) = csv.DictReader(io.StringIO(output("sylph", "soil.fq")), delimiter="\t")
    assert (row["Sample_file"], row["Contig_name"]) == ("soil.fq", NAMES["b"])
    assert float(row["Adjusted_ANI"]) == pytest.approx(100, abs=0.3)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (
            "RS_GCF_000005845.2\td__B;p__P;c__;o__;f__;g__G;s__G x",
            "GCF_000005845.2_ASM584v2_genomic",
        ),
        ("GB_GCA_000005845.1\td__B;p__P;g__G;s__G x\r\n", "GCF_000005845.2 Escherichia coli"),
        (
            "accession\tsize\tgtdb_taxonomy\nRS_GCF_000005845.2\t4\td__B;p__P;g__G;s__G x",
            "gcf_000005845",
        ),
        ("user_genome\tclassification\nbin.1\td__B;p__P;g__G;s__G x\nbin.2\tUnclassified", "bin.1"),
        (
            "\ufeffMy genomes\n\nIdent;Domain;Phylum;Genus;Species\nbin.1.fa;d__B;p__P;g__G;s__G x",
            "bin.1",
        ),
    ],
)
def test_lineages_are_found_as_people_write_them(text, name, here):
    (here / "l").write_text(text)
    found = lineages_in_files(["l"], {0: [name], 1: ["GCF_000005846.2"], 2: ["bin.11"]})
    assert {genome: one.text for genome, one in found.items()} == {0: "d__B;p__P;;;;g__G;s__G x"}


def test_lineages_come_from_metadata_and_a_missing_one_is_named(store, here):
    for name in "ab":
        (here / f"{name}.fa").write_text(plain.fasta([GENOMES[name]]))
    (here / "sheet.csv").write_text("sample,fasta,Genus,gtdb\na,a.fa,=Alpha,\nb,b.fa,NA,d__B\n")
    genomes = dkmer.sketch(samples="sheet.csv", scaled=5)
    for taxonomy, missing, lineage in (("metadata", "b", ";;;;;_=Alpha"), ("gtdb", "a", "d__B")):
        with pytest.warns(dkmer.DkmerWarning, match=f"no lineage for 1 genome: {missing}$"):
            found = genomes.profile("gut.fq", taxonomy=taxonomy)
        assert found["lineage"].dropna().tolist() == [lineage]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--min-ani 9.5", "min-ani must be an ANI"),
        ("--error-rate 1", "error-rate must be"),
        ("--format cami", "needs --taxonomy"),
        ("--taxonomy metadata", "has no column lineage"),
        ("--taxonomy absent.csv", "absent.csv: no such file"),
        ("--taxonomy wrong.csv", "wrong.csv: no lineages are in it"),
        (
            "--taxonomy lineages.csv --taxonomy other.csv",
            r"bin\.3 has different lineages at .*line 4 and",
        ),
        ("air.fq --taxonomy lineages.csv --format kreport", "give -o a folder"),
        ("--taxonomy lineages.csv -o lineages.csv --force", "is also an input"),
    ],
)
def test_a_mistake_gets_one_message(arguments, message, store, cli, here):
    (here / "wrong.csv").write_text("a,b\n1,2\n")
    (here / "other.csv").write_text("ident,genus\nbin.3,Beta\n")
    status, output, messages = cli("profile", "s.zarr", "gut.fq", *arguments.split())
    assert (status > 0, output, messages.count("\n")) == (True, "", 1)
    assert re.search(message, messages)


def test_accents_match_however_they_are_composed(here):
    (here / "l").write_text("ident,genus\ncafe\u0301,Cafe\u0301\n", "utf-8")
    assert lineages_in_files(["l"], {0: ["caf\xe9"]})[0].text == ";;;;;Caf\xe9"
