import gzip
import io
import resource
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.countmaps import classify
from dkmer.counts import building
from dkmer.engine import shuffle
from dkmer.sequences import decoding
from tests import plain
from tests.engine.test_engine import save
from tests.plain import dna, dumped, fasta, fastq, reverse_complement

pytestmark = pytest.mark.filterwarnings("ignore:.*(empty sample|crowded):dkmer.DkmerWarning")
GENOME = dna(20_000)
READS = plain.reads(GENOME, 3000)
COUNTS = plain.counts(READS, 21)


@pytest.fixture(scope="module")
def table():
    return dkmer.count({"reads": READS}, k=21)


@given(plain.related_samples(), st.integers(1, 64), st.booleans(), st.booleans(), st.integers(1, 3))
def test_a_table_equals_a_plain_count(samples, k, forward, document_frequency, min_count):
    wanted = Counter()
    for records in samples.values():
        counts = plain.counts(records, k, forward)
        wanted.update(set(counts) if document_frequency else counts)
    wanted = {kmer: number for kmer, number in wanted.items() if number >= min_count}
    options = {"forward": forward, "document_frequency": document_frequency}
    made = dkmer.count(samples, k=k, min_count=min_count, **options)
    assert dumped(made) == wanted
    histogram = made.histo()
    assert histogram[histogram > 0].to_dict() == Counter(wanted.values())
    asked = [*wanted, *map(reverse_complement, wanted), dna(k)]
    canonical = asked if forward else [min(kmer, reverse_complement(kmer)) for kmer in asked]
    assert made.query(asked).tolist() == [wanted.get(kmer, 0) for kmer in canonical]


@settings(max_examples=20)
@given(
    samples=plain.related_samples(3),
    k=st.sampled_from([4, 21, 55]),
    chunk_size=st.sampled_from([7, 50, 300]),
    threads=st.integers(1, 4),
    writer=st.integers(0, 4),
)
def test_any_chunk_size_and_threads(samples, k, chunk_size, threads, writer, tmp_path):
    samples = {name: [record[:200] for record in records] for name, records in samples.items()}
    paths = save(tmp_path, samples, writer)
    records = [record for sample in samples.values() for record in sample]
    options = {"k": k, "chunk_size": chunk_size, "threads": threads}
    assert dumped(dkmer.count(paths, **options)) == plain.counts(records, k)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dkmer.inputs.names.warn", print)
        by_record = dkmer.count(paths, document_frequency=True, per_record=True, **options)
    assert dumped(by_record) == Counter(kmer for r in records for kmer in plain.counts([r], k))


@pytest.mark.parametrize(("k", "document_frequency"), [(21, False), (64, False), (33, True)])
def test_the_smallest_buffers_change_nothing(k, document_frequency, monkeypatch, tmp_path):
    monkeypatch.setattr("dkmer.engine.threads._MOST_HELD", 0)
    monkeypatch.setattr(building, "_PARTIAL_BYTES", 1)
    monkeypatch.setattr(building, "BINS", 2)  # A bin then overflows its hash table.
    monkeypatch.setattr("dkmer.counts.duplicates._MOST_SLOT_BITS", 3)
    monkeypatch.setattr(shuffle, "_SMALL_PARTITION", 1)
    samples = {"reads": READS, "genome": [GENOME]}
    made = dkmer.count(samples, k=k, document_frequency=document_frequency, scratch=tmp_path)
    wanted = Counter()
    for records in samples.values():
        counts = plain.counts(records, k)
        wanted.update(set(counts) if document_frequency else counts)
    assert dumped(made) == wanted


@pytest.mark.parametrize("k", [1, 12, 31, 55])
def test_records_that_end_anywhere_in_a_tile(k):
    records = [GENOME[n : n + k + n % 5] for n in range(4000)]
    assert dumped(dkmer.count({"a": records}, k=k)) == plain.counts(records, k)


def test_counts_are_never_capped():
    made = dkmer.count({"a": "A" * 70_020, "b": "ACG" * 8}, k=21)
    assert made.query("T" * 21).tolist() == [70_000]
    histogram = io.StringIO()
    made.histo(histogram)
    lines = histogram.getvalue().splitlines()
    assert lines[:3] == ["1 2", "2 1", "3 0"]
    assert lines[-2:] == ["10000 0", "70000 1"]
    assert len(lines) == 10_001


def test_a_palindrome_counts_once():
    assert dumped(dkmer.count({"a": "CTAGA"}, k=4)) == {"CTAG": 1, "TAGA": 1}


@pytest.mark.parametrize("document_frequency", [False, True])
def test_nothing_of_a_skipped_file_is_counted(document_frequency, tmp_path):
    (tmp_path / "good.fa").write_text(fasta([GENOME]))
    (tmp_path / "bad.fa").write_text(fasta([GENOME * 60, "PEPTIDE"]))
    with pytest.warns(dkmer.DkmerWarning, match="left out bad"):
        made = dkmer.count(tmp_path, skip_bad=True, document_frequency=document_frequency)
    assert dumped(made) == plain.counts([GENOME], 31)


def test_one_gzip_stream_is_inflated_beside_the_counting(tmp_path, monkeypatch):
    threads = set()
    streams = decoding._streams

    def watched(*arguments):
        for block in streams(*arguments):
            threads.add(threading.current_thread().name)
            yield block

    monkeypatch.setattr(decoding, "_streams", watched)
    (tmp_path / "a.fq.gz").write_bytes(gzip.compress(fastq(READS).encode(), 1) * 2)
    assert dkmer.count(tmp_path / "a.fq.gz", k=21, threads=2).total == 2 * sum(COUNTS.values())
    assert threads == {"dkmer-decompress_0"}
    (tmp_path / "a.fq.gz").write_bytes(gzip.compress(fastq(READS).encode(), 1)[:-999])
    with pytest.raises(dkmer.InputError, match="cut short"):
        dkmer.count(tmp_path / "a.fq.gz", threads=2)


def test_one_very_common_kmer_and_many_rare_ones_stay_within_the_budget(measured, here):
    bases = np.frombuffer(b"ACGT", np.uint8)[np.random.default_rng(0).integers(0, 4, 10**7, "u1")]
    (here / "a.fa").write_bytes(b">a\n" + bases.tobytes())
    (here / "b.gz").write_bytes(gzip.compress(b">b\n") + gzip.compress(b"A" * 10**7, 1) * 20)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        _, peak = measured("count", "a.fa", "b.gz", "-o", "t.zarr", "--memory", "300MB", "--force")
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    histogram = dkmer.open("t.zarr").histo()
    assert histogram[histogram > 0].to_dict() == {1: 10**7 - 30, 2 * 10**8 - 30: 1}
    assert peak < 300e6
    # Unpacked, the table is 160 MB, and a layer's rows 240 MB.
    _, peak = measured(
        "compress", "t.zarr", "-o", "m.zarr", "--layers", 15, "--memory", "300MB", "--force"
    )
    assert dkmer.open("m.zarr").query("A" * 31).tolist() == [2 * 10**8 - 30]
    assert peak < 300e6


def test_a_cluster_gives_the_same_results(cluster, table, tmp_path):
    (tmp_path / "reads.fq").write_text(fastq(READS))
    dkmer.classify(tmp_path / "reads.fq", tmp_path / "here", k=21)
    with Client(cluster):
        made = dkmer.count(tmp_path / "reads.fq", tmp_path / "t.zarr", k=21, chunk_size=50_000)
        assert dumped(made) == COUNTS
        assert made.query(list(COUNTS)).tolist() == list(COUNTS.values())
        made.export(tmp_path / "text")
        assert dkmer.merge([table, dkmer.import_(tmp_path / "text")]).total == 2 * table.total
        dkmer.classify(tmp_path / "reads.fq", tmp_path / "there", k=21)
        there = [
            made.compress(method=name, presence=0.1).evaluate(made) for name in ("amb", "setmin")
        ]
    assert there == [
        table.compress(method=name, presence=0.1).evaluate(table) for name in ("amb", "setmin")
    ]
    for name in classify.LISTS:
        local_list = (tmp_path / f"here/{name}.txt").read_text()
        assert (tmp_path / f"there/{name}.txt").read_text() == local_list


def test_queries_in_every_form(table, here):
    asked = [GENOME[start : start + 21] for start in range(0, 19_000, 7)]
    wanted = [COUNTS.get(min(kmer, reverse_complement(kmer)), 0) for kmer in asked]
    assert 0 in wanted
    forms = np.array(asked), np.array(asked, "S"), np.array(asked, object), map(str.lower, asked)
    for form in (*forms, [kmer.encode() for kmer in asked]):
        assert table.query(form).tolist() == wanted
    assert table.query([]).tolist() == []
    Path("list").write_text(
        "kmer,note\r\n\r\n" + "\r\n".join(f"{kmer},x" for kmer in asked), "utf-16"
    )
    Path("sequences").write_bytes(
        gzip.compress(fasta([GENOME[:99] + "N" + GENOME[:30], "AC"]).encode())
    )
    assert table.query(from_file="list").tolist() == wanted
    assert table.query(asked[0], from_file="sequences", output="out") == 1 + 79 + 10
    starts = [0, *range(79), *range(10)]
    in_order = [GENOME[start : start + 21] for start in starts]
    lines = [
        f"{kmer}\t{number}" for kmer, number in zip(in_order, table.query(in_order), strict=True)
    ]
    assert Path("out").read_text().splitlines() == lines


def test_a_few_queries_read_a_few_blocks(monkeypatch):
    genome = dna(600_000)
    made = dkmer.count({"a": genome})
    blocks_read = []
    decode = dkmer.counts.table.decode

    def watched(encoded, k):
        blocks_read.append(len(encoded.blocks))
        return decode(encoded, k)

    monkeypatch.setattr("dkmer.counts.table.decode", watched)
    assert made.query([genome[:31], genome[-31:]]).tolist() == [1, 1]
    assert sum(blocks_read) <= 3 < len(made._table.blocks.table) / 10
    assert made.query([genome[n : n + 31] for n in range(0, 599_000, 99)]).all()
    kmers, counts = made.to_dask()
    assert kmers.numblocks[0] > 1
    assert kmers.shape == counts.shape == (599_970,)
    assert kmers.compute().astype(str).tolist() == made.dump()["kmer"].tolist()
    assert counts.sum().compute() == 599_970


@pytest.mark.parametrize(
    ("kmers", "message"),
    [
        (["A" * 21, "ACGT"], "'ACGT' has 4 letters, and k is 21"),
        (["A" * 20, "A" * 22], "has 20 letters"),
        (np.array(["A" * 21, "ACGT"]), "'ACGT' has 4 letters"),
        (np.array(["A" * 22]), "has 22 letters"),
        ("A" * 20 + "N", "other than A, C, G and T"),
        (np.array(["A" * 20 + "Ł"]), "other than A, C, G and T"),
        ([5], "str"),
    ],
)
def test_a_wrong_query_is_refused(kmers, message, table):
    with pytest.raises(dkmer.InputError, match=message):
        table.query(kmers)


def test_merged_tables_equal_the_table_of_all(tmp_path):
    parts = [dkmer.count({"a": READS[n::3]}, tmp_path / str(n), k=21) for n in range(3)]
    nothing = dkmer.count({"a": ""}, k=21)
    assert dumped(dkmer.merge([tmp_path / "0", *parts[1:], nothing], tmp_path / "all")) == COUNTS
    solid = dkmer.merge(tmp_path / "all", min_count=3)
    assert dumped(solid) == {kmer: number for kmer, number in COUNTS.items() if number >= 3}
    with pytest.warns(dkmer.DkmerWarning, match="too low"):
        dkmer.merge([solid, parts[0]])
    for name, value in {"k": 22, "forward": True, "document_frequency": True}.items():
        with pytest.raises(dkmer.StoreError, match=f"{name} {value}"):
            dkmer.merge([solid, dkmer.count({"a": GENOME}, **{"k": 21, name: value})])


@pytest.mark.parametrize(
    ("name", "format", "line"),
    [
        ("a.txt", None, "{}\t{}\n"),
        ("a.csv", None, "{},{}\n"),
        ("a.fq.gz", "jellyfish", "{} {}\n"),
        ("a.fa", None, ">{1}\n{0}\n"),
    ],
)
def test_export_and_import(name, format, line, table, here):
    table.export(name, format=format)
    text = (gzip.open if name.endswith("gz") else open)(name, "rt").read()
    assert text == "".join(line.format(*row) for row in dumped(table).items())
    assert dumped(dkmer.import_(name)) == COUNTS


def test_import_adds_up_and_minds_strands(here):
    Path("text").write_text(f"\ufeffkmer;count\nAAC;{2**62}\n\n# note\ngtt;5\nCCC;0\nAAC;1")
    assert dumped(dkmer.import_("text", forward=True)) == {"AAC": 2**62 + 1, "GTT": 5}
    with pytest.warns(dkmer.DkmerWarning, match="not canonical"):
        assert dumped(dkmer.import_("text")) == {"AAC": 2**62 + 6}
    with pytest.raises(dkmer.InputError, match="add up to more"):
        dkmer.import_(["text", "text"], forward=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("AAC 1\nAACC 1\n", "line 2: 'AACC 1': its k-mer is not 3"),
        ("AAC 1\r\rANC 1\r", "line 3: .*a letter other than"),
        ("AAC 1\nAAC\n", "line 2: .*a whole count"),
        ("AAC 1.5\n", "line 1: .*a whole count"),
        ("AAC -1\n", "line 1: .*a whole count"),
        ("AAC 1,234\n", "line 1: .*a whole count"),
        (f"AAC {2**63}\n", "line 1: .*more than 2"),
        (">chromosome\nAAC\n", "line 1: .*a whole count"),
        (">1\nAAC\n>2\n", "cut short"),
        ("KMCS\0\0\1", "kmc_tools transform"),
        ("", "empty"),
    ],
)
def test_text_that_is_not_counts_is_refused(text, message, here):
    Path("text").write_text(text, newline="")
    with pytest.raises(dkmer.InputError, match=f"text: .*{message}"):
        dkmer.import_("text", "t.zarr")
    assert not Path("t.zarr").exists()


def test_what_would_pass_unnoticed_gets_a_warning(table, here):
    with pytest.warns(dkmer.DkmerWarning, match="crowded.*--min-count 2"):
        dkmer.classify({"genome": GENOME}, "out", k=21, threshold=1)
    with pytest.warns(dkmer.DkmerWarning, match="was made from 19,980 k-mers"):
        dkmer.open("out/filter.zarr").evaluate(table)
    Path("short.fa").write_text(">a\nACGT\n")
    with pytest.warns(dkmer.DkmerWarning, match="short.fa has no k-mer of 21"):
        assert not len(table.query(from_file="short.fa"))


def test_count_commands(cli, here):
    Path("reads.fq").write_text(fastq(["CTAGA", "TCTAG"]))
    assert "2 distinct 4-mers" in cli("count", "reads.fq", "-k", 4, "-o", "t.zarr")[2]
    assert cli("histo", "t.zarr")[1] == "1 0\n2 2\n"
    assert sorted(cli("dump", "t.zarr")[1].splitlines()) == ["CTAG\t2", "TAGA\t2"]
    assert cli("query", "t.zarr", "TCTA", "AAAA")[1] == "TCTA\t2\nAAAA\t0\n"
    cli("export", "t.zarr", "-o", "t.fa")
    cli("import", "t.fa", "-o", "u.zarr")
    cli("merge", "t.zarr", "u.zarr", "-o", "sum.zarr")
    assert '"total": 8' in cli("info", "sum.zarr", "--json")[1]
    assert "2 trustworthy" in cli("classify", "reads.fq", "-k", 4, "--threshold", 1, "-o", "out")[2]
    assert cli("query", "out/filter.zarr", "CTAG")[1] == "CTAG\t2\n"
    for arguments, status, message in [
        ("query t.zarr ACG", 1, "has 3 letters, and k is 4"),
        ("query t.zarr ACGN", 1, "other than"),
        ("query t.zarr", 2, "--from-file"),
        ("histo out/filter.zarr", 1, "is a count map, and this needs a count table"),
        ("merge t.zarr u.zarr -o t.zarr --force", 1, "is also an input"),
        ("classify reads.fq -o out", 1, "--force"),
        ("classify reads.fq -o new --threshold 15 --counter-bits 4", 2, "--counter-bits 5"),
        ("classify reads.fq t.fa nowhere -o new", 1, "no such file"),
        ("count reads.fq -o new --min-count 0", 2, "at least 1"),
    ]:
        exit_status, _, errors = cli(*arguments.split())
        assert exit_status == status, errors
        assert errors.count("\n") == 1
        assert message in errors
    assert not Path("new").exists()
