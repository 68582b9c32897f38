"""Align isolates to one reference, into a new cohort or into one that there is."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import result_of, store_of
from dkmer.cohorts.building import CohortRequest, append_to_cohort, build_cohort
from dkmer.cohorts.stored_cohort import COHORT
from dkmer.errors import OptionError
from dkmer.options import InputOptions, InputsLike, Path, ReadOptions, Table, only
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.store.manifest import root_of

if TYPE_CHECKING:
    from dkmer.api.cohort import Cohort
    from dkmer.api.collection import Collection


@job
def snps(
    inputs: "InputsLike | Collection | Iterable[Path | Collection] | None" = None,
    output: Path | None = None,
    *,
    reference: Path | None = None,
    mask: Table | None = None,
    append: bool = False,
    force: bool = False,
    **options: Unpack[ReadOptions],
) -> "Cohort":
    """Align each isolate once to one reference, and keep its SNPs and its called sites.

    Args:
        inputs: Assemblies, reads, or collections that keep their sequences; or a mapping from each
            sample's name to its sequences or its files. Mates are paired by their names.
        output: The store to write. Without one, the cohort stays in memory.
        reference: A sequence file, or the name of a sample. By default it is a central, contiguous
            genome from among the samples.
        mask: A BED file of the reference's sites that are never called.
        append: Add to the cohort if there is one, with its reference and its mask. A sample that
            it has already changes nothing.

    Returns:
        The cohort. After an append it has the earlier samples too.

    Raises:
        InputError: An input is missing, damaged or not DNA; or the cohort has another sample
            under one of these names.
        OptionError: An option does not go with another.
        StoreError: The store exists, cannot be written, or has another reference or mask.
    """
    target = COHORT.target(output, force)
    if append and (target is None or force):
        raise OptionError("append needs a store as the output, and does not go with force")
    wanted = CohortRequest.of(reference, mask)
    given = Inputs.find(inputs, only(InputOptions, options), store_of)
    if append and target and root_of(target.path):
        return result_of(
            append_to_cohort(store_of(target.path, "cohort"), given, wanted, target, options)
        )
    return result_of(build_cohort(given, wanted, target, options))
