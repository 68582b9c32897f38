"""`locate` against genes that were put in known places."""

import io
import random
from pathlib import Path

import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.genes import scanning
from dkmer.genes.names import gene_of
from tests.alignment.plain import edited
from tests.assembly.test_unitigs import sequenced, write_reads
from tests.plain import dna, mutated, reverse_complement
from tests.store.drafts import DRAFTS

GENE = dna(900, 77)
PLACE = ["query", "name", "contig", "start", "end", "strand"]


def write(path, records):
    Path(path).write_text("".join(f">{name}\n{bases}\n" for name, bases in records.items()))
    return path


@settings(max_examples=20)
@given(st.integers(0, 1 << 30), st.integers(1, 2))
def test_each_planted_copy_is_found_at_its_place(seed, threads):
    generator = random.Random(seed)
    genes = {f"g{number}": dna(generator.randint(100, 2000), seed + number) for number in range(6)}
    genomes = {}
    planted = []
    for name in "abc":
        genomes[name] = ["N" * generator.randrange(40), "ACGT", ""]
        for query in generator.choices(list(genes), k=5):
            contig = generator.randrange(3)
            gene = genes[query]
            changes = generator.randrange(len(gene) // 8)
            copy = gene[:12] + mutated(gene[12:-12], changes, seed) + gene[-12:]
            strand = generator.choice("+-")
            genomes[name][contig] += dna(500, generator.random()) + "N" * generator.randrange(30)
            start = len(genomes[name][contig]) + 1
            genomes[name][contig] += copy if strand == "+" else reverse_complement(copy)
            place = [query, name, str(contig + 1), start, start + len(gene) - 1, strand]
            planted.append((place, 1 - changes / len(gene), copy))
    planted.sort(key=lambda one: one[0][1:])
    places, identities, copies = map(list, zip(*planted, strict=True))
    found = dkmer.locate(genomes, genes, format="fasta", threads=threads)
    assert found[PLACE].to_numpy().tolist() == places
    assert found["identity"].tolist() == pytest.approx(identities, abs=0.01)
    assert (found["sequence"].tolist(), set(found["coverage"])) == (copies, {1})


def test_most_short_genes_at_80_percent_are_found():
    genes = {str(seed): dna(100, seed) for seed in range(100)}
    genome = "".join(
        dna(300, 1000 + int(seed)) + mutated(gene, 20, seed) for seed, gene in genes.items()
    )
    assert len(dkmer.locate({"a": genome}, genes, min_coverage=0.6)) >= 90


@pytest.mark.parametrize("length", [3, 30, 60, 90])
def test_an_indel_does_not_split_a_copy(length):
    genome = dna(2000) + GENE[:450] + GENE[450 + length :] + dna(2000, 1)
    (found,) = dkmer.locate({"a": genome}, {"g": GENE}).itertuples()
    assert (found.start, found.end, found.coverage) == (2001, 2900 - length, pytest.approx(1, 0.01))
    assert found.identity == pytest.approx(1 - length / 900, abs=0.01)


def test_tandem_copies_are_each_a_row():
    found = dkmer.locate({"a": dna(500) + 3 * GENE + dna(500, 1)}, {"g": GENE})
    assert found["start"].tolist() == [501, 1401, 2301]


def test_the_limits_hold():
    genomes = {"far": mutated(GENE, 135), "part": dna(900) + GENE[:600] + dna(900, 1)}
    assert dkmer.locate(genomes, {"g": GENE})["name"].tolist() == ["far"]
    found = dkmer.locate(genomes, {"g": GENE}, min_identity=0.9, min_coverage=0.6)
    assert found["name"].tolist() == ["part"]


def test_a_gene_that_contig_ends_cut_is_one_row():
    genomes = {
        "cut": [dna(900) + GENE[:500], reverse_complement(GENE[500:] + dna(900, 1))],
        "scaffold": dna(900) + GENE[:400] + "N" * 100 + GENE[430:] + dna(900, 1),
        "half": [dna(900) + GENE[:500], dna(900, 1) + GENE[:480]],
        "broken": dna(900) + GENE[:500] + dna(1500, 2) + GENE[500:] + dna(900, 1),
    }
    found = dkmer.locate(genomes, {"g": GENE})
    assert found[[*PLACE[1:], "rest", "coverage"]].to_numpy().tolist() == [
        ["cut", "1", 901, 1400, "+", "2:901-1300(-)", 1],
        ["scaffold", "1", 1401, 1870, "+", "1:901-1300(+)", 870 / 900],
    ]
    stream = io.StringIO()
    found = dkmer.locate(genomes, {"g": GENE}, stream, format="fasta")
    assert found["sequence"].tolist() == [GENE, GENE[:400] + "N" * 30 + GENE[430:]]
    dkmer.locate(genomes, {"g": GENE}, stream := io.StringIO(), format="bed")
    assert stream.getvalue().count("\n") == 4


def test_best_keeps_one_allele_at_each_place():
    alleles = {f"allele{number}": edited(GENE, number, 0, number) for number in range(1, 20)}
    alleles |= {f"allele{number}": mutated(GENE, 9, number) for number in range(20, 100)}
    genome = alleles["allele7"] + dna(900) + reverse_complement(alleles["allele93"])
    assert len(dkmer.locate({"a": genome}, alleles, best=False)) == 2 * len(alleles)
    assert dkmer.locate({"a": genome}, alleles)["query"].tolist() == [
        "allele7",
        "allele93",
    ]


@pytest.mark.parametrize("own", ["early", "exact", "late", "novel"])
def test_the_parts_of_a_cut_gene_choose_one_allele_and_give_one_identity(own):
    def changed(site):
        return GENE[:site] + "CGTA"["ACGT".index(GENE[site])] + GENE[site + 1 :]

    alleles = {"early": changed(200), "late": changed(700)}
    alleles |= {} if own == "novel" else {"exact": GENE}
    gene = alleles.get(own, GENE)
    genome = [dna(900) + gene[:400], reverse_complement(gene[400:] + dna(900, 1))]
    stream = io.StringIO()
    found = dkmer.locate({"a": genome}, alleles, stream, format="matrix")
    (chosen,) = found["query"]
    assert chosen == ("early,late" if own == "novel" else own)
    row = pandas.read_table(io.StringIO(stream.getvalue()), index_col="name").loc["a"]
    assert row.dropna().to_dict() == dict.fromkeys(
        chosen.split(","), pytest.approx(1 - (own == "novel") / 900)
    )


def plain_best(alleles, gene):
    """The names of the alleles that have the most of a gene's bases, and their identity."""
    equal = {name: sum(map(str.__eq__, bases, gene)) for name, bases in alleles.items()}
    most = max(equal.values())
    return ",".join(name for name in equal if equal[name] == most), most / len(gene)


@settings(max_examples=40)
@given(
    st.integers(0, 1 << 30), st.sampled_from([0, 1, 8, 20, 450, 880, 892, 899]), st.integers(0, 899)
)
def test_the_best_alleles_are_those_of_a_plain_comparison(seed, place, changed):
    generator = random.Random(seed)
    alleles = {
        f"g_{number}": mutated(GENE, generator.randrange(4), seed + number) for number in range(30)
    }
    gene = alleles["g_7"]
    novel = gene[:place] + mutated(gene[place], 1, seed) + gene[place + 1 :]
    cut = min(max(changed, 8), 892)
    genomes = {
        "whole": (gene, dna(200) + gene + dna(200, 1)),
        "novel": (novel, reverse_complement(dna(200) + novel + dna(200, 1))),
        "circle": (gene, gene[cut:] + dna(3000) + gene[:cut]),
    }
    found = dkmer.locate({name: genome for name, (_, genome) in genomes.items()}, alleles)
    wanted = [(*plain_best(alleles, own), 1) for own, _ in genomes.values()]
    assert [*found[["query", "identity", "coverage"]].itertuples(index=False, name=None)] == wanted


def test_a_gene_that_lacks_its_end_is_not_identical():
    (found,) = dkmer.locate({"a": dna(900) + GENE[:780] + dna(900, 1)}, {"g": GENE}).itertuples()
    assert (found.identity, found.coverage) == pytest.approx((780 / 900, 780 / 900), abs=0.005)


def test_a_seed_of_low_complexity_costs_no_copy():
    gene = GENE[:400] + "AT" * 60 + GENE[400:]
    genome = "".join(dna(100, seed) + "AT" * 70 for seed in range(300)) + gene
    assert dkmer.locate({"a": genome}, {"g": gene})[["start", "identity"]].values.tolist() == [
        [72_001, 1]
    ]


def test_reads_give_the_allele(here):
    alleles = {"bla_1": GENE, "bla_2": mutated(GENE, 1)}
    reads = write_reads("r.fq", sequenced(dna(9000) + alleles["bla_2"] + dna(9000, 1), 30))
    assert dkmer.locate(reads, alleles)[["query", "identity"]].values.tolist() == [["bla_2", 1]]


@pytest.mark.parametrize(
    ("title", "gene"),
    [
        ("blaKPC-3_1_HM769262", "blaKPC-3"),
        ("aac(6')-Ib_2_NG_047282", "aac(6')-Ib"),
        ("IncFII_1__AY458016", "IncFII"),
        ("gb|GQ343019.1|+|132-1023|ARO:3002999|CblA-1 [a bacterium]", "CblA-1"),
        ("VFG037176(gb|WP_001081735) (plc1) phospholipase C", "plc1"),
        ("resfinder~~~sul1_2~~~U12338~~~Sulfamethoxazole sul1", "sul1"),
        ("Oxf_gltA_12", "Oxf_gltA"),
        ("NC_000913 a genome", "NC_000913"),
        ("mcr-1.1", "mcr-1.1"),
    ],
)
def test_a_gene_is_its_name_less_allele_and_accession(title, gene):
    assert gene_of(title.split()[0], title) == gene


def test_two_cut_copies_each_keep_their_own_allele():
    alleles = {"x": GENE, "y": mutated(GENE, 45)}
    near_y = mutated(alleles["y"], 2, 5)
    genome = [GENE[:400], GENE[400:], near_y[:500], near_y[500:]]
    genome = [
        dna(600, n) + one if n % 2 == 0 else one + dna(600, n) for n, one in enumerate(genome)
    ]
    assert dkmer.locate({"a": genome}, alleles)["query"].tolist() == [*"xy"]


def test_hits_that_outgrow_their_buffer_are_all_found(monkeypatch):
    monkeypatch.setattr(scanning, "_FIRST_CAPACITY", 4)
    genomes = {name: [GENE] * copies for name, copies in zip("abcd", [1, 30, 2, 9], strict=True)}
    assert dkmer.locate(genomes, {"g": GENE})["name"].value_counts().to_dict() == {
        name: len(contigs) for name, contigs in genomes.items()
    }


@pytest.fixture
def files(here):
    (here / "genomes").mkdir()
    copy = mutated(GENE[:800], 9) + "N" + GENE[801:]
    write("genomes/has it.fa", {"c1 x": dna(300), "c2": dna(100, 1) + reverse_complement(copy)})
    write("genomes/lacks.fa", {"c1": dna(3000, 2)})
    write("genes.fa", {"bla\tresistance gene": GENE, "absent": dna(200, 3)})
    return copy


def test_each_format_from_files_and_from_a_store(files, cli):
    wanted = {
        "table": "query\tname\tcontig\tstart\tend\tstrand\tidentity\tcoverage\tgene\trest\n"
        "bla\thas it\tc2\t101\t1000\t-\t0.98998888\t1\tbla\tNA\n",
        "matrix": "name\tbla\nhas it\t0.98998888\nlacks\tNA\n",
        "bed": "c2\t100\t1000\tbla\t990\t-\thas it\n",
        "fasta": f">has_it|bla|c2:101-1000(-)\n{files}\n",
    }
    assert cli("sketch", "genomes", "--sequences", "--scaled", 1000, "-o", "g.zarr")[0] == 0
    for format, text in wanted.items():
        for genomes in ("genomes", "g.zarr"):
            status, output, summary = cli("locate", genomes, "genes.fa", "--format", format)
            assert (status, output) == (0, text)
            assert "found 1 of 2 queries, in 1 of 2 samples: 1 place" in summary


@pytest.mark.parametrize("format", ["table", "matrix", "bed", "fasta"])
def test_finding_nothing_is_no_error(format):
    stream = io.StringIO()
    with pytest.warns(dkmer.DkmerWarning, match="1 genome without an A, C, G or T: empty"):
        found = dkmer.locate({"a": dna(3000), "empty": []}, {"g": GENE}, stream, format=format)
    assert isinstance(found, pandas.DataFrame)
    assert (len(found), stream.getvalue().count("\n")) == (
        0,
        {"table": 1, "matrix": 3}.get(format, 0),
    )


def test_a_store_of_release_2_has_numbered_contigs():
    store = Path(__file__).parents[1] / "store/fixtures/v3-drafts.zarr"
    with (
        pytest.warns(dkmer.DkmerWarning, match="numbered from 1"),
        pytest.warns(dkmer.DkmerWarning, match="without an A, C, G or T: empty"),
    ):
        found = dkmer.locate(store, {"g": DRAFTS["other"][1][100:400]})
    assert found[PLACE].to_numpy().tolist() == [["g", "other", "2", 101, 400, "+"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "nothing to find"),
        (">g\n" + "N" * 500, "nothing to find"),
        (">g\nMSIQHFRVALIPFFAAFCLPVFAHPETLVKVKDAEDQLGARVGY", "protein"),
        ("@g\nACGT\n+\nIIII\n", "FASTQ"),
    ],
)
def test_queries_that_cannot_be_found_are_refused(files, cli, text, cause):
    Path("bad.fa").write_text(text)
    status, output, message = cli("locate", "genomes", "bad.fa")
    assert (status, output, "bad.fa" in message, cause in message) == (1, "", True, True)


def test_a_short_query_gets_a_warning_and_ns_are_left_out_of_coverage():
    queries = {"short": GENE[:40], "gapped": GENE[:300] + "N" * 60 + GENE[360:], "blank": "N" * 200}
    with (
        pytest.warns(dkmer.DkmerWarning, match="may be missed: short$"),
        pytest.warns(dkmer.DkmerWarning, match="cannot be found: blank$"),
    ):
        found = dkmer.locate({"a": dna(99) + GENE}, queries)
    assert found[["query", "start", "end", "identity", "coverage"]].to_numpy().tolist() == [
        ["short", 100, 139, 1, 1],
        ["gapped", 100, 999, 1, 1],
    ]


def test_genomes_in_the_place_of_queries_get_a_warning(files, cli):
    write("large.fa", {"chromosome": dna(250_000, 4)})
    write("draft.fa", {"contig": dna(100_000, 5)})
    for arguments in (
        ["genes.fa", "genomes"],
        ["genomes/has it.fa", "genomes/lacks.fa", "genes.fa"],
        ["large.fa", "draft.fa", "genes.fa"],
    ):
        assert "the genomes come first" in cli("locate", *arguments)[2]
    assert "warning" not in cli("locate", "genomes", "genes.fa")[2]


def test_a_list_gives_the_genomes_and_a_name_the_format(files, cli):
    Path("list.txt").write_text("genomes/has it.fa\n")
    assert cli("locate", "genes.fa", "--from-file", "list.txt", "-o", "found.bed")[0] == 0
    assert Path("found.bed").read_text().startswith("c2\t100\t1000\tbla\t")


def test_queries_whose_index_does_not_fit_are_refused_before_the_genomes_are_read(here):
    write("many.fa", {f"q{number}": GENE * 20 for number in range(1000)})
    write("protein.fa", {"p": "MEEPQ"})
    with pytest.raises(dkmer.OptionError, match=r"many\.fa: the index of the queries takes"):
        dkmer.locate("protein.fa", "many.fa", memory="300MB")
