"""Say what is wrong with a file that does not parse."""

import re

from dkmer.sequences import syntax

_OTHER_FORMATS = {
    rb"BAM\x01": "BAM; convert it with `samtools fastq`",
    rb"CRAM": "CRAM; convert it with `samtools fastq`",
    rb"@(HD\tVN|SQ\tSN|RG\tID|PG\tID):": "SAM; convert it with `samtools fastq`",
    rb"LOCUS\s": "GenBank; download or convert it as FASTA",
    rb"ID   ": "EMBL; download or convert it as FASTA",
    rb"##gff-version": "GFF; give the FASTA file of its sequences",
    rb"##fileformat=VCF": "VCF, which holds variants, not sequences",
    rb"<(?i:!doctype|html|head|body|\?xml)": "HTML or XML; was it a download that failed?",
    rb"PK\x03\x04": "a zip archive; unpack it first, or if it is sourmash's use `dkmer import`",
    rb'\[\s*\{\s*"': "JSON; for sourmash signatures, use `dkmer import`",
    rb"(?s:.{257})ustar": "a tar archive; unpack it first",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
    rb"\{\\rtf": "rich text; save it as plain text",
}
_PROTEIN_LETTERS = b"EFILPQJOZefilpqjoz"


def other_format(head: bytes) -> str | None:
    """What a file that starts so is, if it is known not to be FASTA or FASTQ."""
    head = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    for start, name in _OTHER_FORMATS.items():
        if re.match(start, head):
            return f"not FASTA or FASTQ but {name}"
    return None


def describe(fault: int, state: dict[str, int]) -> str:
    """The cause of one of the parser's faults."""
    byte, fastq = state["byte"], state["format"] == syntax.FASTQ
    shown = repr(chr(byte)) if 32 < byte < 127 else f"byte 0x{byte:02x}"
    if fault == syntax.WRONG_QUALITY:
        return f"the quality is not as long as the sequence ({state['letters']:,} bases)"
    if fault == syntax.NO_TITLE and fastq:
        return f"the next title should start with '@', not {shown}"
    if fault == syntax.NO_TITLE:
        return f"no title: FASTA starts with '>' and FASTQ with '@', not {shown}"
    if byte in _PROTEIN_LETTERS:
        return f"{shown} is not a nucleotide; this looks like protein, and dkmer reads DNA and RNA"
    if fastq and byte == ord("@"):
        return "a title comes where the '+' line and the quality should be"
    if byte == ord(">") and not fastq:
        return "'>' within a sequence line; were files joined without a newline between them?"
    return f"{shown} is not a nucleotide"


def describe_end(state: dict[str, int]) -> str | None:
    """Why a file may not end in this state, if so."""
    if state["format"] != syntax.FASTQ or state["mode"] == syntax.BETWEEN:
        return None
    if state["mode"] == syntax.QUALITY and state["quality"]:
        return (
            f"the file is cut short, or the quality ({state['quality']:,} characters) "
            f"is shorter than the sequence ({state['letters']:,} bases)"
        )
    return "the file is cut short: this FASTQ record has no quality"
