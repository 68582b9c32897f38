"""Read the genes of an annotated genome, from GenBank, EMBL or GFF3."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import unquote

from dkmer.errors import warn
from dkmer.messages import reason
from dkmer.sequences.chunks import FIRST_LOOK
from dkmer.sequences.decoding import decoded
from dkmer.sequences.formats import format_of_head
from dkmer.sequences.sources import Source
from dkmer.sequences.streams import peek

CODING = "CDS"
_KINDS = (CODING, "rRNA", "tRNA", "tmRNA", "ncRNA", "misc_RNA")
_BACTERIAL_CODE = 11  # It has the amino acids of the standard code, and more start codons.

Part = tuple[int, int, int]
"""A start, a stop that is not included, and the strand as 1 or -1."""


class Gene(NamedTuple):
    contig: int
    parts: list[Part]
    """In the order in which they are read."""
    kind: str
    name: str
    tag: str
    product: str
    genetic_code: int
    phase: int
    """So many bases come before its first whole codon."""

    @classmethod
    def of(
        cls, contig: int, parts: list[Part], kind: str, facts: Mapping[str, str], phase: int
    ) -> "Gene":
        tag = facts.get("locus_tag") or facts.get("protein_id") or facts.get("ID", "")
        name = facts.get("gene") or tag or facts.get("label") or facts.get("Name", "")
        kind = "pseudogene" if "pseudo" in facts or "pseudogene" in facts else kind
        code = int(facts.get("transl_table", _BACTERIAL_CODE))
        return cls(contig, parts, kind, name, tag or name, facts.get("product", ""), code, phase)


def read_genes(source: Source, lengths: Mapping[str, int]) -> list[Gene]:
    """`lengths` are those of the file's contigs, by name and in order."""
    if source.size is None or source.bare:
        return []
    head, blocks = peek(decoded(source.blocks(), notes=[], lazily=True), FIRST_LOOK)
    format = getattr(format_of_head(head), "name", None)
    if format not in ("GenBank", "EMBL", "GFF"):
        return []
    text = io.StringIO(
        b"".join(map(bytes, blocks)).decode("utf-8-sig", "replace"), newline=None
    ).read()
    try:
        with warnings.catch_warnings(action="ignore"):
            return [
                *(_of_gff(text, lengths) if format == "GFF" else _of_records(text, format, lengths))
            ]
    except (ValueError, KeyError, AssertionError) as error:
        warn(f"{source.label}: its features cannot be read ({reason(error)}), so no gene is named")
        return []


def _of_records(text: str, format: str, lengths: Mapping[str, int]) -> Iterator[Gene]:
    from Bio import SeqIO

    # Biopython refuses the first lines that Prokka writes, and needs only the length from one.
    sizes = iter(lengths.values())
    text = re.sub(
        r"(?m)^LOCUS.*",
        lambda _: f"LOCUS       c {next(sizes, 0)} bp DNA circular UNK 01-JAN-2000",
        text,
    )
    for contig, record in enumerate(SeqIO.parse(io.StringIO(text), format.lower())):
        for feature in record.features:
            if feature.type in _KINDS and feature.location:
                pieces = feature.location.parts
                parts = [(int(one.start), int(one.end), one.strand or 1) for one in pieces]
                facts = {name: values[0] for name, values in feature.qualifiers.items()}
                if not any(one.ref for one in pieces):  # Such a part is in another record.
                    phase = int(facts.get("codon_start", 1)) - 1
                    yield Gene.of(contig, parts, feature.type, facts, phase)


def _of_gff(text: str, lengths: Mapping[str, int]) -> Iterator[Gene]:
    """The rows of one gene share an ID. One that crosses the origin ends beyond its contig."""
    numbers = {name: number for number, name in enumerate(lengths)}
    groups: dict[object, list[list[str]]] = {}
    for line in text.partition("\n>")[0].splitlines():
        cells = line.split("\t")
        if len(cells) == 9 and cells[2] in _KINDS and not line.startswith("#"):
            found = re.search(r"(?:^|;)ID=([^;]*)", cells[8])
            groups.setdefault((cells[0], found[1]) if found else line, []).append(cells)
    for rows in groups.values():
        strand = -1 if rows[0][6] == "-" else 1
        rows.sort(key=lambda cells: int(cells[3]))
        contig = unquote(rows[0][0])
        length = lengths[contig]
        parts = []
        for start, stop in ((int(cells[3]) - 1, int(cells[4])) for cells in rows):
            parts += [(start, min(stop, length), strand)] * (start < length)
            parts += [(max(start - length, 0), stop - length, strand)] * (stop > length)
        *_, kind, _, _, _, _, phase, attributes = rows[::strand][0]
        pairs = (one.partition("=") for one in attributes.split(";"))
        facts = {name.strip(): unquote(value) for name, _, value in pairs}
        yield Gene.of(numbers[contig], parts[::strand], kind, facts, int(phase.replace(".", "0")))
