"""Lineages of genomes: sourmash's table, GTDB's two columns, or columns of metadata."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from dkmer.errors import InputError
from dkmer.inputs.names import safe_text, without_endings
from dkmer.inputs.spreadsheets import lines_of, split_rows, text_of_sheet
from dkmer.sequences.sources import Source

RANKS = ("domain", "phylum", "class", "order", "family", "genus", "species", "strain")

_RANK_HEADINGS = {"superkingdom": "domain", **{rank: rank for rank in RANKS}}
_NAME_HEADINGS = (
    "ident",
    "identifiers",
    "accession",
    "user_genome",
    "genome",
    "name",
    "sample",
    "id",
)
_LINEAGE_HEADINGS = ("lineage", "gtdb_taxonomy", "classification", "taxonomy")
_RANK_BY_PREFIX = dict(zip("dpcofgst", RANKS, strict=True))
_PREFIXED = re.compile(r"([a-z])__(.*)", re.DOTALL)
_MISSING = {"", "na", "n/a", "null", "none", "-"}
# GTDB puts RS_ or GB_ in front. An assembly has one number in GenBank (GCA) and RefSeq (GCF).
_ACCESSION = re.compile(r"GC[AF]_?(\d{9})(\.\d+)?", re.IGNORECASE)
_HEADER_LINES = 20  # A title and comments can come before the header.


class Lineage(NamedTuple):
    names: tuple[str, ...]
    """The taxon at each of the RANKS, or an empty string."""
    ids: tuple[str, ...] = ()
    """Their numbers in NCBI's taxonomy, if the table has those."""

    @classmethod
    def of_text(cls, text: str) -> "Lineage":
        """From taxa with semicolons between them. A prefix such as g__ says which rank one has."""
        names = dict.fromkeys(RANKS, "")
        for rank, name in zip(RANKS, text.split(";"), strict=False):
            prefixed = _PREFIXED.fullmatch(name.strip())
            names[_RANK_BY_PREFIX.get(prefixed[1], rank) if prefixed else rank] = _taxon(name)
        return cls(tuple(names.values()))

    @property
    def text(self) -> str:
        return ";".join(self.names).rstrip(";")


class Columns(NamedTuple):
    """Where a table has its lineages: in one column, or in one for each rank."""

    whole: int | None
    by_rank: dict[str, int]
    ids: int | None

    @classmethod
    def among(cls, headings: Sequence[str]) -> "Columns | None":
        headings = [_heading(one) for one in headings]
        by_rank = {
            _RANK_HEADINGS[one]: at for at, one in enumerate(headings) if one in _RANK_HEADINGS
        }
        whole = _first_of(_LINEAGE_HEADINGS, headings)
        if whole is None and not by_rank.keys() - {"strain"}:
            return None
        return cls(whole, by_rank, _first_of(["taxpath"], headings))

    def lineage_in(self, cells: Sequence[str]) -> Lineage:
        def cell(column: int | None) -> str:
            return cells[column] if column is not None and column < len(cells) else ""

        if ";" in cell(self.whole) or not self.by_rank:
            return Lineage.of_text(cell(self.whole))
        names = tuple(_taxon(cell(self.by_rank.get(rank))) for rank in RANKS)
        ids = [one if one.isdecimal() else "" for one in cell(self.ids).split("|")]
        return Lineage(names, tuple(ids) if any(ids) else ())


def lineages_in_files(
    paths: Sequence[str], aliases: Mapping[int, Sequence[str]]
) -> dict[int, Lineage]:
    """The lineage of each genome that has one, given the names that the genome goes by.

    The row that matches the most of a name counts. Rows that match equally well must agree.
    """
    keys = {genome: _keys(names) for genome, names in aliases.items()}
    wanted = {key for own in keys.values() for key in own}
    by_key: dict[str, dict[Lineage, str]] = {}
    for path in paths:
        source = Source.at(path)
        for line, name, cells, columns in _rows(source):
            for key in wanted.intersection(_keys([name])):
                place = f"{source.label}, line {line:,}"
                by_key.setdefault(key, {}).setdefault(columns.lineage_in(cells), place)
    found: dict[int, Lineage] = {}
    for genome, own in keys.items():
        lineages = next((by_key[key] for key in own if key in by_key), {})
        if len({lineage.names for lineage in lineages}) > 1:
            places = " and at ".join(list(lineages.values())[:2])
            raise InputError(f"{aliases[genome][0]} has different lineages at {places}")
        if (lineage := next(iter(lineages), None)) and any(lineage.names):
            found[genome] = lineage
    return found


def check_has_lineages(path: str) -> None:
    _rows(Source.at(path))


def _rows(source: Source) -> Iterator[tuple[int, str, list[str], Columns]]:
    lines = lines_of(text_of_sheet(source, "a table of lineages"))
    for delimiter in "\t,;":
        for first in split_rows(source.label, lines[:_HEADER_LINES], delimiter):
            name = _first_of(_NAME_HEADINGS, [_heading(cell) for cell in first.cells])
            columns = Columns.among(first.cells) if name is not None else None
            header = first.line
            if not columns and ";" in first.cell(1) and _PREFIXED.match(first.cell(1)):
                name, columns, header = 0, Columns(1, {}, None), 0  # GTDB's has no header.
            if columns and name is not None:
                rows = split_rows(source.label, lines, delimiter)
                return (
                    (row.line, row.cell(name), row.cells, columns)
                    for row in rows
                    if row.line > header
                )
    raise InputError(
        f"{source.label}: no lineages are in it; give sourmash's table, with the headings ident, "
        "superkingdom, phylum and so on, or GTDB's, with an accession and a lineage on each line"
    )


def _keys(names: Iterable[str]) -> list[str]:
    """The ways to write any of these names, from the most exact to the least."""
    whole = [without_endings(_composed(name)) for name in names if name.strip()]
    words = [name.split()[0] for name in whole if name.strip()]
    accessions = [match for name in whole if (match := _ACCESSION.search(name))]
    return [
        *whole,
        *(match[0].upper() for match in accessions),
        *(f"GC {match[1]}{match[2]}" for match in accessions if match[2]),
        *(f"GC {match[1]}" for match in accessions),
        # Only a first word with a digit is an identifier. Any other may be a genus.
        *(word for word in words if re.search(r"\d", word)),
        *(re.sub(r"\.\d+$", "", word) for word in words if re.match(r"[A-Z_]+\d{5,}", word)),
    ]


def _taxon(cell: str) -> str:
    name = " ".join(_composed(cell).replace(";", ",").split())
    prefixed = _PREFIXED.fullmatch(name)
    return "" if (prefixed[2] if prefixed else name).lower() in _MISSING else safe_text(name)


def _composed(text: str) -> str:
    """An accent can be part of its letter or follow it, and both look the same."""
    return unicodedata.normalize("NFC", text)


def _heading(cell: str) -> str:
    return "_".join(re.findall("[a-z]+", cell.lower()))


def _first_of(accepted: Sequence[str], headings: Sequence[str]) -> int | None:
    return next((headings.index(one) for one in accepted if one in headings), None)
