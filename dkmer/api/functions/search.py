"""The questions that are put to a collection about other samples: search, gather and profile."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import genomes_of, inputs_of, result_of
from dkmer.options import (
    Destination,
    FileOptions,
    InputOptions,
    InputsLike,
    KmerOptions,
    Path,
    ReportOptions,
    RunOptions,
    Table,
    TableOptions,
    only,
    without,
)

if TYPE_CHECKING:
    import pandas

    from dkmer.api.collection import Collection
    from dkmer.api.comparison import Comparison


class _SearchOptions(ReportOptions, KmerOptions, InputOptions):
    pass


class _GatherOptions(KmerOptions, InputOptions, TableOptions, RunOptions):
    pass


class _ProfileOptions(FileOptions, TableOptions, RunOptions):
    pass


@job
def search(
    store: "InputsLike | Collection | Iterable[Path | Collection]",
    queries: "InputsLike | Collection | Iterable[Path | Collection] | None" = None,
    output: Destination | None = None,
    *,
    taxonomy: Table | Iterable[Table] | None = None,
    force: bool = False,
    **options: Unpack[_SearchOptions],
) -> "Comparison":
    """Compare queries with a collection's samples. Only the queries' buckets are read.

    Args:
        store: The genomes: a collection, a folder, sequence files or a sample sheet.
        queries: Sequence files, which are sketched as the collection was; sourmash signatures; or
            collections. A mapping names sequences, as for `dkmer.sketch`.
        output: Also write the result here, as `Comparison.write` does.
        taxonomy: Lineages, as for `profile`. The pairs get the column `lineage`.

    Returns:
        A comparison with a row for each query. Its pairs are each query's closest first.

    Raises:
        InputError: A query or a file of lineages is missing or damaged, or a query is not DNA.
        OptionError: An option is out of range, or does not go with another.
        StoreError: The queries were sketched otherwise, or the output cannot be written.
    """
    from dkmer.comparison.request import Request
    from dkmer.comparison.searching import search_collection

    genomes = genomes_of(store, options, output)
    request = Request(output, force, options)
    inputs = inputs_of(queries, options, output)
    return result_of(search_collection(genomes, inputs, taxonomy, request).store, options)


@job
def gather(
    store: "InputsLike | Collection | Iterable[Path | Collection]",
    queries: "InputsLike | Collection | Iterable[Path | Collection] | None" = None,
    output: Destination | None = None,
    *,
    threshold_bp: int | None = None,
    format: Literal["table", "sourmash"] | None = None,
    force: bool = False,
    **options: Unpack[_GatherOptions],
) -> "pandas.DataFrame":
    """Say which of a collection's samples each query, a metagenome, is made of.

    The sample that shares most with the query is taken, its k-mers are removed from the query,
    and so on. Ties go to the smaller sample, then by name.

    Args:
        store: The genomes: a collection, a folder, sequence files or a sample sheet.
        queries: Sequence files, which are sketched as the collection was; sourmash signatures; or
            collections. A mapping names sequences, as for `dkmer.sketch`.
        threshold_bp: Stop when no sample shares this many more bases with the query. The default
            is 50,000, or half of the smallest sample if that is less.
        format: table, the default; or sourmash for all the columns of its `gather`, with commas.

    Returns:
        A frame with a row for each match, by rank. The columns have sourmash's names.

    Raises:
        InputError: A query is missing, damaged or not DNA.
        StoreError: The collection holds IBLTs, the queries were sketched otherwise, or the
            output cannot be written.
    """
    from dkmer.profiles.questions import gather_inputs

    format = format or "table"
    inputs = inputs_of(queries, options, output)
    genomes = _collection_of(store, format, output, force, options)
    return gather_inputs(genomes, inputs, threshold_bp, format, output, force, options)


@job
def profile(
    store: "InputsLike | Collection | Iterable[Path | Collection]",
    queries: "InputsLike | Collection | Iterable[Path | Collection] | None" = None,
    output: Destination | None = None,
    *,
    min_ani: float = 0.95,
    taxonomy: Table | Iterable[Table] | None = None,
    format: Literal["table", "kreport", "cami", "sylph"] | None = None,
    error_rate: float | None = None,
    per_record: bool = False,
    force: bool = False,
    **options: Unpack[_ProfileOptions],
) -> "pandas.DataFrame":
    """Say which of a collection's genomes each read set holds, how close and how abundant.

    ANI is corrected for low coverage, by the model of sylph (Shaw and Yu, 2024). Of several
    strains of one species, only the closest is listed.

    Args:
        store: The genomes: a collection, a folder, sequence files or a sample sheet.
        queries: Files of reads, or a mapping from each read set's name to its reads or files.
            Sketches with abundances serve too, but their duplicate reads count.
        output: Where to write the text. For the kreports of several read sets it is a folder.
        min_ani: List the genomes that may be at least this close to an organism in the reads.
        taxonomy: One or more files of lineages, as sourmash or GTDB has them, or with two
            columns of a name and a species. Or "metadata", or the heading of a column, for
            lineages from the genomes' sample sheet.
        format: How the output is written. The default is table.
        error_rate: The share of wrong bases in the reads. By default it is measured, or else
            taken from their qualities.
        per_record: If the genomes are one file, make a genome of each record.

    Returns:
        A frame of `query_name`, `name`, `ani`, `naive_ani`, `coverage`, `taxonomic_abundance`
        and `sequence_abundance`, and with a taxonomy `lineage`. What could not be estimated is
        NaN. Its ``attrs["unexplained"]`` has each read set's share of unexplained reads.

    Raises:
        InputError: A read set or a file of lineages is missing or damaged.
        OptionError: An option is out of range, or the format needs a taxonomy.
        StoreError: The collection holds IBLTs, sketched queries lack abundances, or the output
            cannot be written.
    """
    from dkmer.profiles.questions import profile_inputs
    from dkmer.profiles.reports import ProfileReport

    format = format or "table"
    inputs = inputs_of(queries, options, output)
    of_genomes = {**options, "per_record": True} if per_record else options
    genomes = _collection_of(store, format, output, force, of_genomes)
    report = ProfileReport(
        genomes.content.samples, taxonomy, format, output, force, options.get("columns")
    )
    return profile_inputs(genomes, inputs, min_ani, error_rate, report, options)


def _collection_of(
    given: Any, format: str, output: Destination | None, force: bool, options: Any
) -> Any:
    """The store of some genomes. An output that cannot be had is refused before they are read."""
    from dkmer.formats.output import check_has_columns, check_output

    check_has_columns(format, options.get("columns"))
    if format != "kreport":
        check_output(output, force)
    sketching: Any = without(only(KmerOptions, options), ["min_count"])
    return genomes_of(given, options, output).as_collection(sketching, options)
