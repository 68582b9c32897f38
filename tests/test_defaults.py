"""The line that a newcomer types, with no options, gives the right answer."""

import gzip
import os
import random
import re
import shutil
import sys
import tarfile
from pathlib import Path

import click
import dendropy
import pandas
import pytest
from pandas.testing import assert_frame_equal

import dkmer
from dkmer.cli.commands import dkmer_command
from tests import plain
from tests.manual import on_a_terminal
from tests.plain import dna, mutated, reverse_complement

HOST, OTHER = dna(500_000, 1), dna(450_000, 2)
PLASMID, PHAGE = dna(30_000, 3), dna(40_000, 4)
MIXED = {
    "host": [HOST, PLASMID],
    "host_99": [mutated(HOST, 5000)],
    "host_half": [HOST[start : start + 5000] for start in range(0, len(HOST), 10_000)],
    "other": [OTHER],
    "plasmid": [PLASMID],
    "mosaic": [PLASMID[:10_000] + dna(20_000, 5)],
    "third": [PLASMID[-10_000:]],
    "phage": [PHAGE],
    "phage_98": [mutated(PHAGE, 800)],
    "phage_half": [PHAGE[:20_000]],
}
KINDS = [["host", "host_99", "host_half"], ["phage", "phage_98", "phage_half"]]
KINDS += [[name] for name in ("other", "plasmid", "mosaic", "third")]


def groups_of(frame):
    return sorted(sorted(names) for _, names in frame.groupby("cluster")["name"])


def save_reads(path, sequences, name="r{}"):
    lines = (f"@{name.format(n)}\n{one}\n+\n{'I' * len(one)}\n" for n, one in enumerate(sequences))
    Path(path).parent.mkdir(exist_ok=True)
    text = "".join(lines).encode()
    Path(path).write_bytes(gzip.compress(text, 1) if str(path).endswith(".gz") else text)


def save_mates(stem, *genomes_and_depths):
    chance = random.Random(0)
    fragments = [
        genome[(start := chance.randrange(len(genome) - 400)) : start + 400]
        for genome, depth in genomes_and_depths
        for _ in range(int(depth * len(genome) / 300))
    ]
    save_reads(f"{stem}_R1.fq", [one[:150] for one in fragments], "r{}/1")
    save_reads(f"{stem}_R2.fq", [reverse_complement(one)[:150] for one in fragments], "r{}/2")


@pytest.fixture
def genomes(here):
    Path("g").mkdir()
    for name, contigs in MIXED.items():
        Path(f"g/{name}.fa").write_text(plain.fasta(contigs))
    Path("g.csv").write_text("sample,fasta\n" + "".join(f"{n},g/{n}.fa\n" for n in sorted(MIXED)))
    Path("g.txt").write_text("".join(f"g/{name}.fa\n" for name in sorted(MIXED)))
    return dkmer.sketch("g", "g.zarr")


@pytest.fixture
def phages(here):
    first, second = mutated(PHAGE, 4000, 1), mutated(PHAGE, 4000, 2)
    records = [first, mutated(first, 400), second, mutated(second, 400), dna(40_000, 9)]
    Path("phages.fa").write_text(plain.fasta(records))
    return records


def test_bacteria_plasmids_and_phages_are_clustered_by_kind(genomes):
    aligned = dkmer.cluster("g")
    assert set(aligned["rule"]) == {"greedy by aligned-ani at 0.95"}
    estimated = dkmer.cluster("g.zarr")
    assert set(estimated["rule"]) == {"greedy by ani at 0.95"}
    assert_frame_equal(dkmer.cluster("g", align=False), estimated)
    assert_frame_equal(dkmer.cluster("g.zarr", align=True, threshold=95), aligned)
    backwards = dkmer.cluster(sorted(Path("g").iterdir(), reverse=True), threads=1)
    chained = dkmer.cluster("g", linkage="single")
    stored = dkmer.compare("g", align=True).cluster()
    for found in (aligned, estimated, backwards, chained, stored):
        assert groups_of(found) == sorted(KINDS)


def test_bacteria_that_share_only_a_third_of_their_bases_are_one_species():
    genome = dna(2_400_000)
    parts = {"a": genome[:1_400_000], "b": genome[1_000_000:]}
    assert groups_of(dkmer.cluster(parts)) == [["a", "b"]]


def test_an_earlier_table_brings_its_rule_and_each_threshold_has_its_list(genomes, cli):
    line = "cluster g --threshold 0.95,0.995 --linkage single --no-align -o a.tsv"
    assert "a_0.995.txt" in cli(*line.split(), "--representatives", "a.txt")[2]
    assert [len(Path(name).read_text().split()) for name in ("a.txt", "a_0.995.txt")] == [6, 8]
    again = dkmer.cluster("g", previous="a.tsv")
    assert set(again["rule"]) == {"single by ani at 0.95 0.995"}


@pytest.mark.parametrize(
    "options",
    [
        "--threshold 10",
        "--threshold 0.05",
        "--threshold 0,95",
        "--metric snps --threshold 0.95",
        "--metric snps",
        "--quality g.csv --min-completeness 0.5",
        "--no-align --sensitive",
        "--no-align --threshold 0.8",
        "--columns name,nothing",
    ],
)
def test_what_cannot_be_meant_is_refused(options, genomes, cli):
    assert cli("cluster", "g", *options.split())[:2] == (2, "")


@pytest.mark.parametrize("compress", [False, True])
def test_a_lone_file_is_its_records(compress, phages, cli):
    name = "phages.fa.gz" if compress else "phages.fa"
    Path("phages.fa.gz").write_bytes(gzip.compress(Path("phages.fa").read_bytes()))
    assert groups_of(dkmer.cluster(name)) == [["r0", "r1"], ["r2", "r3"], ["r4"]]
    assert groups_of(dkmer.cluster(name, threshold=0.7)) == [["r0", "r1", "r2", "r3"], ["r4"]]
    for line in ("compare", "tree", "plot -o p.png"):
        assert f"each record of {name} is a sample" in cli(*line.split(), name)[2]
    assert dkmer.search(name, {"q": phages[2]}).pairs()["match"][0] == "r2"
    save_mates("reads/s", (phages[4], 5))
    assert dkmer.profile(name, "reads")["name"].tolist() == ["r4"]
    assert len(dkmer.compare(name, per_record=False)) == len(dkmer.sketch(name)) == 1


def test_a_draft_assembly_is_never_split(here):
    contigs = MIXED["host_half"]
    Path("g").mkdir()
    for name in ("g/a.fa", "a.fa", "b.fa"):
        Path(name).write_text(plain.fasta(contigs))
    Path("draft.fa").write_text("".join(f">NODE_{n}_x\n{one}\n" for n, one in enumerate(contigs)))
    Path("whole.fa").write_text(plain.fasta(["".join(contigs)]))
    Path("raw.fa").write_text(plain.fasta([OTHER, PHAGE, PLASMID[:500]]))
    assert dkmer.compare("draft.fa").names + dkmer.compare("raw.fa").names == ["draft", "raw"]
    assert dkmer.compare("g").names == ["a"]
    assert dkmer.compare(["a.fa", "b.fa"]).names == ["a", "b"]
    assert dkmer.search("a.fa", "b.fa").pairs()[["query", "match"]].values.tolist() == [["b", "a"]]
    assert dkmer.snps("a.fa", reference="whole.fa").names == dkmer.snps("a.fa").names == ["a"]


def test_snps_splits_a_file_of_whole_genomes(here):
    Path("reference.fa").write_text(plain.fasta([PHAGE]))
    Path("week1.fa").write_text(plain.fasta([mutated(PHAGE, count) for count in (0, 3, 9)]))
    Path("week2.fa").write_text(f">x\n{PHAGE}\n>y\n{PHAGE[:-500]}\n")
    assert len(dkmer.snps("week1.fa")) == 3
    dkmer.snps("week1.fa", "c.zarr", reference="reference.fa")
    cohort = dkmer.snps("week2.fa", "c.zarr", append=True)
    assert cohort.names == ["r0", "r1", "r2", "x", "y"]
    assert set(cohort.cluster(threshold=5)["rule"]) == {"single by snps at 5"}


@pytest.mark.parametrize("form", ["plain", "gzip", "tar", "backwards"])
def test_only_true_mates_are_joined_and_their_leftovers_too(form, here):
    short, long = [dna(100, seed) for seed in range(9)], [dna(3000, seed) for seed in range(3)]
    files = {
        "a_R1": (short, "M:1:{} 1:N"), "a_R2": (short[1:], "M:1:{} 2:N"),
        "b_1P": (short, "b{}/1"), "b_2P": (short, "b{}/2"),
        "b_1U": (short[:2], "u{}"), "b_2U": (short[:1], "v{}"),
        "c_R1_001_val_1": (short, "c{}"), "c_R2_001_val_2": (short, "c{}"),
        "c_R1_001_unpaired_1": (short[:3], "w{}"),
        "SRR7_1": (short, "SRR7.{}.1"), "SRR7_2": (short, "SRR7.{}.2"),
        "SRR7": (short[:4], "SRR7.9{}"),
        "strain_1": (short, "A:{}"), "strain_2": (short, "B:{}"),
        "barcode_1": (long, "r{}"), "barcode_2": (long, "r{}"),
        "z_singletons": (short, "z{}"), "a_I1": (short, "M:1:{}"),
        "R1": (short, "{}"), "R2": (short, "{}"),
    }  # fmt: skip
    for name, (sequences, pattern) in files.items():
        save_reads(f"r/{name}.fq{'.gz' * (form == 'gzip')}", sequences, pattern)
    for mate in "12":
        Path(f"r/assembly_R{mate}.fa").write_text(plain.fasta(short))
    with tarfile.open("r.tar", "w") as archive:
        archive.add("r")
    given = {"tar": "r.tar", "backwards": sorted(Path("r").iterdir(), reverse=True)}.get(form, "r")
    table = dkmer.sketch(given).samples()
    table = table[(table["name"] != "a_I1") | (form != "backwards")]  # It was named outright.
    assert dict(zip(table["name"], table["records"], strict=True)) == {
        "r": 18, "a": 17,
        "b": 21, "c_val": 21, "SRR7": 22, "strain_1": 9, "strain_2": 9, "barcode_1": 3,
        "barcode_2": 3, "z_singletons": 9, "assembly_R1": 9, "assembly_R2": 9,
    }  # fmt: skip


@pytest.mark.parametrize("given", ["g", "g.csv", "g.txt", ["g"]])
def test_every_job_takes_the_same_genomes(given, genomes):
    save_mates("reads/s", (OTHER, 3))
    gene = {"gene": PHAGE[1000:2000]}
    for job in (
        lambda some: dkmer.compare(some).pairs(),
        lambda some: dkmer.cluster(some, align=True),
        lambda some: dkmer.search(some, "g/phage.fa").pairs(),
        lambda some: dkmer.search(some, "g/phage.fa", align=True).pairs(),
        lambda some: dkmer.locate(some, gene),
        lambda some: dkmer.gather(some, "reads"),
        lambda some: dkmer.profile(some, "reads"),
    ):
        found = job(given)
        assert len(found)
        assert_frame_equal(found, job("g.zarr"))
    assert dkmer.tree(given) == genomes.tree()
    for name, one in {"a.png": given, "b.png": genomes}.items():
        dkmer.plot(one, name)
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()


@pytest.mark.parametrize(
    ("making", "metric"),
    [
        ("sketch g", "ani"),
        ("sketch g --method fracminhash --scaled 10", "ani"),
        ("sketch g --method iblt", "jaccard"),
        ("compare g --align", "aligned-ani"),
        ("compare g --metric mash", "mash"),
        ("snps g", "snps"),
    ],
)
def test_every_job_goes_by_the_same_metric(making, metric, here, cli):
    Path("g").mkdir()
    for count in (0, 5, 60):
        Path(f"g/{count}.fa").write_text(plain.fasta([mutated(PHAGE, count)]))
    assert cli(*making.split(), "-o", "s.zarr")[0] == 0
    store = dkmer.open("s.zarr")
    threshold = 1 if metric in ("snps", "mash") else 0.92
    for line in ("compare --format matrix", f"compare --threshold {threshold}", "tree"):
        plain_line = [*line.split(), "s.zarr"]
        assert cli(*plain_line)[:2] == (0, cli(*plain_line, "--metric", metric)[1])
    assert f"by {metric} at" in store.cluster(threshold=threshold)["rule"][0]
    assert f"by {metric}" in cli("cluster", "s.zarr", "--threshold", threshold)[2]
    assert store.tree() == store.tree(metric=metric)
    assert_frame_equal(store.compare().matrix(), store.compare().matrix(metric))
    assert f'"metric": {{"name": "{metric}"' in store.explore().html


def test_a_store_reads_only_the_files_that_it_needs_and_only_if_unchanged(genomes, here):
    wanted = dkmer.compare("g", align=True).pairs()
    os.remove("g/other.fa")
    assert_frame_equal(genomes.compare(align=True).pairs(), wanted)
    assert groups_of(genomes.cluster(align=True)) == sorted(KINDS)
    found = genomes.search({"q": mutated(PHAGE, 6000)}, sensitive=True, top=1).pairs()
    assert found["ani"].tolist() == pytest.approx([0.85], abs=0.01)
    with pytest.raises(dkmer.StoreError, match=r"other\.fa: no such file"):
        dkmer.locate(genomes, {"gene": PHAGE[:500]})
    Path("moved").mkdir()
    for name in ("g", "g.zarr"):
        shutil.move(name, "moved")
    assert_frame_equal(dkmer.compare("moved/g.zarr", align=True).pairs(), wanted)
    os.chdir("moved")
    Path("g/phage.fa").write_text(plain.fasta([mutated(PHAGE, 1)]))
    with pytest.raises(dkmer.StoreError, match=r"phage\.fa has changed"):
        dkmer.compare("g.zarr", align=True)


@pytest.mark.parametrize("archive", ["zip", "gztar"])
def test_records_and_members_of_archives_are_read_again(archive, phages, cluster):
    packed = shutil.make_archive("packed", archive, base_dir="phages.fa")
    store = dkmer.sketch(packed, per_record=True).select(["r3", "r4", "r2"])
    with cluster.get_client() as client:
        found = store.compare(align=True, scheduler=client).pairs()
    assert found[["query", "match", "ani"]].values.tolist() == [
        ["r3", "r2", pytest.approx(0.99, 1e-3)]
    ]


def test_a_search_says_what_each_query_is(genomes, cli):
    save_mates("reads/isolate", (mutated(OTHER, 9000), 15))
    Path("cousin.fa").write_text(plain.fasta([mutated(OTHER, 55_000)]))
    Path("piece.fa").write_text(plain.fasta([OTHER[:40_000]]))
    Path("stranger.fa").write_text(plain.fasta([dna(400_000, 99)]))
    Path("carrier.fa").write_text(plain.fasta([mutated(HOST, 7000, 5), PLASMID]))
    for query, verdict in {
        "reads": r"isolate: the same species as other \(0\.9[78]",
        "carrier.fa": "carrier: the same species as host",
        "cousin.fa": "cousin: no match of the same species; the nearest is other",
        "piece.fa": "piece: only a part in common with other",
        "stranger.fa": "found nothing for stranger",
        "g": "10 with a match of the same species, and 0 without",
    }.items():
        status, _, summary = cli("search", "g.zarr", query)
        assert (status, "warning" in summary) == (0, False)
        assert re.search(verdict, summary), summary


def test_a_genome_within_another_counts_only_for_its_further_depth(here):
    prophage = HOST[100_000:140_000]
    known = {"host": [HOST, PLASMID], "other": OTHER, "prophage": prophage, "plasmid": PLASMID}
    save_mates("reads/quiet", (HOST, 5), (PLASMID, 5), (OTHER, 5))
    save_mates("reads/induced", (HOST, 10), (PLASMID, 10), (prophage, 30))
    save_mates("reads/free", (OTHER, 5), (prophage, 5))
    found = dkmer.profile(known, "reads").set_index(["query_name", "name"])["taxonomic_abundance"]
    assert found.to_dict() == pytest.approx(
        {
            ("quiet", "host"): 0.5, ("quiet", "other"): 0.5,
            ("induced", "host"): 0.25, ("induced", "prophage"): 0.75,
            ("free", "other"): 0.5, ("free", "prophage"): 0.5,
        },
        abs=0.06,
    )  # fmt: skip


@pytest.mark.parametrize("order", [1, -1])
def test_deep_reads_of_a_virus_are_sketched_as_densely_as_its_genome(order, here):
    chance = random.Random(0)
    starts = [chance.randrange(len(PLASMID) - 150) for _ in range(20_000)]
    save_reads("v.fq", [mutated(PLASMID[at : at + 150], n % 2, n) for n, at in enumerate(starts)])
    samples = {"reads": Path("v.fq"), "host": HOST, "strain": mutated(PLASMID, 600)}
    store = dkmer.sketch(dict([*samples.items()][::order]))
    assert store.samples()["scaled"].tolist() == [3, 100, 3]
    assert store.compare().matrix().loc["reads", "strain"] == pytest.approx(0.98, abs=0.004)


def test_a_terminal_shows_what_answers_the_question(genomes, cli):
    def shown(*arguments):
        done = on_a_terminal([sys.executable, "-m", "dkmer", "compare", "g.zarr", *arguments])
        return done.stdout.splitlines()

    whole = genomes.compare().pairs()
    header, *rows, last = shown()
    assert header.split() == ["query", "match", "ani", "query_aligned", "match_aligned"]
    assert [row[header.index("ani") :].split()[0] for row in rows] == [
        f"{value:.4f}".replace("nan", "NA") for value in whole["ani"]
    ]
    assert "--columns all" in last
    assert shown("--columns", "all")[0].split() == list(whole.columns)
    assert "mash" in shown("--metric", "mash")[0]
    assert shown("--format", "pairs") == cli("compare", "g.zarr")[1].splitlines()


def test_columns_can_be_chosen(genomes, cli):
    for line, columns in {
        "compare g.zarr": "ani,match",
        "compare g.zarr --metric mash": "jaccard",
        "search g.zarr g/phage.fa": "match",
        "cluster g.zarr": "cluster,name",
        "samples g.zarr": "length",
    }.items():
        cli(*line.split(), "-o", "whole.tsv", "--force")
        cli(*line.split(), "-o", "some.csv.gz", "--force", "--columns", columns)
        wanted = pandas.read_table("whole.tsv")[columns.split(",")]
        assert_frame_equal(pandas.read_csv("some.csv.gz"), wanted)


def test_other_species_and_plasmids_do_not_disturb_the_tree_of_strains():
    near = mutated(HOST, 2000, 1)
    samples = {"a": [near, PLASMID], "b": mutated(near, 100, 2), "plasmid": PLASMID}
    samples |= {"c": mutated(HOST, 2000, 3), "d": mutated(HOST, 4000, 4)}
    # Each stranger has a stray piece of one strain.
    samples |= {f"x{n}": [dna(400_000, 20 + n), dna(3000, 30)] for n in range(3)}
    samples["b"] = [samples["b"], dna(3000, 30)]
    tree = dendropy.Tree.get(data=dkmer.tree(samples), schema="newick")
    distances = tree.phylogenetic_distance_matrix()
    a, b, c = map(tree.taxon_namespace.get_taxon, "abc")
    assert [distances(a, b), distances(a, c)] == pytest.approx([0.0002, 0.008], abs=0.002)


def test_clusters_or_a_series_can_colour_a_tree(genomes):
    table = genomes.cluster("c.tsv")
    for colours in ("c.tsv", table, table.set_index("name")["cluster"]):
        legend = genomes.plot(kind="tree", color_by=colours).legends[0]
        assert [text.get_text() for text in legend.get_texts()] == list("123456")
    with pytest.raises(dkmer.OptionError, match="none of these samples"):
        genomes.plot(color_by={"stranger": 1})


def test_every_flag_that_a_message_names_exists():
    context = click.Context(dkmer_command)
    commands = [dkmer_command, *dkmer_command.commands.values()]
    options = [option for command in commands for option in command.get_params(context)]
    flags = {flag for option in options for flag in option.opts + option.secondary_opts}
    source = "".join(path.read_text() for path in Path(dkmer.__file__).parent.rglob("*.py"))
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", source)) - flags == {
        "--long"
    }  # It is zstd's.


@pytest.mark.parametrize(
    ("line", "advice", "followed"),
    [
        ("compare phages.fa", "--sensitive measures", "--sensitive"),
        ("search g.zarr far.fa", "--sensitive looks further", "--sensitive"),
        (
            "search g.zarr far.fa --sensitive --top 1",
            "without --top",
            "search g.zarr far.fa --sensitive",
        ),
        ("compare draft.fa", "--per-record splits", "--per-record"),
        ("compare g --scaled 100", "a lower --scaled", "--scaled 3"),
        ("compare g --screen 0.9", "needs --align", "--align"),
        ("compare g.zarr --no-align --threshold 0.8", "--metric max-ani", "--metric max-ani"),
        ("cluster g --metric mash", "give a --threshold", "--threshold 0.05"),
        ("cluster g --min-completeness 50", "needs --quality", "--quality q.csv"),
        (
            "compare g.zarr --metric angular",
            "again with --abundance",
            "compare g --metric angular",
        ),
        ("cluster g.zarr", "--align measures", "--align"),
        ("cluster pairs.tsv", "-o NAME.zarr", "cluster pairs.zarr"),
        ("sketch phages.fa -o p.zarr --force", "--per-record splits", "--per-record"),
        ("compare g.zarr -o g.csv", "--force", "--force"),
        (
            "sketch g -o g.zarr --append --sequences",
            "leave out --sequences",
            "sketch g -o g.zarr --append",
        ),
        (
            "sketch g -o g.zarr --force --whole-title",
            "needs --per-record",
            "sketch phages.fa -o p.zarr --whole-title --per-record",
        ),
        ("compare g --sensitive -k 31", "leave -k out", "compare g --sensitive"),
        ("compare g --sensitive --scaled 50", "leave --scaled out", "compare g --sensitive"),
        (
            "gather g.zarr g/third.fa --threshold-bp 50000",
            "a lower --threshold-bp",
            "--threshold-bp 5000",
        ),
        ("tree phages.fa --metric mash", "a lower -k", "-k 11"),
        (
            "profile g.zarr g/other.fa --format cami",
            "needs --taxonomy",
            "--taxonomy l.csv --error-rate 0",
        ),
        ("profile g.zarr g/other.fa", "--error-rate sets", "--error-rate 0"),
        ("compare g bad.fq --align", "--skip-bad leaves", "compare g bad.fq --align --skip-bad"),
    ],
)
def test_advice_works_when_it_is_followed(line, advice, followed, genomes, phages, cli):
    far = "".join(base if place % 25 else "ACGT"[base == "A"] for place, base in enumerate(OTHER))
    Path("far.fa").write_text(plain.fasta([far]))
    Path("draft.fa").write_text(f">contig_1\n{PHAGE}\n>contig_2\n{PLASMID}\n")
    Path("q.csv").write_text("genome,completeness,contamination\n" + ",90,1\n".join([*MIXED, ""]))
    Path("l.csv").write_text("other,Alia\n")
    save_reads("bad.fq", plain.reads(OTHER, 50))
    genomes.compare("pairs.zarr").write("pairs.tsv")
    assert advice in cli(*line.split())[2]
    status, _, messages = cli(*(f"{line} {followed}" if followed[0] == "-" else followed).split())
    assert (status, advice in messages) == (0, False), messages


@pytest.mark.parametrize("names", ["r0 r1 r2", "r1 r2 r3", "run_1 run_2 run_3"])
def test_replicates_whose_reads_are_numbered_alike_are_no_mates(here, names):
    for seed, name in enumerate(names.split()):
        Path(f"{name}.fq").write_text(plain.fastq(plain.reads(dna(2000), 50, seed=seed)))
    assert dkmer.sketch(".", min_count=1).names == names.split()
