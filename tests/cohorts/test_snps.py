"""`snps` on isolates whose SNPs are known, and the commands that take its cohort."""

import gzip
import io
import itertools
import random
import re
import shutil
import subprocess
from pathlib import Path

import dendropy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from tests.alignment.plain import cut, edited, shuffled
from tests.assembly.test_unitigs import sequenced, write_reads
from tests.plain import dna, mutated, reverse_complement
from tests.sequences import writers

CONTIGS = {"chromosome": dna(24_000), "plasmid": dna(6000, 1)}
GENOME = "".join(CONTIGS.values())
# Each case's parent, and the sites at which it has changed.
CASES = {
    "a": (None, [1000]),
    "b": ("a", [2000, 25_000]),
    "c": ("b", [3000, 4000, 5000]),
    "d": ("a", [6000, 7000, 8000, 9000, 29_000]),
}
DISTANCES = [[0, 2, 5, 5], [2, 0, 3, 7], [5, 3, 0, 10], [5, 7, 10, 0]]


def genome_of(case):
    parent, sites = CASES[case]
    bases = list(genome_of(parent) if parent else GENOME)
    for site in sites:
        bases[site] = "CGTA"["ACGT".index(bases[site])]
    return "".join(bases)


def write(path, records):
    Path(path).write_text("".join(f">{name}\n{bases}\n" for name, bases in records.items()))


@pytest.fixture
def cases(here):
    """Three assemblies, and the mates of a fourth case."""
    Path("cases").mkdir()
    write("reference.fa", CONTIGS)
    for seed, case in enumerate("abc"):
        contigs = shuffled(cut(genome_of(case), 7100 + 333 * seed), seed)
        write(f"cases/{case}.fa", {f"c{number}": one for number, one in enumerate(contigs)})
    reads = sequenced(genome_of("d"), 30)
    write_reads("cases/d_R1.fq", reads[::2])
    write_reads("cases/d_R2.fq", reads[1::2])


@pytest.fixture
def cohort(cases):
    return dkmer.snps("cases", "c.zarr", reference="reference.fa")


@settings(max_examples=20)
@given(st.integers(0, 1 << 30))
def test_every_called_base_is_the_samples_own(seed):
    generator = random.Random(seed)
    reference = [dna(5000, seed), "NNN" + dna(900, seed + 1) + "N" * 50 + dna(2000, seed + 2)]
    samples = {"reference": reference}
    wanted = ["".join(reference)]
    for name in "abc":
        contigs = [edited(one.replace("N", "A"), 12, 0, generator.random()) for one in reference]
        wanted.append("".join(contigs))
        site = generator.randrange(500, 4500)
        contigs[0] = (
            contigs[0][:site] + "R" + contigs[0][site + 1 : 4700] + "TTGCA" + contigs[0][4700:]
        )
        samples[name] = shuffled([piece for one in contigs for piece in cut(one, 1700)], seed)
    lines = exported_alignment(dkmer.snps(samples, reference="reference"))
    for line, bases in zip(lines, wanted, strict=True):
        assert all(found in ("N", base) for found, base in zip(line, bases, strict=True))
        assert 53 <= line.count("N") < 0.2 * len(line)


def exported_alignment(cohort):
    stream = io.StringIO()
    cohort.export(stream, all_sites=True)
    return stream.getvalue().splitlines()[1::2]


def test_one_line_takes_reads_and_assemblies_to_distances(cases, cli):
    status, _, summary = cli("snps", "cases", "-o", "c.zarr")
    assert (status, "warning" in summary) == (0, False)
    assert "which was chosen as the reference" in summary
    assert "joined the mates of 1 sample" in summary
    assert dkmer.compare("c.zarr").matrix().to_numpy().tolist() == DISTANCES
    lines = cli("compare", "c.zarr", "--threshold", 3)[1].splitlines()
    assert [line.split("\t")[:3] for line in lines] == [
        ["query", "match", "snps"], ["a", "b", "2"], ["b", "c", "3"],
    ]  # fmt: skip
    assert lines[0].endswith("\tcompared\timported")
    table = dkmer.open("c.zarr").samples()
    assert table.columns[5:].tolist() == ["called", "snps", "depth", "mixed", "status", "minor"]
    assert table["depth"].fillna(0).tolist() == pytest.approx([0, 0, 0, 28], rel=0.06)
    assert table["files"].iloc[3] == "cases/d_R1.fq;cases/d_R2.fq"


def test_the_reference_is_a_central_and_contiguous_genome():
    samples = {
        "other": dna(30_000, 5),
        "partial": GENOME[:27_000],
        "broken": cut(GENOME, 2000),
        "whole": [GENOME[:9000], mutated(GENOME[9000:], 3)],
        "far": mutated(GENOME, 600),
    }
    for order in (samples, dict(reversed(samples.items()))):
        with pytest.warns(dkmer.DkmerWarning, match="other \\(0%\\)"):
            assert dkmer.snps(order).reference == "whole"


def test_a_distance_is_the_same_in_any_order_of_appending(cohort):
    def by_pair(found):
        return {frozenset(row[:2]): row[2:] for row in found.compare().pairs().itertuples(False)}

    wanted = by_pair(cohort)
    files = [["cases/a.fa"], ["cases/b.fa", "cases/c.fa"], ["cases/d_R1.fq", "cases/d_R2.fq"]]
    for number, order in enumerate(itertools.permutations(files)):
        for batch in order:
            grown = dkmer.snps(batch, f"{number}.zarr", reference="reference.fa", append=True)
            assert by_pair(grown).items() <= wanted.items()
        assert (by_pair(grown), dkmer.verify(f"{number}.zarr")) == (wanted, [])


def test_an_append_touches_no_other_sample_and_refuses_what_differs(cohort, cli):
    before = {path: path.stat().st_mtime_ns for path in Path("c.zarr").glob("*/*/*")}
    write("cases/e.fa", {"c": genome_of("c")})
    assert (
        "added 1 sample to c.zarr, which has 5"
        in cli("snps", "cases", "-o", "c.zarr", "--append")[2]
    )
    shutil.copytree("cases", "moved")
    assert "added 0 samples" in cli("snps", "moved", "-o", "c.zarr", "--append")[2]
    assert {path: path.stat().st_mtime_ns for path in before} == before
    write("cases/e.fa", {"c": genome_of("a")})
    Path("m.bed").write_text("plasmid\t0\t10\n")
    for line, message in {
        "cases --append": "other content under 1 name already in use: e",
        "moved --append --reference cases/a.fa": "reference, and this command has a;",
        "moved --append --reference b": "has the reference reference, not b",
        "moved --append --mask m.bed": "another --mask",
        "moved": "or --append to add to it",
    }.items():
        status, _, messages = cli("snps", *line.split(), "-o", "c.zarr")
        assert (status != 0, message in messages) == (True, True), messages
        assert "goes on from here" not in messages
    assert len(dkmer.open("c.zarr")) == 5


def test_select_and_merge_keep_the_distances(cohort, cli):
    assert cli("select", "c.zarr", "a", "d", "-o", "x.zarr")[0] == 0
    assert cli("select", "c.zarr", "a", "--exclude", "-o", "c.zarr", "--force")[0] == 0
    assert (
        "4 samples against reference"
        in cli("merge", "x.zarr", "c.zarr", "-o", "x.zarr", "--force")[2]
    )
    matrix = dkmer.open("x.zarr").compare().matrix()
    assert matrix.loc[[*"abcd"], [*"abcd"]].to_numpy().tolist() == DISTANCES
    assert (dkmer.verify("x.zarr"), "sites               30,000" in cli("info", "x.zarr")[1]) == (
        [],
        True,
    )
    with pytest.raises(
        dkmer.StoreError, match=r"x\.zarr has the reference reference, and .* has b;"
    ):
        dkmer.merge(["x.zarr", dkmer.snps("cases/b.fa")])


@pytest.mark.filterwarnings("ignore:--paired found no mate")
def test_a_collection_and_a_genbank_reference_serve_too(cases):
    Path("reference.gbk").write_bytes(writers.genbank(list(CONTIGS.values())))
    store = dkmer.sketch("cases", "s.zarr", paired=True, sequences=True, scaled=1)
    cohort = dkmer.snps(store.select(["a", "b"]), "c.zarr", reference="reference.gbk")
    cohort = dkmer.snps("s.zarr", "c.zarr", append=True)
    assert cohort.compare().matrix().to_numpy().tolist() == DISTANCES
    assert cohort.dataset()["variant_contig"].values.tolist() == [0] * 9 + [1] * 2


@pytest.mark.parametrize(
    "text",
    [
        "chromosome\t2000\t2001\nplasmid\t0\t6000\n",
        "track name=x\r\n# a remark\r\nchromosome 2000 2001 phage\r\nplasmid 0 6000\r\n",
        "chrom,chromStart,chromEnd\nplasmid,10,6000\nplasmid,0,20\nchromosome,2000,2001\n",
    ],
)
def test_a_mask_leaves_its_sites_out(cases, text):
    Path("m.bed").write_text(text)
    cohort = dkmer.snps("cases", reference="reference.fa", mask="m.bed")
    assert cohort.compare().matrix().loc["a"].tolist() == [0, 0, 3, 4]
    assert (cohort.info()["masked"], cohort.samples()["snps"].tolist()) == (6001, [1, 1, 4, 5])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "snps cases -o x.zarr --reference reference.fa --mask other.bed",
            "other.bed: line 1: .* no contig chr1",
        ),
        ("snps cases -o x.zarr --reference reference.fa --mask long.bed", "only 6,000 bases"),
        ("snps cases -o x.zarr --mask words.bed", "words.bed: line 2: a row of BED"),
        ("snps cases -o x.zarr --mask long.bed", "needs that as the --reference"),
        ("export c.zarr -o x.fa --indels", "is for a VCF"),
        ("snps cases -o x.zarr --reference refrence.fa", "neither a file nor .* reference.fa"),
        ("snps cases -o x.zarr --reference twice.fa", "2 contigs named c,"),
        ("snps cases -o x.zarr --reference cases", "must be one genome"),
        ("snps c.zarr -o x.zarr", "c.zarr is a cohort"),
        ("compare c.zarr cases/a.fa", "compared alone"),
        ("compare c.zarr --metric ani", "only the metric snps"),
        ("compare c.zarr --format paf", "not paf"),
        ("compare c.zarr --sensitive", "takes no --sensitive"),
        ("compare c.zarr -k 21", "takes no k"),
        ("compare c.zarr --core 95", "core must be"),
        ("compare cases/a.fa --core 0.5", "--core is for a cohort"),
        ("export c.zarr -o x.txt", "end the name in .vcf"),
        ("export c.zarr -o x.vcf --all-sites", "is for an alignment"),
        ("plot c.zarr -o x.png --kind dot", "choose the kind from"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*look like mates")
def test_a_mistake_gets_a_message(cohort, cli, line, message):
    Path("other.bed").write_text("chr1\t0\t10\n")
    Path("long.bed").write_text("plasmid\t0\t6001\n")
    Path("words.bed").write_text("plasmid\t0\t60\nplasmid\t1,000\tend\n")
    Path("twice.fa").write_text(f">c 1\n{GENOME}\n>c 2\nACGT\n")
    status, output, messages = cli(*line.split())
    assert (status != 0, output, Path("x.zarr").exists()) == (True, "", False)
    assert re.search(message, messages), messages


def test_a_failed_sample_is_named_and_never_close(cases, cli):
    write("cases/other.fa", {"c": dna(30_000, 9)})
    write("cases/part.fa", {"c": genome_of("a")[:14_000]})
    write("cases/far.fa", {"c": mutated(GENOME, 1800)})
    Path("cases/empty.fa").touch()
    write_reads("cases/shallow.fq", sequenced(GENOME, 1))
    messages = cli("snps", "cases", "-o", "c.zarr", "--reference", "reference.fa")[2]
    assert "empty (0%), other (0%), part (47%), shallow (2%)" in messages
    assert "shallow (too little depth: 0.99x" in messages
    assert "another species: far" in messages
    failed = ["empty", "other", "part", "shallow"]
    with pytest.warns(dkmer.DkmerWarning):
        comparison = dkmer.compare("c.zarr")
    assert comparison.matrix().loc[failed].isna().all(axis=None)
    assert "a\tempty\tNA\t0\t0\n" in cli("compare", "c.zarr")[1]
    assert not comparison.pairs(threshold=10**6).isin(failed).any(axis=None)
    clusters = comparison.cluster(threshold=10).set_index("name").loc[failed]
    assert (clusters["representative"] == failed).all()
    assert clusters["snps"].isna().all()
    for line in ("tree", "export --format fasta", "compare --format phylip"):
        status, output, messages = cli(*line.split(), "c.zarr")
        assert (status, "part" in output, "part (47%)" in messages) == (0, False, True)
    assert cli("plot", "c.zarr", "--kind", "network", "-o", "n.png")[0] == 0


def test_clusters_trees_and_figures_of_a_cohort_and_of_its_stored_comparison(cohort, cli):
    assert "6 pairs" in cli("compare", "c.zarr", "-o", "d.zarr", "--core", 1)[2]
    assert dkmer.open("d.zarr").pairs().equals(cohort.compare(core=1).pairs())
    assert "4 samples" in cohort._repr_html_()
    assert "compared" in dkmer.open("d.zarr")._repr_html_()
    for store in ("c.zarr", "d.zarr"):
        clusters = dkmer.cluster(store, threshold=3)
        assert clusters["cluster"].iloc[3] not in clusters["cluster"].tolist()[:3]
        tree = dendropy.Tree.get(data=cli("tree", store)[1], schema="newick")
        assert tree.length() == pytest.approx(10)
        for kind in ("heatmap", "tree", "network"):
            assert cli("plot", store, "--kind", kind, "-o", "x.png", "--force")[0] == 0
    texts = [text.get_text() for text in dkmer.plot(cohort, kind="network", core=1).axes[0].texts]
    assert sorted(texts) == ["2", "3", "5", *"abcd"]
    assert cohort.cluster(threshold=10)["cluster"].max() == 1
    assert cohort.tree() == cli("tree", "c.zarr")[1]


def test_a_network_is_coloured_by_metadata_and_names_stay_text(here):
    for case in "abc":
        write(f"{case}.fa", {"c": genome_of(case)})
    Path("s.csv").write_text("sample,fasta,ward\n$x$,a.fa,$1$\nb (2),b.fa,north\nc,c.fa,\n")
    cohort = dkmer.snps(samples="s.csv")
    figure = cohort.plot("n.svg", kind="network", color_by="ward")
    assert [text.get_text() for text in figure.legends[0].texts] == ["$1$", "north", "no value"]
    assert cohort.select("c").plot("one.png", kind="network")
    cohort.export("x.fasta")
    assert Path("x.fasta").read_text().split()[::2] == [">$x$", ">b__2_", ">c"]


def test_consensus_genomes_with_ns_lose_only_those_sites():
    gapped = genome_of("b")
    gapped = "N" * 54 + gapped[54:1990] + "N" * 300 + gapped[2290:24_999] + "Y" + gapped[25_000:]
    samples = {"a": genome_of("a"), "gapped": gapped, "turned": reverse_complement(gapped)}
    pairs = dkmer.snps(samples, reference="a").compare().pairs()
    assert pairs["snps"].tolist() == [1, 1, 0]
    assert pairs["compared"].between(29_600, 29_645).all()


@pytest.mark.skipif(not shutil.which("bcftools"), reason="needs bcftools")
def test_bcftools_reads_checks_and_indexes_the_vcf(cohort):
    assert cohort.export("x.vcf.gz") == 11
    script = (
        "bcftools index x.vcf.gz && bcftools norm --check-ref e -f reference.fa x.vcf.gz "
        ">/dev/null && bcftools query -r plasmid -f '%POS[ %GT]\\n' x.vcf.gz"
    )
    done = subprocess.run(script, shell=True, check=True, capture_output=True, text=True)
    assert (done.stdout, "[W::" in done.stderr) == ("1001 0 1 1 0\n5001 0 0 0 1\n", False)
    assert gzip.decompress(Path("x.vcf.gz").read_bytes()).startswith(b"##fileformat=VCFv4.2\n")


def test_a_contig_that_the_vcf_must_rename_is_named_in_a_warning(here):
    write("odd.fa", {"chr,1": GENOME})
    cohort = dkmer.snps({"a": genome_of("a")}, reference="odd.fa")
    with pytest.warns(dkmer.DkmerWarning, match="'chr,1' is chr_1"):
        cohort.export("x.vcf")
    assert "\nchr_1\t1001\t" in Path("x.vcf").read_text()


def test_a_cluster_gives_the_same(cohort, cluster):
    run = {"scheduler": cluster.scheduler_address}
    remote = dkmer.snps("cases", "r.zarr", reference="reference.fa", **run)
    assert remote.samples().equals(cohort.samples())
    found = remote.compare(mask_recombination=True, core=1, **run).pairs()
    assert found.equals(cohort.compare(core=1).pairs())


def test_a_cohort_of_format_4_still_opens_and_grows(tmp_path):
    fixtures = Path(__file__).parents[1] / "store/fixtures"
    store = shutil.copytree(fixtures / "v4-cohort.zarr", tmp_path / "c.zarr")
    samples = {case: genome_of(case) for case in CASES}
    grown = dkmer.snps(samples, store, append=True)
    assert (grown.reference, grown.info()["masked"]) == ("reference", 100)
    assert grown.compare().matrix().to_numpy().tolist() == DISTANCES
    stored = dkmer.open(fixtures / "v4-cohort-compared.zarr")
    assert stored.pairs().equals(grown.select([*"abc"]).compare().pairs().iloc[:, :4])


def test_an_empty_mask_gets_a_warning(cases):
    Path("m.bed").touch()
    with pytest.warns(dkmer.DkmerWarning, match="m.bed has no ranges"):
        dkmer.snps("cases", reference="reference.fa", mask="m.bed")
