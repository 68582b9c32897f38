"""A table as a person reads it: with the columns that matter, lined up and rounded."""

import contextlib
import csv
import io
import itertools
import sys
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from dkmer.messages import plural

_FIRST_ROWS = 1000  # These settle the columns' widths, and the later ones are shown as they come.


class View(NamedTuple):
    """How a command's table is shown. A column that it does not name is shown as it is."""

    hidden: Collection[str] = ()
    decimals: Mapping[str, int] = {}


_OF_KMERS = ("jaccard", "query_containment", "mash", "max_containment", "max_ani")
_WEIGHTED = ("weighted_jaccard", "bray_curtis", "angular")
_IDENTITIES = dict.fromkeys(["ani", "aligned_ani", "total_ani", "identity"], 4)
PAIRS = View(
    ("shared", "query_kmers", "match_kmers", "match_containment", "aligned_ani", *_OF_KMERS),
    _IDENTITIES
    | dict.fromkeys([*_OF_KMERS, *_WEIGHTED, "match_containment"], 4)
    | dict.fromkeys(["query_aligned", "match_aligned"], 2),
)
CLUSTERS = View(("rule", "issued"), _IDENTITIES | {"aligned_fraction": 2})
COPIES = View((), _IDENTITIES | {"coverage": 2})
PROFILE = View(
    ("naive_ani", "sequence_abundance"),
    {"ani": 3, "naive_ani": 3, "coverage": 2, "taxonomic_abundance": 4, "sequence_abundance": 4},
)
GATHER = View(
    (
        "gather_result_rank", "intersect_bp", "f_orig_query", "f_match_orig", "f_unique_to_query",
        "median_abund", "std_abund", "remaining_bp", "n_unique_weighted_found",
        "sum_weighted_found", "total_weighted_hashes", "query_bp", "ksize", "scaled", "query_md5",
        "query_filename",
    ),
    {"f_match": 2, "f_unique_weighted": 4, "average_abund": 1, "match_containment_ani": 3},
)  # fmt: skip
PLAIN = View()


class TerminalTable(io.TextIOBase):
    """Takes tab-separated text in whole lines, and shows it on standard output."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._headings: list[str] = []
        self._rows: list[list[str]] = []
        self._widths: list[int] = []

    def write(self, text: str) -> int:
        for cells in csv.reader(io.StringIO(text), delimiter="\t"):
            if self._headings:
                cells = [*map(self._rounded, self._headings, cells)]
            else:
                self._headings = cells
            are_shown = (heading not in self._view.hidden for heading in self._headings)
            self._rows.append([*itertools.compress(cells, are_shown)])
        if self._widths or len(self._rows) > _FIRST_ROWS:
            self._show()
        return len(text)

    def finish(self) -> None:
        self._show()
        if hidden := sum(heading in self._view.hidden for heading in self._headings):
            sys.stdout.write(f"({plural(hidden, 'more column')}: add --columns all, or -o FILE)\n")

    def _rounded(self, heading: str, cell: str) -> str:
        """A value gets as many more digits as show that it is not 0, or an identity not 1."""
        decimals = self._view.decimals.get(heading)
        if decimals is None or cell == "NA":
            return cell
        value = float(cell)
        limits = (0, 1) if heading in _IDENTITIES and decimals > 3 else (0,)
        while value not in limits and round(value, decimals) in limits:
            decimals += 1
        return f"{value:.{decimals}f}"

    def _show(self) -> None:
        columns = zip(*self._rows, strict=True)
        self._widths = self._widths or [max(map(len, column)) for column in columns]
        lines = ("  ".join(map(str.ljust, row, self._widths)).rstrip() for row in self._rows)
        sys.stdout.write("".join(f"{line}\n" for line in lines))
        self._rows.clear()


@contextlib.contextmanager
def shown_as(view: View | None, options: dict[str, Any]) -> Iterator[None]:
    """If a command's table would go to a terminal as it is, have it go there in this view."""
    is_plain = options.get("output") == "-" and options.get("format") is None
    if view is None or not is_plain or not sys.stdout.isatty():
        yield
        return
    metric = str(options.get("metric")).replace("-", "_")
    chosen = {metric, f"query_{metric}"}
    hidden = () if options.get("columns") else set(view.hidden) - chosen
    options["output"] = table = TerminalTable(view._replace(hidden=hidden))
    yield
    table.finish()
