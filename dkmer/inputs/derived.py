"""Tell, by their names, the files that were made from another file in the same folder.

NCBI, Ensembl, Prokka, Bakta and the assemblers all leave a genome in several forms.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from dkmer.inputs.names import COMPRESSED_NAME, without_endings
from dkmer.inputs.pairing import without_mate
from dkmer.sequences.formats import Format

_PLAIN, _GENES = 0, 8
_RANKS = {"fsa": 1, "GenBank": 2, "EMBL": 3, "GFF": 4, "GFA": 5, "BAM": 6, "SAM": 7}
"""Of one genome's forms, that of the lowest rank is read. FASTA and FASTQ come first."""

_GENE_ENDINGS = ("ffn", "frn")
_GENE_WORDS = (
    r"(?:(?:cds|rna)_from_genomic|pseudo_without_product|cds|cdna|(?:m|nc|t|r)?rna|genes?)"
)
_GENES_OF_A_GENOME = re.compile(rf"[._]{_GENE_WORDS}(?:\.all|\.abinitio)?$", re.IGNORECASE)
_GENES_OF_ANY_GENOME = re.compile(_GENE_WORDS, re.IGNORECASE)
_FORM_OF_ANY_GENOME = re.compile(r"genomic|assembly_graph\w*|strain_graph")
_WHOLE_GENOME = re.compile(r"_genomic$|\.dna(?:\.\w+)?$")


class _File(NamedTuple):
    rank: int
    path: str
    stem: str
    """The part of its name that it would share with its genome; empty if any genome will do."""
    holds_reads: bool


def derived_files(formats: Mapping[str, Format]) -> set[str]:
    """Of these files, those that repeat, or hold a part of, another one beside them."""
    by_folder = defaultdict(list)
    for path, format in formats.items():
        by_folder[os.path.dirname(path)].append(_file(path, format))
    return {path for files in by_folder.values() for path in _derived(files)}


def _file(path: str, format: Format) -> _File:
    name = os.path.basename(path)
    stem = without_endings(name)
    ending = COMPRESSED_NAME.sub("", name).rpartition(".")[2].lower()
    rank = _RANKS.get(format.name) or _RANKS.get(ending, _PLAIN)
    if format.holds_reads:
        return _File(rank, path, without_mate(stem), holds_reads=True)
    if _GENES_OF_ANY_GENOME.fullmatch(stem) and ending in ("fna", *_GENE_ENDINGS):
        rank, stem = _GENES, ""
    elif _GENES_OF_A_GENOME.search(stem) or ending in _GENE_ENDINGS:
        rank, stem = _GENES, _GENES_OF_A_GENOME.sub("", stem)
    elif _FORM_OF_ANY_GENOME.fullmatch(stem):
        stem = ""
    return _File(rank, path, _WHOLE_GENOME.sub("", stem), holds_reads=False)


def _derived(files: list[_File]) -> Iterator[str]:
    """A genome can stand for any other file, but reads only for reads."""
    genomes: set[str] = set()
    read_sets: set[str] = set()
    for file in sorted(files):
        stems = set(_shorter_stems(file.stem))
        has_origin = bool(stems & genomes or (file.holds_reads and stems & read_sets))
        if file.rank != _PLAIN and (has_origin or (genomes and not file.stem)):
            yield file.path
        elif file.rank != _GENES:
            (read_sets if file.holds_reads else genomes).add(file.stem)


def _shorter_stems(stem: str) -> Iterator[str]:
    """The stem, and what is left of it without words such as those of x.sorted.marked."""
    yield stem
    while (parts := stem.rpartition("."))[0] and parts[2][:1].isalpha():
        stem = parts[0]
        yield stem
