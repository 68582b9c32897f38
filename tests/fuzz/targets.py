"""dkmer's parsers, each as a function of bytes that may raise DkmerError and nothing else.

Each works in the current folder. `SEEDS` gives each some valid input to start from.
"""

import contextlib
import gzip
import io
import json
import lzma
import shutil
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

import dkmer
from dkmer.counts import codec as count_codec
from dkmer.engine.journal import Journal
from dkmer.formats.counts import read_counts
from dkmer.formats.sample_frames import printable, sample_frame
from dkmer.formats.sourmash import reading as sourmash
from dkmer.inputs.file_tables import read_list
from dkmer.inputs.sample_sheets import read_samples
from dkmer.kernels.blocks import Encoded, GarbledError
from dkmer.options import SketchOptions, only
from dkmer.overlap.clades import Clades
from dkmer.overlap.colour_classes import colour_classes
from dkmer.sequences.chunks import Chunk, split
from dkmer.sequences.reader import Reader
from dkmer.sequences.sources import Source
from dkmer.sketches.bucketed import codec
from dkmer.sketches.superkmer.scheme import SuperkmerScheme
from dkmer.store.details import PackedDetails
from dkmer.store.manifest import Manifest
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import InMemory, Scratch, checksum_of
from tests import plain
from tests.sequences import writers

FIXTURES = Path(__file__).parents[1] / "store" / "fixtures"
STORES = sorted(FIXTURES.glob("*.zarr"))
_READER = Reader(5, per_record=True)
_SCHEMES = [
    SuperkmerScheme(31, 15, 3),
    SuperkmerScheme(64, 10, 1),
    SuperkmerScheme(31, 15, 3, abundance=True),
]


def _saved(data):
    Path("input").write_bytes(data)
    return Source.at("input")


def _kmers(chunks):
    found, names = [], b""
    for chunk in chunks:
        for runs in _READER.read(chunk, 0):
            for run in np.split(runs.codes[: runs.ends[-1]], runs.ends[:-1]):
                found += [run[at : at + 5].tobytes() for at in range(len(run) - 4)]
        names += _READER.names
    return sorted(found), names


def sequences(data):
    """If every chunk reads, then so does the whole, and they agree."""
    source = _saved(data)
    try:
        pieces = _kmers(split(source, len(data) // 3 + 1))
    except dkmer.InputError:
        _kmers([Chunk(source)])
        return
    try:
        assert _kmers([Chunk(source)]) == pieces
    except dkmer.InputError as error:
        assert "not FASTA or FASTQ but" in str(error)  # noqa: PT017


def other_formats(data):
    """GenBank, EMBL, GFF3, GFA, SAM and BAM, from seeds of their own."""
    sequences(data)


def archives(data):
    _saved(data)
    dkmer.sketch("input", k=5, scaled=1, threads=1).samples()


def details(data):
    packed = np.frombuffer(zlib.compress(data), np.uint8)
    table = SampleTable.of_sizes(["a", "b"], np.arange(2))
    printable(
        sample_frame(replace(table, packed_details=PackedDetails([(2, InMemory(packed))])), {})
    )


def _details_seeds():
    writers.save({"a.fa": "ACGT", "sheet": b"sample,fasta,host\na,a.fa,pig\nb,a.fa,\n"})
    made = dkmer.sketch(samples="sheet", k=3, scaled=1)
    return [zlib.decompress(made._samples.details().encode().tobytes())]


def sheets(data):
    for name in ("a.fa", "b c.fq.gz"):
        Path(name).touch()
    if b"://" in data or b"::" in data:  # a URL is left to the caller, and none is to be reached
        return
    _saved(data)
    with contextlib.suppress(dkmer.DkmerError):
        read_list("input")
    read_samples("input")


def counts(data):
    for letters, numbers in read_counts(_saved(data), 4):
        assert set(letters.tobytes()) <= set(b"ACGTUacgtu")
        assert (numbers > 0).all()


def signatures(data):
    source, census = _saved(data), sourmash.Census.empty()
    members = sourmash.members_of(source, None, census)
    for one in sourmash.read_signatures(source, members, None, census):
        assert (one.hashes[1:] >= one.hashes[:-1]).all()


def manifests(data):
    """The checksum is made to fit, as a forger would."""
    store = Path(STORES[(data or b"\0")[0] % len(STORES)].name)
    if not store.exists():
        shutil.copytree(FIXTURES / store, store)
    text = data[1:]
    with contextlib.suppress(ValueError, TypeError, AttributeError, RecursionError):
        fields = json.loads(text)
        text = Manifest.of("", fields.pop("kind", ""), fields).text
    (store / "zarr.json").write_bytes(text)
    json.dumps(dkmer.open(store).info())


def blocks(data):
    if len(data) < 12:
        return
    words = np.frombuffer(data[4 : 4 + (len(data) - 4) // 8 * 8], np.uint64)
    encoded = Encoded(np.array([[data[0], len(words), data[1], data[2]]]), words)
    with contextlib.suppress(GarbledError):
        count_codec.decode(encoded, data[3] % 64 + 1)
    with contextlib.suppress(GarbledError):
        buckets = codec.decode(encoded, scheme := _SCHEMES[data[3] % 3], 4)
        buckets.totals(4, scheme.window)
        list(colour_classes(buckets, scheme, Clades.none(4)))


def notes(data):
    Path("note").write_bytes(b"%08x" % checksum_of(data) + data)
    Journal(Scratch(None, 0, "."), ".").recall("note")


def _signature_seeds():
    made = dkmer.sketch({"a": plain.dna(40)}, method="fracminhash", scaled=1, abundance=True)
    made.export("seed.zip", force=True)
    made.export(text := io.BytesIO())
    with zipfile.ZipFile(bare := io.BytesIO(), "w") as archive:
        archive.writestr("a.sig", text.getvalue())
    return [text.getvalue(), Path("seed.zip").read_bytes(), bare.getvalue()]


def _block_seeds():
    for number, scheme in enumerate(_SCHEMES):
        samples = {str(n): plain.mutated(plain.dna(120), n, n) for n in range(4)}
        options = only(SketchOptions, vars(scheme)) | {"scaled": 1}
        blocks = dkmer.sketch(samples, **options)._sketches.segments[0].blocks
        yield bytes([0, *blocks.table[0, 2:4], number]) + blocks.parts[0].read().tobytes()


def _note_seeds():
    scratch = Scratch(None, 0, ".")
    Journal(scratch, ".").note("seed", [(1, b"x", np.arange(3), scratch.put("a", np.arange(2)))])
    return [Path("seed").read_bytes()[8:]]


_FASTA, _FASTQ = (
    form([plain.dna(30), "ACGNT"], 11).encode() for form in (plain.fasta, plain.fastq)
)
_RECORDS = [plain.dna(70), "ACGNT"]
_FOLDER = {"g/a.fa": _FASTA, "g/a.gff": writers.gff([]), "b.fq.gz": gzip.compress(_FASTQ)}
SEEDS = {
    other_formats: lambda: [
        *(write(_RECORDS) for write in writers.FORMATS.values()), writers.unpacked_bam(_RECORDS),
    ],
    archives: lambda: [writers.zipped(_FOLDER), writers.tarred(_FOLDER)[:4096]],
    details: _details_seeds,
    sequences: lambda: [
        _FASTA, _FASTQ, gzip.compress(_FASTQ), lzma.compress(_FASTA), plain.bgzf(_FASTA, 20),
        _FASTA.decode().encode("utf-16"),
    ],
    sheets: lambda: [b'name,r1,r2\nx,a.fa,"b c.fq.gz"\n', b"# list\na.fa\r\n", b"sep=;\nx;a.fa;\n"],
    counts: lambda: [b"kmer\tcount\nACGT\t3\nacgu 0\n", b">12\nACGT\n"],
    signatures: _signature_seeds,
    manifests: lambda: [
        bytes([n]) + json.dumps(Manifest.read(str(x)).fields).encode() for n, x in enumerate(STORES)
    ],
    blocks: _block_seeds,
    notes: _note_seeds,
}  # fmt: skip
