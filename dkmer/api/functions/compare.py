"""Compare whatever is given: collections, files, count tables or count maps."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Unpack

from dkmer.api.comparison import Comparison
from dkmer.api.docstrings import documented
from dkmer.api.result import Counts, Result, store_of
from dkmer.comparison.count_scheme import CountScheme
from dkmer.comparison.request import Request, compare_inputs
from dkmer.engine.options import RunOptions
from dkmer.errors import OptionError
from dkmer.formats.output import Destination, check_not_read
from dkmer.inputs.samples import InputsLike, Path
from dkmer.messages import plural, summarise
from dkmer.options import CohortOptions, InputOptions, SketchOptions, Table
from dkmer.sketches.mixed_inputs import Inputs

if TYPE_CHECKING:
    from dkmer.api.count_table import CountTable


@documented
def compare(
    inputs: InputsLike | Result | Iterable[Path | Result] | Mapping[str, Counts] | None = None,
    output: Destination | None = None,
    *,
    format: str = "pairs",
    metric: str | None = None,
    threshold: float | None = None,
    top: int | None = None,
    align: bool = False,
    sensitive: bool = False,
    screen: float | None = None,
    min_aligned: float | None = None,
    both_aligned: bool = False,
    core: float | None = None,
    mask_recombination: bool = False,
    kmers: "Path | CountTable | None" = None,
    method: str | None = None,
    k: int | None = None,
    m: int | None = None,
    scaled: int | None = None,
    abundance: bool = False,
    decycling: bool = False,
    z: int | None = None,
    keys: str | None = None,
    max_diff: int | None = None,
    mutation_rate: float | None = None,
    checksum_bits: int | None = None,
    min_count: int | None = None,
    from_file: Table | None = None,
    samples: Table | None = None,
    per_record: bool = False,
    whole_title: bool = False,
    paired: bool = False,
    skip_bad: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Comparison:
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
    names: list[str] = []
    if isinstance(inputs, Mapping) and any(isinstance(one, Counts) for one in inputs.values()):
        names = [str(name) for name in inputs]
        given = Inputs.find(list(inputs.values()), InputOptions.among(locals()), store_of)
    else:
        given = Inputs.find(inputs, InputOptions.among(locals()), store_of)
    request = Request.among(locals(), given.is_of_cohort)
    options = request.with_needs(SketchOptions.among(locals()))
    sites = CohortOptions.among(locals())
    check_not_read(output, given.paths)
    if request.of_cohort or sites.given:
        from dkmer.cohorts.comparing import with_cohort_compared

        given = with_cohort_compared(given, sites, options, run)
    kinds = [store.kind.name for store in given.stores]
    if "table" in kinds or "map" in kinds:
        from dkmer.comparison.count_sources import compare_counts
        from dkmer.counts.table import TABLE

        table = None if kmers is None else store_of(kmers, TABLE)
        answer = compare_counts(given, names, table, options, request, run)
    elif kmers is not None:
        raise OptionError("kmers is for comparing count maps")
    elif kinds == ["comparison"] and given.are_all_stores:
        (store,) = given.stores
        store.content.scheme.check_matches(options, store.label)
        request = request.with_metric_of(store)
        answer = request.answer_from(store, run)
    else:
        answer = compare_inputs(given, options, request, run)
    result = Comparison(answer.store, run)
    is_one_file = len(result) == 1 and result.method != CountScheme.method
    hint = "; to compare the records of one file, use --per-record" if is_one_file else ""
    summarise(f"compared {plural(len(result), 'sample')} {request.describe(answer)}{hint}")
    return result
