"""Dereplicate whatever is given: collections, files or a comparison."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Unpack

from dkmer.api.docstrings import documented
from dkmer.api.result import Result, store_of
from dkmer.clusters.request import ClusterRequest
from dkmer.cohorts.comparing import with_cohort_compared
from dkmer.comparison.stored_comparison import COMPARISON
from dkmer.engine.options import RunOptions
from dkmer.formats.output import Destination
from dkmer.inputs.samples import InputsLike, Path
from dkmer.options import (
    DEFAULT_CLUSTER_METRIC,
    CohortOptions,
    InputOptions,
    SketchOptions,
    Table,
)
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.sketches.registry import COLLECTION

if TYPE_CHECKING:
    import pandas


@documented
def cluster(
    inputs: InputsLike | Result | Iterable[Path | Result] | None = None,
    output: Destination | None = None,
    *,
    threshold: float | Iterable[float],
    metric: str = DEFAULT_CLUSTER_METRIC,
    align: bool = False,
    sensitive: bool = False,
    screen: float | None = None,
    min_aligned: float | None = None,
    both_aligned: bool = False,
    linkage: str | None = None,
    previous: Table | None = None,
    quality: Table | None = None,
    min_completeness: float | None = None,
    max_contamination: float | None = None,
    representatives: Destination | None = None,
    core: float | None = None,
    mask_recombination: bool = False,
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
) -> "pandas.DataFrame":
    """Put samples in clusters, each with a representative.

    By default this dereplicates. The samples are taken in turn, the largest first or by `quality`.
    One that is close to no representative becomes one, and each other goes with the closest. With
    another `linkage`, the representative is a cluster's first sample in that order.

    Args:
        inputs: Sequence files, folders, URLs, signatures and collections, one or many; a mapping
            from names to sequences or files; or one comparison or cohort.
        threshold: How close samples must be. Several thresholds give nested clusters.
        metric: What `threshold` goes by; any metric of `compare`. With `align`, ani stands for
            aligned-ani, and for a cohort it stands for snps.

    Returns:
        A frame of each sample's `name`, `cluster` and `representative`; with `align`, also its
        `aligned_ani` and `aligned_fraction`. Other options add the columns that the manual lists.

    Raises:
        InputError: An input is missing or damaged, the quality report lacks a genome, or the
            previous table was made in another way.
        OptionError: An option is out of range, or does not go with another.
        StoreError: A store lacks what the options need, or an output cannot be written.

    Example:
        >>> samples = {"a": "GATTACAGGT", "b": "GATTACAGG", "c": "CCCCCGGGGG"}
        >>> dkmer.cluster(samples, threshold=0.95, k=5, scaled=1)["representative"].tolist()
        ['a', 'a', 'c']
    """
    options = SketchOptions.among(locals())
    given = Inputs.find(inputs, InputOptions.among(locals()), store_of)
    request = ClusterRequest.among(locals(), given.is_of_cohort)
    given = with_cohort_compared(given, CohortOptions.among(locals()), options, run)
    if given.are_all_stores and len(given.stores) == 1:
        store = given.stores[0].require(COLLECTION, COMPARISON)
        if store.kind == COMPARISON:
            store.content.scheme.check_matches(options, store.label)
            return request.cluster_comparison(store, run)
    return request.cluster_inputs(given, options, run)
