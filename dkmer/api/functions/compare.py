"""Compare whatever is given: collections, files, count tables or count maps."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import inputs_of, ready_comparison, result_of, store_of
from dkmer.errors import OptionError
from dkmer.messages import plural, summarise
from dkmer.options import (
    CohortOptions,
    Destination,
    InputOptions,
    InputsLike,
    MethodOptions,
    Path,
    ReportOptions,
)

if TYPE_CHECKING:
    from dkmer.api.comparison import Comparison
    from dkmer.api.result import Result


class _Options(ReportOptions, CohortOptions, MethodOptions, InputOptions):
    pass


@job
def compare(
    inputs: "InputsLike | Result | Iterable[Path | Result] | Mapping[str, Result] | None" = None,
    output: Destination | None = None,
    *,
    kmers: "Path | Result | None" = None,
    force: bool = False,
    **options: Unpack[_Options],
) -> "Comparison":
    """Compare all against all: the samples of collections, signatures and sequence files.

    Files are sketched as `sketch` would sketch them, or as the collections were. Collections of
    different `scaled` are compared at the coarsest. A stored comparison, given alone, is read
    and not computed. Count tables, and count maps made with `presence`, are a sample each.
    A cohort, given alone, is compared by its SNPs.

    Args:
        inputs: Sequence files, folders, URLs, signatures, stores and results, one or many. Or a
            mapping from each sample's name to its sequences, its files, or its table or map.
        output: Also write the result here, as `Comparison.write` does.
        kmers: For count maps, a count table of the k-mers of all the samples together.

    Returns:
        The comparison. It keeps the run options for its own work.

    Raises:
        InputError: An input is missing, damaged or not DNA.
        OptionError: An option is out of range, or does not go with another.
        StoreError: The stores were not sketched alike, or the output cannot be written.

    Example:
        >>> samples = {"a": "GATTACAGGT", "b": "GATTACACCA", "c": "CCCCCGGGGG"}
        >>> dkmer.compare(samples, "pairs.csv", k=5, scaled=1).pairs()["jaccard"].round(2).tolist()
        [0.33]
    """
    from dkmer.comparison.request import Request, compare_inputs

    names: list[str] = []
    if isinstance(inputs, Mapping) and any(hasattr(one, "_store") for one in inputs.values()):
        names = [str(name) for name in inputs]
        given = inputs_of(list(inputs.values()), options, output)
    else:
        given = inputs_of(inputs, options, output)
    request = Request(output, force, options)
    are_counts = any(store.kind.name in ("table", "map") for store in given.stores)
    if kmers is not None and not are_counts:
        raise OptionError("kmers is for comparing count maps")
    if store := ready_comparison(given, options):
        answer = request.answer_from(store)
    elif are_counts:
        from dkmer.comparison.count_sources import compare_counts

        table = None if kmers is None else store_of(kmers, "table")
        answer = compare_counts(given, names, table, request)
    elif names:
        raise OptionError("a mapping names sequences, files, count tables or count maps")
    else:
        answer = compare_inputs(given.as_several(), request)
    result: Comparison = result_of(answer.store, options)
    summarise(f"compared {plural(len(result), 'sample')} {request.describe(answer)}")
    return result
