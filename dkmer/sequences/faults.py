"""Say what is wrong with a file that does not parse."""

from dkmer.sequences import syntax
from dkmer.sequences.formats import format_with_code

_PROTEIN_LETTERS = b"EFILPQJOZefilpqjoz"
_FOR_LISTS = "a list of files needs --from-file, and a sample sheet --samples"


def describe(fault: int, state: syntax.State) -> str:
    """The cause of one of the parser's faults."""
    byte = int(state["byte"])
    format = format_with_code(int(state["format"]))
    is_printable = 32 < byte < 127
    shown = repr(chr(byte)) if is_printable else f"byte 0x{byte:02x}"
    if fault == syntax.WRONG_QUALITY:
        return f"the quality is not as long as the sequence ({state['letters']:,} bases)"
    if format is None:
        cause = f"no title: FASTA starts with '>' and FASTQ with '@', not {shown}"
        may_be_a_list = is_printable and byte not in b"ACGT"
        return f"{cause}; {_FOR_LISTS}" if may_be_a_list else cause
    if fault == syntax.NO_TITLE:
        return f"the next title should start with {format.title_mark!r}, not {shown}"
    if byte in _PROTEIN_LETTERS:
        return f"{shown} is not a nucleotide; this looks like protein, and dkmer reads DNA and RNA"
    if chr(byte) == format.title_mark:
        return format.misplaced_title
    return f"{shown} is not a nucleotide"


def describe_end(state: syntax.State) -> str | None:
    """Why a file may not end in this state, or None if it may."""
    format = format_with_code(int(state["format"]))
    if format is None or not format.has_quality or state["mode"] == syntax.BETWEEN:
        return None
    if state["mode"] == syntax.QUALITY and state["quality"]:
        return (
            f"the file is cut short, or the quality ({state['quality']:,} characters) "
            f"is shorter than the sequence ({state['letters']:,} bases)"
        )
    return f"the file is cut short: this {format.name} record has no quality"
