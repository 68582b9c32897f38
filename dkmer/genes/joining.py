"""Make one row of the alleles that tie at a place, and of the parts of a gene that is cut."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas

COLUMNS = [
    "query",
    "name",
    "contig",
    "start",
    "end",
    "strand",
    "identity",
    "coverage",
    "gene",
    "rest",
]


def join_copies(copies: "pandas.DataFrame", min_coverage: float) -> tuple[Any, Any]:
    """A row for each gene, at the place of its longest part, and then the rows of all the parts.

    Both have the `ties`, which are the names of a row's alleles.
    """
    parts = copies.drop_duplicates("place").set_index("place")
    parts["ties"] = [(name,) for name in parts["query"].tolist()]
    tied = copies[copies["place"].duplicated(keep=False)].groupby("place")
    if tied.ngroups:
        parts.update(
            tied.agg(ties=("query", tuple), query=("query", _listed), gene=("gene", _listed))
        )
    parts["rest"] = None
    joined = {}
    others: dict[int, int] = {}
    for _, own in parts[parts["is_cut"]].groupby(["name", "query"], sort=False):
        for chain in _chains(own.sort_values("query_start", kind="stable").itertuples()):
            longest = max(chain, key=lambda part: part.covered)
            joined[longest.Index] = _as_one(chain, longest)
            others |= {part.Index: longest.Index for part in chain if part is not longest}
    for number, column in enumerate(["identity", "coverage", "sequence", "rest"] * bool(joined)):
        parts.loc[[*joined], column] = [values[number] for values in joined.values()]
    for column in ("identity", "coverage"):
        parts.loc[[*others], column] = parts.loc[[*others.values()], column].to_numpy()
    parts = parts[parts["coverage"] >= min_coverage]
    return parts[~parts.index.isin(others)], parts


def _listed(names: Any) -> str:
    return ",".join(dict.fromkeys(names))


def _chains(parts: Any) -> list[list[Any]]:
    """Each part goes on the chain that ends nearest to its start, if it lengthens any."""
    chains: list[list[Any]] = []
    for part in parts:
        before = [
            one
            for one in chains
            if one[-1].query_start < part.query_start and one[-1].query_end < part.query_end
        ]
        if before:
            min(before, key=lambda one: abs(one[-1].query_end - part.query_start)).append(part)
        else:
            chains.append([part])
    return chains


def _as_one(chain: list[Any], longest: Any) -> tuple[float, float, str, str | None]:
    """Their identity, coverage and sequence together, and the places of all but the longest."""
    sequence = ""
    twice = 0
    reached = chain[0].query_start
    for part in chain:
        overlap = max(reached - part.query_start, 0)
        sequence += "N" * (part.query_start - reached) + part.sequence[overlap:]
        twice += overlap
        reached = part.query_end
    equal, columns, covered = (
        sum(getattr(part, field) for part in chain) - twice
        for field in ("equal", "columns", "covered")
    )
    rest = [
        f"{one.contig}:{one.start}-{one.end}({one.strand})" for one in chain if one is not longest
    ]
    return equal / columns, covered / longest.coverable, sequence, ";".join(rest) or None
