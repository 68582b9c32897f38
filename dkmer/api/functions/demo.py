"""A few simulated genomes to try dkmer on."""

import os
import pathlib
import tempfile
from typing import TYPE_CHECKING, Unpack

from dkmer.api.functions.sketch import sketch
from dkmer.api.jobs import job
from dkmer.api.stores import store_of
from dkmer.errors import OptionError, StoreError
from dkmer.options import Path, RunOptions
from dkmer.simulation import GENOMES, example_files, genome_files, simulate_genomes, write_files

if TYPE_CHECKING:
    from dkmer.api.comparison import Comparison


@job
def demo(
    folder: Path | None = None,
    *,
    examples: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> "Comparison":
    """Simulate six genomes of two species, sketch them and compare them.

    The number in a genome's name is its identity to the first of its species, in percent.

    Args:
        folder: Leave the genomes and their store, genomes.zarr, in this folder.
        examples: Also write what the manual's pages work on: MAGs, an outbreak, reads, a sample
            sheet and lineages. They take 24 MB.
        force: Replace files of those names that an earlier demo did not write.

    Returns:
        The comparison of the six genomes.

    Raises:
        OptionError: Examples are asked for without a folder.
        StoreError: The folder has other files of those names, or cannot be written.

    Example:
        >>> round(float(dkmer.demo().matrix("ani").loc["alpha", "alpha_99"]), 2)
        0.99
    """
    if folder is None and examples:
        raise OptionError("--examples needs a folder to write them in")
    genomes = simulate_genomes()
    if folder is None:
        with tempfile.TemporaryDirectory() as temporary:
            paths = write_files(genome_files(genomes), pathlib.Path(temporary), force)
            return sketch(paths, **run).compare(**run)
    paths = write_files(genome_files(genomes), pathlib.Path(folder), force)
    if examples:
        write_files(example_files(genomes), pathlib.Path(folder), force)
    store = os.path.join(folder, "genomes.zarr")
    return sketch(paths, store, force=force or _is_from_a_demo(store), **run).compare(**run)


def _is_from_a_demo(store: str) -> bool:
    try:
        return bool(store_of(store, "collection").content.samples.names == list(GENOMES))
    except StoreError:
        return False
