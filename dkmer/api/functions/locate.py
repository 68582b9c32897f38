"""Find genes, or other short sequences, in genomes."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Literal, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import inputs_of
from dkmer.checks import check_ani, check_fraction
from dkmer.formats.output import check_has_columns, check_not_read
from dkmer.genes.copies import CopyFilter
from dkmer.genes.locating import format_of, locate_queries, query_files
from dkmer.genes.schemes import LEAST_COVERAGE, Scheme
from dkmer.options import Destination, InputsLike, Path, ReadOptions, TableOptions, without

if TYPE_CHECKING:
    import pandas

    from dkmer.api.collection import Collection


class _Options(ReadOptions, TableOptions, total=False):
    best: Annotated[
        bool | None,
        "Where several queries hit one place, as the alleles of a gene do, keep the best, which is "
        "the default, or all.",
        "--all",
    ]


@job
def locate(
    store: "InputsLike | Collection | Iterable[Path | Collection] | None",
    queries: InputsLike,
    output: Destination | None = None,
    *,
    min_identity: float = 0.8,
    min_coverage: float = 0.8,
    format: Literal["table", "matrix", "bed", "fasta"] | None = None,
    force: bool = False,
    **options: Unpack[_Options],
) -> "pandas.DataFrame":
    """Find each copy of each query in each genome, from 100 bases and 80% identity up.

    A copy that the end of a contig cuts is one row, if its parts together cover enough. Given the
    folder of a PubMLST scheme, it finds each genome's sequence type instead.

    Args:
        store: The genomes: sequence files, folders, a sample sheet, or collections.
        queries: Sequence files, of which each record is a query. Or a mapping from each query's
            name to its sequence.
        min_identity: The least share of equal bases in a copy's alignment.
        min_coverage: The least share of the query that a copy must cover.
        format: How the copies are written: table; matrix, of each sample's best identity to each
            query; bed; or fasta, with their sequences. The default is table, unless the output's
            name says bed or fasta.

    Returns:
        A frame with each copy's `query`, the `name` of its sample, its `contig`, its `start` and
        `end`, from 1 and both included, its `strand`, `identity`, `coverage` and `gene`, and the
        places of the `rest` of a cut copy. With the format fasta, it also has the `sequence`. For
        a scheme, it has each sample's `name`, its `st`, and its allele of each locus.

    Raises:
        InputError: An input is missing, damaged or not DNA, or no query has a base.
        OptionError: An option is out of range, or does not go with another.
        StoreError: A store's files have changed or gone, or the output cannot be written.
    """
    chosen = format or format_of(output)
    check_has_columns(chosen, options.get("columns"))
    best = options.pop("best", True)
    scheme = Scheme.among(queries) if best and chosen == "table" else None
    with warnings.catch_warnings():
        if scheme:
            warnings.filterwarnings("ignore", ".*passed over .* of other kinds")
        files = query_files(queries, options.get("whole_title", False))
    coverage = check_fraction("min-coverage", min_coverage)
    wanted = CopyFilter(
        check_ani("min-identity", min_identity),
        min(coverage, LEAST_COVERAGE) if scheme else coverage,
        bool(best),
        sequences=chosen == "fasta",
    )
    check_not_read(output, [source.file.location for source in files.sources])
    of_genomes = options if options.get("per_record") else without(options, ["whole_title"])
    genomes = inputs_of(store, of_genomes, output).as_genomes()
    return locate_queries(
        genomes, files, scheme, wanted, output, chosen, force, options.get("columns"), options
    )
