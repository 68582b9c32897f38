"""Write records in the formats that are read by way of FASTA, and files into archives."""

import gzip
import io
import struct
import tarfile
import zipfile
from pathlib import Path

from tests import plain

_COMPLEMENTS = str.maketrans("ACGTRYKMBVDH", "TGCAYRMKVBHD")


def turned(sequence):
    return sequence.translate(_COMPLEMENTS)[::-1]


def _numbered_lines(sequence):
    for start in range(0, len(sequence), 60):
        line = sequence[start : start + 60].lower()
        yield start, " ".join(line[at : at + 10] for at in range(0, len(line), 10))


def genbank(records):
    text = ""
    for number, sequence in enumerate(records):
        text += f"LOCUS       locus{number} {len(sequence):>20} bp    DNA     linear   BCT\n"
        text += f"DEFINITION  a title.\nACCESSION   r{number}\nVERSION     r{number}\n"
        text += "FEATURES             Location/Qualifiers\n     CDS             1..3\n"
        text += '                     /note="ORIGIN //"\n                     /translation="MEL"\n'
        text += "ORIGIN\n"
        text += "".join(f"{start + 1:>9} {line}\n" for start, line in _numbered_lines(sequence))
        text += "//\n"
    return text.encode()


def embl(records):
    text = ""
    for number, sequence in enumerate(records):
        text += f"ID   r{number}; ; linear; genomic DNA; STD; PRO; {len(sequence)} BP.\nXX\n"
        text += f"DE   a title\nFT   CDS             1..3\nSQ   Sequence {len(sequence)} BP;\n"
        for start, line in _numbered_lines(sequence):
            text += f"     {line:<65}{min(start + 60, len(sequence)):>10}\n"
        text += "//\n"
    return text.encode()


def gff(records):
    annotation = "##gff-version 3\nr0\tProdigal\tCDS\t1\t3\t.\t+\t0\tID=a;note=>b\n"
    return (annotation + ("##FASTA\n" + plain.fasta(records) if records else "")).encode()


def gfa(records):
    lines = [
        f"S\tr{number}\t{one}\tDP:f:1.5\nL\tr0\t+\tr0\t-\t*\n" for number, one in enumerate(records)
    ]
    return ("H\tVN:Z:1.0\n# a comment\n" + "".join(lines)).encode()


def gfa2(records):
    lines = [f"S\tr{number}\t{len(one)}\t{one}\n" for number, one in enumerate(records)]
    return ("H\tVN:Z:2.0\n" + "".join(lines)).encode()


def _alignments(records):
    """Every other read is reversed, and each has a secondary and a supplementary alignment."""
    for number, sequence in enumerate(records):
        yield f"r{number}", 16 * (number % 2), turned(sequence) if number % 2 else sequence
        yield f"r{number}", 256, ""
        yield f"r{number}", 2048, "GATTACA" * 3


_SAM_HEADER = "@HD\tVN:1.6\n@SQ\tSN:chromosome\tLN:100000\n"


def sam(records, header=_SAM_HEADER):
    lines = [
        f"{name}\t{flag}\tchromosome\t1\t60\t{len(bases) or 1}M\t*\t0\t0\t{bases or '*'}\t"
        f"{'@' * len(bases) or '*'}\tNM:i:0\n"
        for name, flag, bases in _alignments(records)
    ]
    return (header + "".join(lines)).encode()


def unpacked_bam(records):
    data = b"BAM\1" + struct.pack("<I", len(_SAM_HEADER)) + _SAM_HEADER.encode()
    data += struct.pack("<II", 1, 11) + b"chromosome\0" + struct.pack("<I", 100000)
    for name, flag, bases in _alignments(records):
        codes = ["=ACMGRSVTWYHKDBN".index(base) for base in bases] + [0]
        record = struct.pack(
            "<iiBBHHHIiii", 0, 0, len(name) + 1, 60, 4681, 1, flag, len(bases), -1, -1, 0
        )
        record += name.encode() + b"\0" + struct.pack("<I", (len(bases) or 1) << 4)
        record += bytes(16 * high + low for high, low in zip(codes[::2], codes[1::2], strict=False))
        record += bytes([30] * len(bases)) + b"NMC\0"
        data += struct.pack("<I", len(record)) + record
    return data


def bam(records):
    return plain.bgzf(unpacked_bam(records), 500)


FORMATS = {
    "gbff": genbank, "embl": embl, "gff3": gff, "gfa": gfa, "gfa2.gfa": gfa2, "sam": sam,
    "headless.sam": lambda records: sam(records, header=""), "bam": bam,
}  # fmt: skip


def save(files, folder="."):
    """Write a mapping from paths to bytes, or to sequences for a FASTA file."""
    for name, content in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(_content(name, content))


def _content(name, content):
    if isinstance(content, bytes):
        return content
    text = plain.fasta([content] if isinstance(content, str) else content).encode()
    return gzip.compress(text) if name.endswith(".gz") else text


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(data := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, _content(name, content))
    return data.getvalue()


def tarred(files, compression=""):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode=f"w:{compression}") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            content = _content(name, content)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return data.getvalue()
