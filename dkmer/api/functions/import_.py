"""Make a store of other programs' files."""

import os
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import result_of
from dkmer.checks import check_int
from dkmer.counts.building import import_text, k_of_text
from dkmer.counts.parameters import Counting
from dkmer.counts.table import TABLE
from dkmer.engine.stores import make_store
from dkmer.errors import OptionError
from dkmer.formats.sourmash.reading import files_to_import, is_signatures
from dkmer.formats.sourmash.signature import SIGNATURE_NAME
from dkmer.inputs.samples import as_list
from dkmer.kernels.kmers import MOST_K
from dkmer.options import Path, RunOptions
from dkmer.sequences.sources import Source, changes_show
from dkmer.sketches.fracminhash.importing import import_signatures
from dkmer.sketches.registry import COLLECTION

if TYPE_CHECKING:
    pass


@job
def import_(
    files: Path | Iterable[Path],
    output: Path | None = None,
    *,
    k: int | None = None,
    forward: bool = False,
    min_count: int = 1,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Any:
    """Read sourmash's signatures, or the counts that KMC or Jellyfish dumped as text.

    Args:
        files: Signatures as .sig, .sig.gz or .zip files, or folders of them; or text files of
            k-mers with their counts.
        output: The store to write. Without one, the result stays in memory.
        k: Which of the signatures' sizes to take, if there are several. For text it is needed
            only with a pipe.
        forward: For text, keep a k-mer apart from its reverse complement.
        min_count: For text, leave out the k-mers whose counts add up to less than this.

    Returns:
        A Collection of signatures, or a CountTable of counts.

    Raises:
        InputError: A file is missing, damaged or of another kind.
        OptionError: An option is out of range, or is for the other kind of file.
        StoreError: The store exists or cannot be written.
    """
    paths = [path for given in as_list(files) for path in files_to_import(os.fspath(given))]
    sources = [Source.at(path) for path in paths]
    if not sources:
        raise OptionError("give the files to import")
    first = sources[0]
    # A pipe cannot be looked into beforehand, so there the name has to tell.
    are_signatures = is_signatures(first) if first.size else SIGNATURE_NAME.search(first.label)
    if are_signatures:
        if forward or min_count != 1:
            raise OptionError("forward and min-count are for counts, not for signatures")
        size = None if k is None else check_int("k", k, 1, MOST_K)
        work = partial(import_signatures, sources, size)
        target = COLLECTION.target(output, force)
        return result_of(make_store(COLLECTION, work, target, run, _key(sources, size)))
    counting = Counting(k_of_text(sources) if k is None else k, forward, min_count=min_count)
    target = TABLE.target(output, force)
    counting_job = partial(import_text, sources, counting)
    return result_of(make_store(TABLE, counting_job, target, run, _key(sources, counting)))


def _key(sources: list[Source], options: object) -> list[object] | None:
    return ["import", sources, options] if changes_show(sources) else None
