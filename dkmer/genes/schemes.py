"""Sequence types, from a PubMLST scheme: the alleles of some loci, and a table of profiles."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from dkmer.errors import InputError, warn
from dkmer.inputs.folders import files_below
from dkmer.inputs.names import safe_text
from dkmer.inputs.table_reader import Row, TableFile
from dkmer.messages import abbreviate

if TYPE_CHECKING:
    import pandas

LEAST_COVERAGE = 0.3
"""A locus that a contig's end cuts is still worth naming."""
_LEAST_IDENTITY, _SECOND_COPY = 0.9, 0.95
_TABLE_NAME = re.compile(r"(?i)(\.(txt|tsv|csv|tab)|(^|/)[^./]*profiles[^./]*)$")
_TYPE_HEADING = re.compile(r"#? ?([A-Za-z]{0,2}ST|st)")
_NO_LOCUS = re.compile(r"(?i)clonal.?complex|cc|lineage|species|.*clade|.*group|.*type")
_ALLELE = re.compile(r"(.+)[_.-](\d+)")


class Scheme(NamedTuple):
    label: str
    header: Row
    rows: list[Row]

    @classmethod
    def among(cls, queries: Any) -> "Scheme | None":
        """The scheme whose table of profiles is in one of these folders, if there is one."""
        if not queries or isinstance(queries, Mapping):
            return None
        paths = [queries] if isinstance(queries, str | os.PathLike) else queries
        found = []
        for path in filter(_TABLE_NAME.search, _files_in(paths)):
            table = TableFile(path, "a table of profiles")
            if both := table.find(_is_header, "\t,;", within=3):
                header, rows = both
                found.append(
                    cls(table.label, header, [one for one in rows if one.line > header.line])
                )
            elif "profiles" in os.path.basename(path).lower():
                raise InputError(f"{table.label}: a table of profiles starts with the heading ST")
        if len(found) > 1:
            labels = abbreviate([one.label for one in found])
            raise InputError(f"{labels} are each a table of profiles; give one scheme at a time")
        return found[0] if found else None

    def typer(self, queries: Sequence[str]) -> "Typer":
        """Check the table against the names of the alleles."""
        alleles = {name: match for name in queries if (match := _ALLELE.fullmatch(name))}
        loci = {match[1].lower(): match[1] for match in alleles.values()}
        columns = {}
        for column, heading in enumerate(self.header.cells):
            cells = [row.cell(column) for row in self.rows]
            if heading.lower() in loci:
                columns[loci[heading.lower()]] = column
            elif _TYPE_HEADING.fullmatch(heading) or _NO_LOCUS.fullmatch(heading):
                continue
            elif cells and all(map(str.isdigit, cells)):
                raise InputError(
                    f"{self.label} has the locus {heading}, and no allele beside it is named as "
                    f"{heading}_1 is; add that locus's FASTA file"
                )
        if not columns or not self.rows:
            raise InputError(
                f"{self.label} has no profile of the loci {abbreviate([*loci.values()])}"
            )
        if others := [locus for locus in loci.values() if locus not in columns]:
            raise InputError(f"{self.label} has no column for the locus {abbreviate(others)}")
        numbers = {name: (match[1], int(match[2])) for name, match in alleles.items()}
        return Typer([*columns], numbers, self._types(columns))

    def _types(self, columns: dict[str, int]) -> dict[tuple[str, ...], str]:
        types: dict[tuple[str, ...], str] = {}
        own = next(at for at, one in enumerate(self.header.cells) if _TYPE_HEADING.fullmatch(one))
        for row in (row for row in self.rows if not row.is_comment):
            cells = [row.cell(column).removesuffix(".0") for column in (own, *columns.values())]
            if not cells[0] or not all(cell.isdigit() or cell == "N" for cell in cells[1:]):
                raise InputError(
                    f"{self.label}: line {row.line}: a profile is its type, and then a whole "
                    f"number for each of {abbreviate([*columns], 7)}"
                )
            profile = tuple(cell.lstrip("0N") or "NA" for cell in cells[1:])
            if types.setdefault(profile, cells[0]) != cells[0]:
                raise InputError(
                    f"{self.label}: line {row.line}: the types {types[profile]} and {cells[0]} "
                    "have the same alleles"
                )
        return types


def _files_in(paths: Iterable[Any]) -> list[str]:
    return [file for path in paths for file in files_below(os.fspath(path)) or ()]


def _is_header(row: Row) -> bool:
    return len(row.cells) > 1 and any(map(_TYPE_HEADING.fullmatch, row.cells))


class Typer(NamedTuple):
    loci: list[str]
    alleles: dict[str, tuple[str, int]]
    """Each one's locus and number, by its name."""
    types: dict[tuple[str, ...], str]

    def table(self, genes: "pandas.DataFrame", names: list[str]) -> "pandas.DataFrame":
        """A row for each sample, from the best alleles at each of its places."""
        import pandas

        calls: dict[tuple[str, str], list[tuple[int, str]]] = defaultdict(list)
        for gene in genes.sort_values(["identity", "coverage"], ascending=False).itertuples():
            for locus, number in sorted(
                self.alleles[one] for one in gene.ties if one in self.alleles
            )[:1]:
                own = calls[gene.name, locus]
                is_whole = gene.coverage == 1 and (gene.is_cut or gene.columns >= gene.covered)
                if gene.identity >= (_SECOND_COPY if own else _LEAST_IDENTITY):
                    own.append(
                        (number, f"{'~' * (gene.identity < 1)}{number}{'?' * (not is_whole)}")
                    )
        rows = []
        for name in names:
            profile = [
                ",".join(call for _, call in sorted({*calls[name, locus]})) or "NA"
                for locus in self.loci
            ]
            is_known = all(map(str.isdigit, profile))
            rows.append(
                [name, self.types.get(tuple(profile), "new" if is_known else "NA"), *profile]
            )
        if lacking := [row[0] for row in rows if {*row[2:]} == {"NA"}]:
            warn(f"no locus is found, as in another species, in {abbreviate(lacking)}")
        table = pandas.DataFrame(rows, columns=["name", "st", *map(safe_text, self.loci)])
        table["st"] = table["st"].map(safe_text)
        return table.mask((table == "NA") & (table.columns != "name"))
