"""Dereplicate whatever is given: collections, files or a comparison."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import inputs_of, ready_comparison
from dkmer.options import (
    ClusterOptions,
    CohortOptions,
    Destination,
    InputOptions,
    InputsLike,
    MethodOptions,
    Path,
)

if TYPE_CHECKING:
    import pandas

    from dkmer.api.result import Result


class _Options(ClusterOptions, CohortOptions, MethodOptions, InputOptions):
    pass


@job
def cluster(
    inputs: "InputsLike | Result | Iterable[Path | Result] | None" = None,
    output: Destination | None = None,
    *,
    force: bool = False,
    **options: Unpack[_Options],
) -> "pandas.DataFrame":
    """Put samples in clusters, each with a representative.

    By default this dereplicates. Samples are taken in turn, the largest first or by `quality`.
    One that is close to no representative becomes one, and each other goes with the closest. With
    another `linkage`, the representative is a cluster's first sample in that order.

    Args:
        inputs: Sequence files, folders, URLs, signatures and collections, one or many; a mapping
            from names to sequences or files; or one comparison or cohort.

    Returns:
        A frame of each sample's `name`, `cluster` and `representative`; if they were aligned,
        also its `aligned_ani` and `aligned_fraction`. Other options add the columns that the manual
        lists.

    Raises:
        InputError: An input is missing or damaged, the quality report lacks a genome, or the
            previous table was made in another way.
        OptionError: An option is out of range, or does not go with another.
        StoreError: A store lacks what the options need, or an output cannot be written.

    Example:
        >>> samples = {"a": "GATTACAGGT", "b": "GATTACAGG", "c": "CCCCCGGGGG"}
        >>> dkmer.cluster(samples, align=False, k=5, scaled=1)["representative"].tolist()
        ['a', 'a', 'c']
    """
    from dkmer.clusters.request import cluster_comparison, cluster_inputs, with_previous

    given = inputs_of(inputs, options, output)
    asked = with_previous(options)
    if store := ready_comparison(given, options):
        return cluster_comparison(store, output, force, asked)
    return cluster_inputs(given.as_several(), output, force, asked)
