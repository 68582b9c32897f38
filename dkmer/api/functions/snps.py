"""Align isolates to one reference, into a new cohort or into one that there is."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Unpack

from dkmer.api.cohort import Cohort
from dkmer.api.docstrings import documented
from dkmer.api.result import store_of
from dkmer.cohorts.building import Wanted, append_to_cohort, build_cohort
from dkmer.cohorts.stored_cohort import COHORT
from dkmer.engine.options import RunOptions
from dkmer.errors import OptionError
from dkmer.inputs.samples import InputsLike, Path
from dkmer.options import IsolateOptions, Table
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.store.manifest import root_of

if TYPE_CHECKING:
    from dkmer.api.collection import Collection


@documented
def snps(
    inputs: "InputsLike | Collection | Iterable[Path | Collection] | None" = None,
    output: Path | None = None,
    *,
    reference: Path | None = None,
    mask: Table | None = None,
    from_file: Table | None = None,
    samples: Table | None = None,
    per_record: bool = False,
    whole_title: bool = False,
    paired: bool = False,
    skip_bad: bool = False,
    append: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Cohort:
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
    options = IsolateOptions.among(locals())
    target = COHORT.target(output, force)
    if append and (target is None or force):
        raise OptionError("append needs a store as the output, and does not go with force")
    wanted = Wanted.of(reference, mask)
    given = Inputs.find(inputs, options, store_of)
    if append and target and root_of(target.path):
        return Cohort(append_to_cohort(store_of(target.path, COHORT), given, wanted, target, run))
    return Cohort(build_cohort(given, wanted, target, run))
