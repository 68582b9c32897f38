"""Lineages of genomes: sourmash's table, GTDB's, names and species, or columns of metadata."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, dropwhile
from typing import NamedTuple

from dkmer.errors import InputError, OptionError, warn
from dkmer.inputs.names import composed, safe_text, without_endings
from dkmer.inputs.samples import as_list
from dkmer.inputs.table_reader import DELIMITERS, Row, TableFile, column_headed, plain_heading
from dkmer.messages import abbreviate, plural
from dkmer.options import Table
from dkmer.store.samples import SampleTable

METADATA = "metadata"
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
_RANK_BY_ENDING = {"ales": "order", "aceae": "family", "viridae": "family"}
# These are NCBI's roots, kingdoms, realms, subranks and clades.
_OTHER_LEVEL = re.compile(
    r"root|cellular organisms|Opisthokonta|Fungi|Dikarya|Metazoa|[a-z]+(myceta|phyta)"
    r"|[A-Z][a-z]+(ati|virae|viria|ineae|oideae|virinae|viricotina|mycotina|mycetidae)"
    r"|(?![a-z]__).* (group|subgroup|complex|clade|cluster|incertae sedis)"
)
_MISSING = {"", "na", "n/a", "null", "none", "-", "unclassified"}
_UNCLASSIFIED = re.compile(r"Unclassified\s+(Bacteria|Archaea)")  # GTDB-Tk knows only the domain.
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
        """From taxa with semicolons between them. A prefix such as g__ says which rank one has.

        Without prefixes, taxa follow the ranks in turn, but for those of NCBI's other levels.
        """
        taxa = [one for one in map(str.strip, text.split(";")) if not _OTHER_LEVEL.fullmatch(one)]
        known = _known_ranks(taxa)
        names = [""] * len(RANKS)
        rank = 0
        for place, taxon in enumerate(taxa):
            limit = min((known[later] for later in known if later > place), default=len(RANKS))
            if place in known or rank < limit:
                rank = known.get(place, rank)
                names[rank] = _taxon(taxon)
                rank += 1
        return cls(tuple(names))

    @property
    def text(self) -> str:
        return ";".join(self.names).rstrip(";")

    @property
    def short_text(self) -> str:
        """The text, but without the empty ranks above a species that stands alone."""
        return self.text.removeprefix(";" * RANKS.index("species"))


def _known_ranks(taxa: list[str]) -> dict[int, int]:
    """By their places, the ranks that a prefix, an ending or a binomial shows."""
    prefixes = {
        place: match[1] for place, one in enumerate(taxa) if (match := _PREFIXED.fullmatch(one))
    }
    if prefixes:
        return {
            place: RANKS.index(_RANK_BY_PREFIX[one])
            for place, one in prefixes.items()
            if one in _RANK_BY_PREFIX
        }
    known: dict[int, int] = {}
    for place, taxon in enumerate(taxa):
        if genera := [at for at in range(place) if taxon.startswith(f"{taxa[at]} ")]:
            is_species = taxa[genera[-1]].count(" ") == taxon.startswith("Candidatus")
            if is_species and not taxa[genera[-1]].endswith(tuple(_RANK_BY_ENDING)):
                return known | {genera[-1]: RANKS.index("genus"), place: RANKS.index("species")}
        for ending, rank in _RANK_BY_ENDING.items():
            if taxon.endswith(ending):
                known[place] = RANKS.index(rank)
    return known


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
            # The prefix makes it the same domain as that of the other genomes.
            unclassified = _UNCLASSIFIED.fullmatch(text := cell(self.whole))
            return Lineage.of_text(f"d__{unclassified[1]}" if unclassified else text)
        names = tuple(_taxon(cell(self.by_rank.get(rank))) for rank in RANKS)
        ids = [one if one.isdecimal() else "" for one in cell(self.ids).split("|")]
        return Lineage(names, tuple(ids) if any(ids) else ())


class Taxonomy:
    """Where lineages come from. It is checked at once, so that no work is done in vain."""

    def __init__(self, paths: list[Table], genomes: SampleTable) -> None:
        self._genomes = genomes
        self._details = genomes.details()
        self.paths = [os.fspath(one) if isinstance(one, os.PathLike) else one for one in paths]
        self._columns = None
        headings = list(self._details.metadata)
        name = self.paths[0]
        if len(paths) == 1 and isinstance(name, str) and not os.path.isfile(name):
            if name in headings:
                self._columns = Columns(headings.index(name), {}, None)
            elif name == METADATA:
                self._columns = Columns.among(headings)
                if self._columns is None:
                    raise OptionError(
                        "the samples' metadata has no column lineage, nor any such as genus or "
                        "species; give --taxonomy a file of lineages"
                    )
        if self._columns is None:
            for path in self.paths:
                read_lineage_table(path)

    @classmethod
    def of(cls, given: Table | Iterable[Table] | None, genomes: SampleTable) -> "Taxonomy | None":
        is_blank = given is None or (isinstance(given, str) and not given)
        tables = [] if is_blank else as_list(given)
        return cls(tables, genomes) if tables else None

    def lineages(self, genomes: set[int]) -> dict[int, Lineage]:
        """Those of some genomes. One warning names the genomes that have none."""
        if self._columns:
            metadata = self._details.metadata.values()
            rows = {genome: [column[genome] or "" for column in metadata] for genome in genomes}
            found = {genome: self._columns.lineage_in(row) for genome, row in rows.items()}
            found = {genome: lineage for genome, lineage in found.items() if any(lineage.names)}
        else:
            found = lineages_in_files(self.paths, {one: self._aliases(one) for one in genomes})
        if missing := [self._genomes.names[one] for one in sorted(genomes - found.keys())]:
            warn(f"no lineage for {plural(len(missing), 'genome')}: {abbreviate(missing, 20)}")
        return found

    def _aliases(self, genome: int) -> list[str]:
        """A file stands for a genome unless the genome is one record of it."""
        files = [one for one in self._details.files[genome] if not one.records]
        names = [os.path.basename(file.given) for file in files]
        return [self._genomes.names[genome], self._details.titles[genome] or "", *names]


def lineages_in_files(
    paths: Sequence[Table], aliases: Mapping[int, Sequence[str]]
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


def read_lineage_table(path: Table) -> tuple[str, Iterable[Row], int, Columns]:
    """A table's label, its rows, its column of names, and its columns of lineages.

    GTDB's metadata has hundreds of megabytes, so the later rows are read only as they are used.
    """
    table = TableFile(path, "a table of lineages", in_parts=True)
    delimiter, rows, name, columns = _layout_of(table)
    width = 1 + max(name, columns.whole or 0, columns.ids or 0, *columns.by_rank.values())
    return table.label, chain(rows, table.later_rows(delimiter, width)), name, columns


def _layout_of(table: TableFile) -> tuple[str, list[Row], int, Columns]:
    """The delimiter, the first rows, and the columns of the names and of the lineages."""
    for delimiter in DELIMITERS:
        found = table.find(
            lambda row: _header(row) or _is_gtdb_row(row), [delimiter], _HEADER_LINES
        )
        if found:
            first, rows = found
            if header := _header(first):
                return delimiter, [row for row in rows if row.line > first.line], *header
            return delimiter, rows, 0, Columns(1, {}, None)
    delimiter = max(DELIMITERS, key=lambda one: len(_species_rows(table.rows(one))))
    if rows := _species_rows(table.rows(delimiter)):
        return delimiter, rows, 0, Columns(1, {"species": 1}, None)
    raise InputError(
        f"{table.label}: no lineages are in it; give sourmash's table, with the headings "
        "ident, superkingdom, phylum and so on; GTDB's, with an accession and a lineage "
        "on each line; or two columns, of a name and a species"
    )


def _header(row: Row) -> tuple[int, Columns] | None:
    """If the row is a header, the column of the names and those of the lineages."""
    name = column_headed(_NAME_HEADINGS, row.cells)
    columns = Columns.among(row.cells)
    return (name, columns) if columns and name is not None else None


def _is_gtdb_row(row: Row) -> bool:
    """GTDB's table has no header. Each row has an accession, and then d__Bacteria;p__ and so on."""
    return ";" in row.cell(1) and bool(_PREFIXED.match(row.cell(1)))


def _species_rows(rows: list[Row]) -> list[Row]:
    """The rows of a name and a species, or none if the table is of another kind.

    A header need not be told from the other rows, since it names no genome.
    """
    # Only a title, which comes first, may have more than two cells.
    rows = list(dropwhile(lambda row: len(row.cells) < 2 or any(row.cells[2:]), rows))
    if any(any(row.cells[2:]) for row in rows):
        return []
    named = [row for row in rows if len(row.cells) > 1]
    numbers = sum(bool(re.fullmatch(r"[\d.,]+", row.cell(1))) for row in named)
    return named if len(named) > 2 * numbers else []


def _keys(names: Iterable[str]) -> list[str]:
    """The ways to write any of these names, from the most exact to the least."""
    whole = [without_endings(composed(name)) for name in names if name.strip()]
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
    name = " ".join(composed(cell).replace(";", ",").split())
    prefixed = _PREFIXED.fullmatch(name)
    return "" if (prefixed[2] if prefixed else name).lower() in _MISSING else safe_text(name)
