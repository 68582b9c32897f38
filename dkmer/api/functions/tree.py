"""The tree of whatever can be compared."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import inputs_of, ready_comparison
from dkmer.options import (
    AlignOptions,
    CohortOptions,
    Destination,
    InputOptions,
    InputsLike,
    MethodOptions,
    MetricOption,
    Path,
    RunOptions,
)

if TYPE_CHECKING:
    from dkmer.api.result import Result


class _Options(MetricOption, AlignOptions, CohortOptions, MethodOptions, InputOptions, RunOptions):
    pass


@job
def tree(
    inputs: "InputsLike | Result | Iterable[Path | Result] | None" = None,
    output: Destination | None = None,
    *,
    bare_names: bool = False,
    force: bool = False,
    **options: Unpack[_Options],
) -> str:
    """Build the unrooted neighbour-joining tree. A similarity is subtracted from 1.

    Args:
        inputs: Sequence files, folders, signatures and collections; or one comparison or cohort.
        bare_names: Write the names without quotes, with _ for any character that would need them.
            A cohort's tree always has such names, as its alignment does.

    Returns:
        The tree as Newick text.

    Raises:
        InputError: An input is missing, damaged or not DNA.
        OptionError: The metric is not symmetric, or there are too many samples for the memory.
        StoreError: A store lacks some pairs or what the metric needs, or the output cannot be
            written.
    """
    from dkmer.formats.output import check_output
    from dkmer.trees.building import comparison_for_tree, write_tree

    given = inputs_of(inputs, options, output)
    check_output(output, force)
    store = ready_comparison(given, options) or comparison_for_tree(given.as_several(), options)
    return write_tree(store, options.get("metric"), bare_names, output, force, options)
