"""What real files do."""

import bz2
import gzip
import lzma
import re
import sys
import tomllib
import zlib
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from dkmer import DkmerWarning, InputError
from dkmer.sequences import decoding, reader, sources
from dkmer.sequences.chunks import Chunk, split
from dkmer.sequences.decoding import _streams
from dkmer.sequences.formats import FORMATS
from dkmer.sequences.reader import Reader
from dkmer.sequences.sources import Source
from tests import plain
from tests.plain import bgzf, dna, fasta, fastq

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

K = 11
RECORDS = [dna(300, 1), "", dna(10, 2), dna(90, 3) + "N" + dna(40, 4), dna(11, 5)]
FASTA, FASTQ = fasta(RECORDS), fastq(RECORDS)
COMPRESSORS = {
    "gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "BGZF": bgzf,
    "zstd": lambda data: zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1}),
}  # fmt: skip


def saved(folder, content):
    path = folder / "input"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Source.at(str(path))


def cut_long_fasta_lines(patch):
    """Have lines cut if they are longer than the titles in these tests."""
    patch.setitem(FORMATS, "FASTA", replace(FORMATS["FASTA"], cut_reach=16))


def read(pieces, k=K):
    """The names, and how often each (record, k-mer) was given."""
    chunk_reader = Reader(k, per_record=True)
    names = []
    counts = Counter()
    for chunk in pieces:
        for codes, ends, sample_ids, *_ in chunk_reader.read(chunk, len(names) - 1):
            text = np.frombuffer(b"ACGT", np.uint8)[codes[: ends[-1]]].tobytes().decode()
            for start, end, sample_id in zip([0, *ends], ends, sample_ids, strict=False):
                assert end - start >= k
                counts.update((sample_id, text[i : i + k]) for i in range(start, end - k + 1))
        names += [title.partition(" ")[0] for title in chunk_reader.names.decode().splitlines()]
    return names, counts


def expected(records, k=K):
    found = Counter()
    for number, record in enumerate(records):
        found.update({(number, kmer): n for kmer, n in plain.occurrences([record], k).items()})
    return [f"r{number}" for number in range(len(records))], found


def sequence_lines(change):
    return re.sub(r"(?m)^[ACGTN]+$", lambda line: change(line[0]), FASTA)


SPELLINGS = {
    "FASTA": FASTA,
    "FASTQ": FASTQ,
    "CRLF": FASTA.replace("\n", "\r\n"),
    "CR": FASTA.replace("\n", "\r"),
    "FASTQ with CRLF": FASTQ.replace("\n", "\r\n"),
    "FASTQ with CR": FASTQ.replace("\n", "\r"),
    "no final newline": FASTA.rstrip(),
    "FASTQ with no final newline": FASTQ.rstrip(),
    "byte-order mark": "\ufeff" + FASTA,
    "a byte-order mark before each record": FASTA.replace(">", "\ufeff>"),
    **{name: FASTA.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "blank lines": "\n \n" + FASTA.replace("\n", "\n\n"),
    "FASTQ with blank lines": "\n" + FASTQ.replace("@", "\n@") + "\n\n",
    "comments first": "; ACGT >\n# ACGT\n" + FASTA,
    "comments before FASTQ": "# ACGT\n" + FASTQ,
    "comments after titles": FASTA.replace("title\n", "title\n;ACGTACGTACGTACGT\n"),
    "blanks in lines": sequence_lines(lambda line: f" {line[:5]} {line[5:]}\t"),
    "one base a line": fasta(RECORDS, 1),
    "one line a record": fasta(RECORDS, 10**6),
    "a 1 MB title": FASTA.replace("a title", "ACGT" * 2**18, 1),
    "a space before the name": FASTA.replace(">", "> "),
    "lower case": sequence_lines(str.lower),
    "U": sequence_lines(lambda line: line.replace("T", "U")),
    **{f"{code} for N": FASTA.replace("N", code) for code in "RYSWKMBDHVXnr-.*"},
    "wrapped FASTQ": fastq(RECORDS, 17),
    "quality that starts with @": fastq(RECORDS, quality="@"),
    "wrapped quality that starts with @ and +": fastq(RECORDS, 17, quality="@+"),
    "a + line unlike its title": FASTQ.replace("\n+\n", "\n+something else\n"),
    "odd quality characters": fastq(RECORDS, quality="I \t\0\x7f"),
    **{name: compress(FASTA.encode()) for name, compress in COMPRESSORS.items()},
    **{
        f"{name} in many members": b"".join(map(compress, plain.wrapped(FASTQ.encode(), 100)))
        for name, compress in COMPRESSORS.items()
    },
    "gzip with an empty member and padding": gzip.compress(b"")
    + gzip.compress(FASTA.encode())
    + bytes(99),
    "gzip twice": gzip.compress(gzip.compress(FASTA.encode())),
    "gzipped UTF-16": gzip.compress(FASTA.encode("utf-16")),
    "BGZF, then gzip": bgzf(FASTA[:200].encode()) + gzip.compress(FASTA[200:].encode()),
}


@pytest.mark.parametrize("block", [7, 1 << 20])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_same_sequences_read_the_same(spelling, block, tmp_path, monkeypatch):
    if len(SPELLINGS[spelling]) < 10**6:
        for module in (reader, decoding):
            monkeypatch.setattr(module, "BLOCK_SIZE", block)
    assert read([Chunk(saved(tmp_path, SPELLINGS[spelling]))]) == expected(RECORDS)


def test_two_equal_gzip_members_are_both_read(tmp_path):
    _, found = read([Chunk(saved(tmp_path, gzip.compress(FASTA.encode()) * 2))])
    assert found == expected(RECORDS * 2)[1]


@pytest.mark.parametrize("name", COMPRESSORS)
def test_text_many_times_the_size_of_a_block(name, tmp_path):
    record = dna(1000) * 2500
    data = fasta([record], 10**7).encode()
    packed = bgzf(data, 60000) if name == "BGZF" else COMPRESSORS[name](data)
    lengths = Reader(1, False).read(Chunk(saved(tmp_path, packed * 2)), 0)
    assert sum(runs.ends[-1] for runs in lengths) == 2 * len(record)


@given(
    records=plain.related_samples(1).map(lambda samples: [*samples["s0"], "ACGT"]),
    write=st.sampled_from([fasta, fastq]),
    width=st.sampled_from([1, 7, 60, 10**6]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    block=st.sampled_from([0, 0, 5, 90]),
    size=st.sampled_from([3, 10, 50, 400]),
    k=st.sampled_from([1, 2, 11, 64]),
)
def test_chunks_give_each_kmer_once(records, write, width, newline, block, size, k, tmp_path):
    records = [record[:400] for record in records]
    data = write(records, width).replace("\n", newline).encode()
    pieces = split(saved(tmp_path, bgzf(data, block) if block else data), size)
    assert len(pieces) > 1 or len(data) <= max(size, block)
    with pytest.MonkeyPatch.context() as patch:
        cut_long_fasta_lines(patch)
        assert read(pieces, k) == expected(records, k)


def test_a_chromosome_on_one_line_is_shared_out_evenly(tmp_path):
    pieces = split(saved(tmp_path, fasta([dna(1_000_000)], 10**7)), 100_000)
    bases = [sum(runs.ends[-1] for runs in Reader(1, False).read(one, 0)) for one in pieces]
    assert sum(bases) == 1_000_000
    assert max(bases) < 100_000


@pytest.mark.parametrize(
    "text",
    [
        ">" + "ACGT" * 50 + "\n" + dna(99),
        "#" + "ACGT" * 50 + "\n" + FASTA,
        fastq(["ACGTACGTACGT"] * 4, 4, quality="@AAAACGT+AAA"),
    ],
    ids=["in a long title", "in a comment", "in quality that looks like a record"],
)
def test_a_wrong_cut_is_noticed(text, tmp_path, monkeypatch):
    cut_long_fasta_lines(monkeypatch)
    with pytest.raises(InputError):
        read(split(saved(tmp_path, text), 20))


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 0x55]) + data[middle + 1 :]


BROKEN = {
    "no title": (dna(50), "line 1: no title"),
    "protein": (">a\nACGT\n>p\nMKVLAAGIVG\n", "record 2, line 4: .*protein"),
    "protein with CR": (">a\rACGT\r>p\rMKVLAAGIVG\r", "record 2, line 4: .*protein"),
    "digits": (">a\nACGT 60\n", "record 1, line 2: '6' is not a nucleotide"),
    "zeros from a crash": (FASTA.encode() + bytes(99), "byte 0x00 is not a nucleotide"),
    "joined without a newline": (">a\nACGT>b\nACGT\n", "line 2: '>' within a sequence"),
    "FASTQ after FASTA": (FASTA + FASTQ, "'@' is not a nucleotide"),
    "FASTA after FASTQ": (FASTQ + FASTA, "should start with '@'"),
    "cut in a title": (FASTQ + "@r5", "record 6, line 21: the file is cut short"),
    "cut in a sequence": (FASTQ + "@r5\nAC", "record 6, line 22: the file is cut short"),
    "cut after +": (FASTQ + "@r5\nAC\n+\n", "record 6.*cut short"),
    "cut in a quality": (FASTQ[:-3], "record 5.*cut short"),
    "long quality": ("@a\nACGT\n+\nIIIII\n", "record 1, line 4: the quality is not as long"),
    "short quality": ("@a\nACGT\n+\nII\n@next\nAC\n+\nII\n", "record 1.*quality is not as long"),
    "no + line": ("@a\nACGT\n@b\nACGT\n+\nIIII\n", "line 3: a title comes where the '\\+'"),
    "VCF": ("##fileformat=VCFv4.2\n", "VCF"),
    "HTML": ("\n<!DOCTYPE html><html>", "HTML"),
    "cut UTF-16": (FASTA.encode("utf-16")[:-1], "UTF-16 text is cut short"),
    "BGZF cut between blocks": (bgzf(FASTA.encode())[:-28], "end-of-file block is missing"),
}
for name, compress in COMPRESSORS.items():
    packed = compress(FASTA.encode())
    BROKEN[f"cut {name}"] = packed[:-40], "data is cut short"
    BROKEN[f"{name} without its last byte"] = packed[:-1], "data is cut short"
    BROKEN[f"corrupt {name}"] = flipped(packed), "data is (corrupt|cut short)"
    BROKEN[f"{name} with a damaged second member"] = packed + b"\1" + packed[1:], "data is corrupt"
    BROKEN[f"{name} with a line between its members"] = packed + b"text\n" + packed, "corrupt"
    BROKEN[f"{name} cut in a later member's mark"] = packed + packed[:1], "data is cut short"


@pytest.mark.parametrize("fault", BROKEN)
def test_broken_input_is_refused_with_its_cause(fault, tmp_path):
    content, cause = BROKEN[fault]
    with pytest.raises(InputError, match=f"input: .*{cause}"):
        read([Chunk(saved(tmp_path, content))])


@pytest.mark.parametrize("name", COMPRESSORS)
@pytest.mark.parametrize("after", [b"\n", b"an index of some kind" * 9])
def test_other_bytes_after_compressed_data_are_reported(name, after, tmp_path):
    path = saved(tmp_path, COMPRESSORS[name](FASTA.encode()) + after).location
    with pytest.warns(DkmerWarning, match=f"input: passed over {len(after)} bytes? after the end"):
        table = dkmer.count(path, k=K, chunk_size=100)
    assert len(table) == len(plain.counts(RECORDS, K))


def test_a_gzip_header_may_straddle_a_block():
    """ISA-L fails on a header with a checksum or two optional fields that comes in pieces."""
    header = b"\x1f\x8b\x08\x1e" + bytes(6) + b"\2\0ab" + b"name\0comment\0"
    header += (zlib.crc32(header) & 0xFFFF).to_bytes(2, "little")
    data = gzip.compress(b"one") + header + gzip.compress(b"two")[10:]
    for cut in range(len(data)):
        assert b"".join(_streams([data[:cut], data[cut:]], "gzip", None)) == b"onetwo"
    # The same holds far from the start, where the blocks are no longer joined.
    first = gzip.compress(bytes(range(256)) * 400, 0)
    for cut in range(len(header)):
        blocks = [first + header[:cut], header[cut:] + gzip.compress(b"two")[10:]]
        assert b"".join(_streams(blocks, "gzip", None)).endswith(b"two")


def test_a_file_that_shrinks_is_noticed(tmp_path):
    pieces = split(saved(tmp_path, FASTA), 100)
    saved(tmp_path, FASTA[:250])
    with pytest.raises(InputError, match="became shorter"):
        read(pieces)


def test_memory_does_not_grow_with_the_file(tmp_path):
    import tracemalloc

    line = (dna(1000) * 1000).encode()
    source = saved(tmp_path, gzip.compress(b">a\n") + gzip.compress(line, 1) * 200)
    one = Reader(31, False)
    tracemalloc.start()
    bases = sum(runs.ends[-1] for runs in one.read(Chunk(source), 0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert bases >= 200 * len(line)
    assert peak < 40 * sources.BLOCK_SIZE


# BioJulia's FormatSpecimens call these invalid, and nothing in them is in doubt.
HARMLESS = re.compile(r"error_(diff_ids|qual_\w+|spaces|tabs)\.fastq")


@pytest.mark.parametrize("kind", ["FASTA", "FASTQ"])
def test_format_specimens(kind, public_data):
    folder = public_data(f"formats/{kind}")
    index = tomllib.loads((folder / "index.toml").read_text())
    invalid = {entry["filename"] for entry in index["invalid"]}
    paths = [path for path in folder.iterdir() if path.name != "index.toml"]
    assert len(paths) > 40
    for path in paths:
        pieces, text = [Chunk(Source.at(str(path)))], path.read_bytes().decode()
        if kind == "FASTA" and any(re.search("[EFILPQ]", r) for _, r in plain.parse(text)):
            with pytest.raises(InputError, match=r"record \d+, line \d+: .*protein"):
                read(pieces)
        elif path.name in invalid and not HARMLESS.fullmatch(path.name):
            with pytest.raises(InputError, match=r"record \d+, line \d+: .*(quality|title|cut)"):
                read(pieces)
        else:
            titles, records = zip(*plain.parse(text), strict=True)
            wanted = [title.split()[0] for title in titles], expected(records)[1]
            assert read(pieces) == wanted, path
            assert read(split(pieces[0].source, 500)) == wanted, path
