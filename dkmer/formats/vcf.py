"""Write the SNPs of haploid samples as VCF 4.2."""

import struct
from collections.abc import Sequence

import numpy as np
from numpy import uint8

from dkmer.formats.output import Text
from dkmer.kernels.jit import Array

_BGZF_BLOCK = 0xFF00
_BGZF_HEADER = bytes.fromhex("1f8b08040000000000ff060042430200")
BGZF_END = _BGZF_HEADER + bytes.fromhex("1b0003000000000000000000")
_GENOTYPES = np.frombuffer(b"0123.", uint8)


def vcf_header(
    reference: str, contigs: Sequence[str], lengths: Sequence[int], samples: Sequence[str]
) -> bytes:
    headings = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]
    lines = [
        "##fileformat=VCFv4.2",
        "##source=dkmer",
        f"##reference={reference}",
        '##FILTER=<ID=PASS,Description="All filters passed">',
        *(
            f"##contig=<ID={name},length={size}>"
            for name, size in zip(contigs, lengths, strict=True)
        ),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join(headings),
    ]
    return "".join(f"{line}\n" for line in lines).encode()


def vcf_lines(
    names: Sequence[str], contigs: Array, positions: Array, alleles: Array, genotypes: Array
) -> bytes:
    """A line for each site. Its alleles are four letters with N for none, and -1 is no genotype."""
    cells = np.full((len(genotypes), 2 * genotypes.shape[1] + 1), ord("\t"), uint8)
    cells[:, 1::2] = _GENOTYPES[genotypes]
    cells[:, -1] = ord("\n")
    kinds, kind_of = np.unique(np.ascontiguousarray(alleles).view("S4"), return_inverse=True)
    middles = [
        f"\t.\t{kind[0]}\t{','.join(kind[1:].rstrip('N'))}\t.\tPASS\t.\tGT".encode()
        for kind in kinds.astype(str)
    ]
    columns = (
        np.array([f"{name}\t".encode() for name in names], object)[contigs],
        positions.astype("S").astype(object),
        np.array(middles, object)[kind_of.reshape(-1)],
        cells.view(f"S{cells.shape[1]}").astype(object),
    )
    return b"".join(np.column_stack(columns).reshape(-1).tolist())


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
