"""The tables that the benchmarks fill. docs/benchmarks.md shows them."""

import sys
from dataclasses import dataclass, field

from benchmarks.measure import Cost

_TABLES: list["Table"] = []


@dataclass
class Table:
    title: str
    header: tuple[str, ...]
    rows: list[tuple[object, ...]] = field(default_factory=list)

    def __post_init__(self) -> None:
        _TABLES.append(self)

    def add(self, *cells: object) -> None:
        """Add a row, and show it meanwhile."""
        self.rows.append(cells)
        print(_line(cells), file=sys.stderr, flush=True)


class Timings(Table):
    """dkmer beside other programs that do the same job."""

    def __init__(self, title: str) -> None:
        super().__init__(title, ("Job", "dkmer", "Peer", "dkmer is"))

    def add_costs(self, job: str, costs: dict[str, Cost], by_cpu: bool = False) -> None:
        """A row for each peer. Go `by_cpu` if a peer runs on one core here."""
        peers = dict(costs)
        ours = peers.pop("dkmer")
        cells = [job, ours.in_cpu_time() if by_cpu else ours]
        if not peers:
            self.add(*cells, "", "")
        for name, cost in peers.items():
            ratio = cost.cpu_seconds / ours.cpu_seconds if by_cpu else cost.seconds / ours.seconds
            self.add(*cells, f"{name}: {cost.in_cpu_time() if by_cpu else cost}", _verdict(ratio))
            cells = ["", ""]


def _verdict(ratio: float) -> str:
    if 1 / 1.05 <= ratio <= 1.05:
        return "as fast"
    times = max(ratio, 1 / ratio)
    shown = f"{times:.0f}x" if times >= 10 else f"{times:.1f}x"
    return f"{shown} faster" if ratio > 1 else f"**{shown} slower**"


def _line(cells: tuple[object, ...]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def print_tables() -> None:
    """As Markdown."""
    for table in _TABLES:
        if table.rows:
            lines = [table.header, ("---",) * len(table.header), *table.rows]
            print(f"## {table.title}", "", *map(_line, lines), "", sep="\n")


COMPARING = Timings("Sketching and comparing")
ALIGNING = Timings("Aligning and dereplicating")
METAGENOMES = Timings("Metagenomes")
COUNTING = Timings("Counting")
GROWTH = Table("Large collections", ("Job", "dkmer", "Beside"))
INPUTS = Table("Other inputs", ("Job", "dkmer", "Beside"))
WORKERS = Table("Workers", ("Job", "Time", "Beside"))
SIZES = Table("Sizes on disk", ("Store", "dkmer", "Peer"))
CHECKS = Table("Other measures of accuracy", ("Measure", "Result"))
