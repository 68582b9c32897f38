"""The job that finds queries in genomes, and the forms in which its table is written."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmer.alignment.listing import warn_of_unnamed_contigs
from dkmer.alignment.seeds import seeded_bytes
from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.errors import InputError, OptionError, warn
from dkmer.formats.output import check_output, path_of, write_records, write_whole
from dkmer.genes.copies import CopyFilter, Found, Queries, find_copies
from dkmer.genes.joining import COLUMNS, join_copies
from dkmer.genes.names import gene_of
from dkmer.genes.scanning import index_bytes
from dkmer.genes.schemes import Scheme
from dkmer.genomes.building import read_genomes
from dkmer.inputs.finding import find_samples
from dkmer.inputs.names import is_named_as_fasta, safe_text
from dkmer.inputs.samples import SampleFiles
from dkmer.limits import MATRIX_CELLS, QUERY_LETTERS
from dkmer.messages import abbreviate, plural, summarise
from dkmer.options import Destination, InputOptions, RunOptions
from dkmer.sketches.mixed_inputs import Inputs

if TYPE_CHECKING:
    import pandas

_SHORTEST_QUERY = 100
_GENOME_SIZED = 100_000  # A query of this many bases is more likely a genome's contig than a gene.
_ORDER = "the genomes come first, as one folder, store or file, and all that follows is queries"
_LARGEST_TASK = 1 << 25  # bytes of genomes; a task gains nothing from having more
_SMALLEST_TASK = 1 << 21


def query_files(queries: Any, whole_title: bool) -> SampleFiles:
    """Each record of a file is a query. A mapping names its own."""
    if not queries:
        raise OptionError("no query: give the FASTA files of the sequences to find")
    if isinstance(queries, Mapping):
        return find_samples(queries, {})
    return find_samples(queries, InputOptions(per_record=True, whole_title=whole_title))


def format_of(output: Destination | None) -> str:
    """The format that an output's name asks for."""
    name = (output is not None and path_of(output)) or ""
    if name.lower().removesuffix(".gz").endswith(".bed"):
        return "bed"
    return "fasta" if is_named_as_fasta(name) else "table"


def locate_queries(
    inputs: Inputs,
    files: SampleFiles,
    scheme: Scheme | None,
    wanted: CopyFilter,
    output: Destination | None,
    format: str,
    force: bool,
    columns: Any,
    run: RunOptions,
) -> "pandas.DataFrame":
    import pandas

    check_output(output, force)
    with running(run) as runner:
        queries, query_names, titles = _read_queries(files, runner)
        typer = scheme and scheme.typer(query_names)
        genomes, samples = inputs.genomes(runner)
        names = samples.names
        ids = np.arange(len(names))
        if empty := [names[one] for one in ids[genomes.bases == 0]]:
            warn(f"{plural(len(empty), 'genome')} without an A, C, G or T: {abbreviate(empty)}")
        if files.per_record:  # A mapping of queries is not given in place of genomes by mistake.
            _warn_of_genomes_among(queries, query_names, int(genomes.bases.max()))
        warn_of_unnamed_contigs(genomes, ids[genomes.bases > 0], names)
        sizes = seeded_bytes(genomes)
        runner.make_room(int(sizes.max()))
        most = min(runner.task_memory // 2, _LARGEST_TASK)
        ranges = split_by_cost(sizes, most, runner.workers, _SMALLEST_TASK)
        task = partial(find_copies, genomes, queries, wanted)
        parts = runner.map("Locating", task, [ids[start:stop] for start, stop in ranges])
    found = Found(*map(np.concatenate, zip(*parts, strict=True)))
    hit, places = np.unique(found.query, return_inverse=True)
    labels = {
        "query": pandas.Index(query_names)[found.query],
        "gene": pandas.Index([gene_of(query_names[one], titles[one]) for one in hit], dtype=str)[
            places
        ],
        "name": pandas.Index(names)[found.name],
    }
    genes, parts = join_copies(pandas.DataFrame(found._asdict() | labels), wanted.min_coverage)
    if typer:
        types = typer.table(genes, names)
        write_records(types, output, force, columns)
        known, new = types["st"].notna().sum(), (types["st"] == "new").sum()
        summarise(
            f"typed {known:,} of {plural(len(names), 'sample')}" + f", {new:,} as new" * bool(new)
        )
        return types
    table = genes[COLUMNS + ["sequence"] * wanted.sequences].reset_index(drop=True)
    if format == "matrix":
        write_records(_matrix(genes, names, query_names), output, force)
    elif format == "table":
        safe = {one: table[one].map(safe_text, na_action="ignore") for one in ("contig", "rest")}
        write_records(table.assign(**safe), output, force, columns)
    else:
        lines = _bed_lines(parts) if format == "bed" else _fasta_lines(table)
        write_whole("".join(lines).encode(), output, force)
    summarise(
        f"found {len(set().union(*genes['ties'])):,} of {len(set(query_names)):,} queries, in "
        f"{table['name'].nunique():,} of {plural(len(names), 'sample')}: "
        f"{plural(len(table), 'place')}"
    )
    return table


def _read_queries(
    files: SampleFiles, runner: Runner
) -> tuple[Queries, list[str], list[str | None]]:
    """The queries, and the name and the title of each of their records."""
    labels = abbreviate([source.label for source in files.sources])
    with runner.scratch() as scratch:
        read = read_genomes(files, scratch, runner, with_details=True)
        genomes = read.genomes
        samples = read.describe()
        names = samples.names
        if (read.are_reads & ~read.may_be_contigs).any():
            raise InputError(f"{labels}: queries must be FASTA, and not reads such as FASTQ")
        if not genomes.bases.any():
            raise InputError(
                f"{labels}: no record has an A, C, G or T, so there is nothing to find"
            )
        if genomes.bases.sum() > QUERY_LETTERS:
            raise InputError(
                f"{labels}: the queries can have {QUERY_LETTERS:,} bases in all; {_ORDER}"
            )
        records = genomes.read(np.arange(len(names)))
    needed = index_bytes(records.contig_lengths())
    if needed > runner.result_room:
        raise OptionError(
            f"{labels}: the index of the queries takes {needed / 1e6:,.0f} MB, and there is room "
            f"for {runner.result_room / 1e6:,.0f} MB; raise --memory, or give fewer at a time"
        )
    runner.reserve(needed)
    if empty := [names[one] for one in np.flatnonzero(genomes.bases == 0)]:
        warn(f"a query or file without an A, C, G or T cannot be found: {abbreviate(empty)}")
    is_short = (genomes.bases > 0) & (genomes.bases < _SHORTEST_QUERY)
    if short := [names[one] for one in np.flatnonzero(is_short)]:
        warn(
            f"a query with fewer than {_SHORTEST_QUERY} bases that are not N may be missed: "
            f"{abbreviate(short)}"
        )
    titles = samples.details().titles
    owners = records.genomes_of_contigs().tolist()
    return Queries(records), [names[one] for one in owners], [titles[one] for one in owners]


def _warn_of_genomes_among(queries: Queries, names: list[str], largest_genome: int) -> None:
    """Swapped arguments, and a shell's pattern for the genomes, both make queries of genomes."""
    is_long = queries.lengths >= min(_GENOME_SIZED, largest_genome // 2)
    if largest_genome and is_long.any():
        long = abbreviate([names[one] for one in np.flatnonzero(is_long)], 3)
        warn(f"a query is long enough to be a genome ({long}); {_ORDER}")


def _matrix(table: "pandas.DataFrame", names: list[str], queries: list[str]) -> "pandas.DataFrame":
    """A row for each sample, with the identity of its best copy of each query that was found."""
    copies = table.explode("ties", ignore_index=True)
    found = set(copies["ties"])
    if len(names) * len(found) > MATRIX_CELLS:
        raise OptionError(f"a matrix can have {MATRIX_CELLS:,} values; write --format table")
    merits = copies["identity"] * copies["coverage"]
    best = copies.loc[merits.groupby([copies["name"], copies["ties"]]).idxmax()]
    matrix = best.pivot(index="name", columns="ties", values="identity")
    matrix = matrix.reindex(
        index=names, columns=[one for one in dict.fromkeys(queries) if one in found]
    )
    return matrix.rename_axis("name").reset_index(allow_duplicates=True)


def _bed_lines(table: "pandas.DataFrame") -> Any:
    """BED's six columns, with the identity in thousandths as the score, and then the sample."""
    scores = (1000 * table["identity"]).round().astype(int)
    fields = (
        table["start"] - 1,
        table["end"],
        table["query"],
        scores,
        table["strand"],
        table["name"],
    )
    return table["contig"].astype(str).str.cat([one.astype(str) for one in fields], "\t") + "\n"


def _fasta_lines(table: "pandas.DataFrame") -> Any:
    text = table.astype(str)
    place = text["contig"] + ":" + text["start"] + "-" + text["end"] + "(" + text["strand"] + ")"
    # A title's first word is its name, so that of each copy is whole and is unlike any other.
    name = (text["name"] + "|" + text["query"] + "|" + place).str.replace(" ", "_")
    return ">" + name + "\n" + text["sequence"] + "\n"
