"""A few simulated genomes to try dkmer on."""

import os
import pathlib
import tempfile
from typing import Unpack

import numpy as np

from dkmer.api.comparison import Comparison
from dkmer.api.docstrings import documented
from dkmer.api.result import store_of
from dkmer.api.sketching import sketch
from dkmer.api.stores import COLLECTION
from dkmer.engine.options import RunOptions
from dkmer.errors import StoreError
from dkmer.kernels.jit import Array
from dkmer.messages import reason
from dkmer.sequences.samples import Path

_LENGTH = 1_000_000
_LINE = 80
# Each genome's parent, and the share of the parent's bases that are changed in it.
_FAMILY = {
    "alpha": (None, 0.0),
    "alpha_99.9": ("alpha", 0.001),
    "alpha_99": ("alpha", 0.01),
    "alpha_95": ("alpha", 0.05),
    "beta": (None, 0.0),
    "beta_98": ("beta", 0.02),
}


@documented
def demo(
    folder: Path | None = None, *, force: bool = False, **run: Unpack[RunOptions]
) -> Comparison:
    """Simulate six genomes of two species, sketch them and compare them.

    A genome's name says how many percent of its bases are those of its species' first genome.

    Args:
        folder: Leave the genomes and their store, genomes.zarr, in this folder.
        force: Replace files of those names that an earlier demo did not write.

    Returns:
        The comparison of the six genomes.

    Raises:
        StoreError: The folder has other files of those names, or cannot be written.

    Example:
        >>> round(float(dkmer.demo().matrix("ani").loc["alpha", "alpha_99"]), 2)
        0.99
    """
    if folder is None:
        with tempfile.TemporaryDirectory() as temporary:
            return sketch(_write_genomes(pathlib.Path(temporary), force), **run).compare(**run)
    paths = _write_genomes(pathlib.Path(folder), force)
    store = os.path.join(folder, "genomes.zarr")
    return sketch(paths, store, force=force or _is_from_a_demo(store), **run).compare(**run)


def _is_from_a_demo(store: str) -> bool:
    try:
        return bool(store_of(store, COLLECTION).content.samples.names == list(_FAMILY))
    except StoreError:
        return False


def _write_genomes(folder: pathlib.Path, force: bool) -> list[pathlib.Path]:
    random = np.random.default_rng(0)
    genomes: dict[str, Array] = {}
    for name, (parent, rate) in _FAMILY.items():
        if parent is None:
            genomes[name] = random.integers(0, 4, _LENGTH, np.uint8)
            continue
        genomes[name] = genomes[parent].copy()
        sites = random.choice(_LENGTH, round(rate * _LENGTH), replace=False)
        genomes[name][sites] ^= random.integers(1, 4, len(sites), np.uint8)
    paths = [folder / f"{name}.fa" for name in genomes]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, (name, codes) in zip(paths, genomes.items(), strict=True):
            lines = np.full((_LENGTH // _LINE, _LINE + 1), ord("\n"), np.uint8)
            lines[:, :-1] = np.frombuffer(b"ACGT", np.uint8)[codes].reshape(-1, _LINE)
            text = f">{name}\n".encode() + lines.tobytes()
            if not force and path.exists() and path.read_bytes() != text:
                raise StoreError(f"{path} already exists; use --force to replace it")
            path.write_bytes(text)
    except OSError as error:
        raise StoreError(f"cannot write in {folder}: {reason(error)}") from error
    return paths
