"""What a SNP or a short indel does to the genes that it lies in, in the terms that snpEff uses."""

import re
from collections import defaultdict
from functools import cache
from itertools import takewhile
from typing import NamedTuple

from dkmer.cohorts.reference import Reference
from dkmer.formats.features import CODING, Gene

_BIN_BITS = 10
_AHEAD = 30  # A frameshift is named for the first amino acid that it changes within so many bases.
_COMPLEMENTS = str.maketrans("ACGT", "TGCA")
_IMPACTS = {
    "HIGH": "frameshift|stop_gained|stop_lost|start_lost",
    "MODERATE": "missense|inframe",
    "LOW": "synonymous|retained|initiator",
    "MODIFIER": "",
}
_NOT_IN_INFO = re.compile(r"[\s,;=|]")


class Change(NamedTuple):
    """From a site on, the reference's `old` bases become `new` ones. Either can be empty."""

    site: int
    old: str
    new: str


class Effect(NamedTuple):
    term: str
    """Those of the Sequence Ontology, with & between them."""
    gene: Gene | None = None
    in_bases: str = ""
    in_protein: str = ""
    """This and the last are in HGVS notation."""

    @property
    def impact(self) -> str:
        return next(name for name, terms in _IMPACTS.items() if re.search(terms, self.term))

    def as_ann(self, allele: str) -> str:
        """An entry of a VCF's field ANN."""
        fields = [allele, self.term, self.impact, "", "", "intergenic_region", "", ""]
        if gene := self.gene:
            kind = "protein_coding" if gene.kind == CODING else gene.kind
            fields[3:] = gene.name, gene.tag, "transcript", gene.tag, kind
        fields += ["", self.in_bases, self.in_protein, "", "", "", "", ""]
        return "|".join(_NOT_IN_INFO.sub("_", field) for field in fields)


class Annotator:
    def __init__(self, reference: Reference) -> None:
        self._letters = reference.letters
        self._starts = reference.contig_starts.tolist()
        self._genes = reference.genes
        self._sequences: dict[int, str] = {}
        self._bins = defaultdict(set)
        for number, gene in enumerate(self._genes):
            for start, stop, _ in self._parts_of(gene):
                for one in range(start >> _BIN_BITS, (stop >> _BIN_BITS) + 1):
                    self._bins[one].add(number)

    def effects(self, change: Change) -> list[Effect]:
        """One for each gene that the change touches, with the gravest first."""
        last = change.site + len(change.old)
        near = self._bins[change.site >> _BIN_BITS] | self._bins[last >> _BIN_BITS]
        found = [effect for number in sorted(near) if (effect := self._effect_on(number, change))]
        found.sort(key=lambda effect: [*_IMPACTS].index(effect.impact))
        return found or [Effect("intergenic_region")]

    def _parts_of(self, gene: Gene) -> list[tuple[int, int, int]]:
        first = self._starts[gene.contig]
        return [(first + start, first + stop, strand) for start, stop, strand in gene.parts]

    def _effect_on(self, number: int, change: Change) -> Effect | None:
        gene = self._genes[number]
        parts = self._parts_of(gene)
        before = 0
        for start, stop, strand in parts:
            site, old, new = self._shifted(change) if strand > 0 else change
            low, high = max(site, start), min(site + len(old), stop)
            if low < high or (not old and start < site < stop):
                break
            before += stop - start
        else:
            return None
        if gene.kind != CODING:
            return Effect("non_coding_transcript_exon_variant", gene)
        if number not in self._sequences:
            pieces = (_as_read(self._letters[start:stop], side) for start, stop, side in parts)
            self._sequences[number] = "".join(pieces)
        at = before + (low - start if strand > 0 else stop - high)
        return _in_codons(gene, self._sequences[number], at, high - low, _as_read(new, strand))

    def _shifted(self, change: Change) -> Change:
        """An indel as far right as it goes. HGVS names the place that is last in its gene."""
        site, old, new = change
        unit = old or new
        while not (old and new) and self._letters.startswith(unit[0], site + len(old)):
            site, unit = site + 1, unit[1:] + unit[0]
        return change if old and new else Change(site, old and unit, new and unit)


def _as_read(letters: str, strand: int) -> str:
    return letters if strand > 0 else letters.translate(_COMPLEMENTS)[::-1]


@cache
def _code(number: int) -> tuple[dict[str, str], list[str]]:
    """Each codon's amino acid, and the start codons."""
    from Bio.Data.CodonTable import unambiguous_dna_by_id
    from Bio.SeqUtils import seq3

    table = unambiguous_dna_by_id[number]
    acids = {codon: seq3(acid) for codon, acid in table.forward_table.items()}
    return dict.fromkeys(table.stop_codons, "*") | acids, table.start_codons


def _translated(bases: str, acids: dict[str, str]) -> list[str]:
    return [acids.get(codon, "Xaa") for codon in re.findall("...", bases)]


def _in_codons(gene: Gene, bases: str, at: int, lost: int, new: str) -> Effect:
    """The effect of putting `new` bases in the place of the `lost` ones of a coding sequence."""
    acids, starts = _code(gene.genetic_code)
    # As in snpEff, an insertion is in the codon of the base that follows it in the genome.
    within = at - (not lost and gene.parts[0][2] < 0)
    first = max(within - (within - gene.phase) % 3, gene.phase)
    stop = max(at + lost + (gene.phase - at - lost) % 3, first + 3)
    codons = bases[first:stop], bases[first:at] + new + bases[at + lost : stop]
    old, now = (_translated(text, acids) for text in codons)
    number = (first - gene.phase) // 3 + 1
    is_start = first == 0 and codons[0][:3] in starts
    losses = [
        *["start_lost"] * (is_start and codons[1][:3] not in starts),
        *["stop_lost"] * ("*" in old and "*" not in now),
        *["stop_gained"] * ("*" in now and "*" not in old),
    ]
    in_bases = _in_bases(bases, at, lost, new)
    if not old and not now:
        return Effect("coding_sequence_variant", gene, in_bases)
    if (len(new) - lost) % 3:
        ahead = (_translated(text + bases[stop : stop + _AHEAD], acids) for text in codons)
        number += len([*takewhile(bool, map(str.__eq__, *ahead))])
        name = acids.get(bases[gene.phase + 3 * number - 3 :][:3], "*").replace("*", "Ter")
        term = "&".join(["frameshift_variant", *losses])
        return Effect(term, gene, in_bases, f"p.{name}{number}fs")
    if len(new) != lost:
        term = f"{'conservative' if first in (within, at - 3) else 'disruptive'}_inframe"
        term += "_insertion" if new else "_deletion"
        protein = _translated(bases[gene.phase :], acids)
        change = _inframe(protein, number - 1, old, now).replace("*", "Ter")
        return Effect("&".join([*losses, term]), gene, in_bases, change)
    if is_start:
        term = "start_retained_variant" if old == now else "initiator_codon_variant"
        return Effect([*losses, term][0], gene, in_bases, f"p.{old[0]}1?")
    if old == ["*"]:
        change = f"p.Ter{number}{'Ter' if now == old else now[0] + 'ext*?'}"
        return Effect([*losses, "stop_retained_variant"][0], gene, in_bases, change)
    term = "synonymous_variant" if old == now else "missense_variant"
    return Effect([*losses, term][0], gene, in_bases, f"p.{old[0]}{number}{now[0]}")


def _in_bases(bases: str, at: int, lost: int, new: str) -> str:
    if lost and new:
        return f"c.{at + 1}{bases[at]}>{new}"
    if new and not bases.endswith(new, 0, at):
        return f"c.{at}_{at + 1}ins{new}"
    start, stop = (at - len(new), at) if new else (at, at + lost)
    span = f"{start + 1}_{stop}" if stop - start > 1 else f"{stop}"
    return f"c.{span}{'dup' if new else 'del'}{bases[start:stop]}"


def _inframe(protein: list[str], at: int, old: list[str], new: list[str]) -> str:
    """The name of a change of some amino acids, from one on, that alters their number."""

    def span(start: int, stop: int) -> str:
        places = [place for place in dict.fromkeys([start, stop - 1]) if 0 <= place < len(protein)]
        return "p." + "_".join(f"{protein[one]}{one + 1}" for one in places)

    while old and new and old[0] == new[0]:
        at, old, new = at + 1, old[1:], new[1:]
    while old and new and old[-1] == new[-1]:
        old, new = old[:-1], new[:-1]
    if old:
        return span(at, at + len(old)) + ("delins" if new else "del") + "".join(new)
    if protein[max(at - len(new), 0) : at] == new:
        return span(at - len(new), at) + "dup"
    return span(at - 1, at + 1) + "ins" + "".join(new)
