"""Write the variants of haploid samples as VCF 4.2."""

import struct
from collections.abc import Mapping, Sequence

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.formats.line_writer import put_whole
from dkmer.formats.output import Text
from dkmer.kernels.jit import Array, as_kernel_array, kernel

_BGZF_BLOCK = 0xFF00
_BGZF_HEADER = bytes.fromhex("1f8b08040000000000ff060042430200")
BGZF_END = _BGZF_HEADER + bytes.fromhex("1b0003000000000000000000")
NOT_IN_CONTIG = r"[^0-9A-Za-z!#$%&*+./:;=?@^_|~-]|^[*=]"
_TAB, _COLON, _COMMA, _DOT, _ZERO, _LINE_FEED = b"\t:,.0\n"
_OF_READS = [
    '##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Reads at the site. Where they show only '
    'the reference allele, it is the least of the called sites nearby">',
    '##FORMAT=<ID=AD,Number=R,Type=Integer,Description="Reads with each allele">',
]
_OF_GENES = (
    "##INFO=<ID=ANN,Number=.,Type=String,Description=\"Functional annotations: 'Allele | "
    "Annotation | Annotation_Impact | Gene_Name | Gene_ID | Feature_Type | Feature_ID | "
    "Transcript_BioType | Rank | HGVS.c | HGVS.p | cDNA.pos / cDNA.length | CDS.pos / CDS.length | "
    "AA.pos / AA.length | Distance | ERRORS / WARNINGS / INFO'\">"
)


def vcf_header(
    reference: str,
    lengths: Mapping[str, int],
    samples: Sequence[str],
    has_reads: bool,
    has_genes: bool,
) -> bytes:
    headings = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]
    lines = [
        "##fileformat=VCFv4.2",
        "##source=dkmer",
        f"##reference={reference}",
        '##FILTER=<ID=PASS,Description="All filters passed">',
        *(f"##contig=<ID={name},length={size}>" for name, size in lengths.items()),
        *[_OF_GENES] * has_genes,
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        *_OF_READS * has_reads,
        "\t".join(headings),
    ]
    return "".join(f"{line}\n" for line in lines).encode()


def vcf_lines(
    contigs: Sequence[str],
    positions: Array,
    alleles: Sequence[Sequence[str]],
    notes: Sequence[str],
    genotypes: Array,
    reads: Array,
) -> bytes:
    """A line for each variant. `reads` has each sample's DP and AD, if any has. Unknown is -1."""
    digits = len(str(reads.max(initial=0)))
    text = np.empty(2 * genotypes.size + len(genotypes) + (digits + 1) * reads.size, uint8)
    counts = np.array([*map(len, alleles)], int64)
    size = _put_samples(as_kernel_array(genotypes, np.int8), reads, counts, text)
    format = "GT:DP:AD" if reads.shape[1] else "GT"
    cells = str(text[:size].data, "ascii").splitlines(keepends=True)
    rows = zip(contigs, positions.tolist(), alleles, notes, cells, strict=True)
    return "".join(
        f"{contig}\t{position}\t.\t{own[0]}\t{','.join(own[1:])}\t.\tPASS\t{note}\t{format}{rest}"
        for contig, position, own, note, rest in rows
    ).encode()


@kernel
def _put_samples(genotypes: Array, reads: Array, allele_counts: Array, text: Array) -> int:
    """Write the end of each line, from the tab before its first sample. Returns the size."""
    at = 0
    for row in range(len(genotypes)):
        for sample in range(genotypes.shape[1]):
            number = genotypes[row, sample]
            text[uint64(at)] = _TAB
            text[uint64(at + 1)] = _DOT if number < 0 else _ZERO + number
            at += 2
            if reads.shape[1] and reads[row, sample, 0] >= 0:
                for field in range(allele_counts[row] + 1):
                    text[uint64(at)] = _COLON if field < 2 else _COMMA
                    at = put_whole(text, at + 1, uint64(reads[row, sample, field]))
        text[uint64(at)] = _LINE_FEED
        at += 1
    return at


def bgzf_blocks(text: Text) -> bytes:
    """The text as blocks of BGZF, which is gzip that can be indexed. A file ends in BGZF_END."""
    from isal import isal_zlib

    blocks = []
    data = memoryview(text)  # type: ignore[arg-type]
    for start in range(0, len(data), _BGZF_BLOCK):
        piece = data[start : start + _BGZF_BLOCK]
        packed = isal_zlib.compress(piece, wbits=-15)
        size = struct.pack("<H", len(_BGZF_HEADER) + len(packed) + 9)
        ending = struct.pack("<II", isal_zlib.crc32(piece), len(piece))
        blocks += [_BGZF_HEADER, size, packed, ending]
    return b"".join(blocks)
