"""Lineages of genomes: sourmash's table, GTDB's two columns, or columns of metadata."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from dkmer.errors import InputError
from dkmer.inputs.names import safe_text, without_endings
from dkmer.inputs.table_reader import DELIMITERS, Row, TableFile, column_headed, plain_heading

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
        headings = [plain_heading(one) for one in headings]
        by_rank = {
            _RANK_HEADINGS[one]: at for at, one in enumerate(headings) if one in _RANK_HEADINGS
        }
        whole = column_headed(_LINEAGE_HEADINGS, headings)
        if whole is None and not by_rank.keys() - {"strain"}:
            return None
        return cls(whole, by_rank, column_headed(["taxpath"], headings))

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
        label, rows, name, columns = read_lineage_table(path)
        for row in rows:
            for key in wanted.intersection(_keys([row.cell(name)])):
                place = f"{label}, line {row.line:,}"
                by_key.setdefault(key, {}).setdefault(columns.lineage_in(row.cells), place)
    found: dict[int, Lineage] = {}
    for genome, own in keys.items():
        lineages = next((by_key[key] for key in own if key in by_key), {})
        if len({lineage.names for lineage in lineages}) > 1:
            places = " and at ".join(list(lineages.values())[:2])
            raise InputError(f"{aliases[genome][0]} has different lineages at {places}")
        if (lineage := next(iter(lineages), None)) and any(lineage.names):
            found[genome] = lineage
    return found


def read_lineage_table(path: str) -> tuple[str, list[Row], int, Columns]:
    """A table's label, its rows, its column of names, and its columns of lineages."""
    table = TableFile(path, "a table of lineages")
    found = table.find(lambda row: _header(row) or _is_gtdb_row(row), DELIMITERS, _HEADER_LINES)
    if not found:
        raise InputError(
            f"{table.label}: no lineages are in it; give sourmash's table, with the headings "
            "ident, superkingdom, phylum and so on, or GTDB's, with an accession and a lineage "
            "on each line"
        )
    first, rows = found
    if header := _header(first):
        return table.label, [row for row in rows if row.line > first.line], *header
    return table.label, rows, 0, Columns(1, {}, None)


def _header(row: Row) -> tuple[int, Columns] | None:
    """If the row is a header, the column of the names and those of the lineages."""
    name = column_headed(_NAME_HEADINGS, row.cells)
    columns = Columns.among(row.cells)
    return (name, columns) if columns and name is not None else None


def _is_gtdb_row(row: Row) -> bool:
    """GTDB's table has no header. Each row has an accession, and then d__Bacteria;p__ and so on."""
    return ";" in row.cell(1) and bool(_PREFIXED.match(row.cell(1)))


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
