"""Compare genome collections by their k-mers, on a laptop or a Dask cluster.

Start with `sketch`, `compare` or `count`; `demo` makes a few genomes to try them on.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dkmer.errors import (
    DkmerError,
    DkmerWarning,
    InputError,
    OptionError,
    StoreError,
    TooDifferentError,
    TransportError,
)

if TYPE_CHECKING:
    from dkmer.api.cohort import Cohort
    from dkmer.api.collection import Collection
    from dkmer.api.comparison import Comparison
    from dkmer.api.count_map import CountMap
    from dkmer.api.count_table import CountTable
    from dkmer.api.functions.cluster import cluster
    from dkmer.api.functions.compare import compare
    from dkmer.api.functions.count import classify, count
    from dkmer.api.functions.demo import demo
    from dkmer.api.functions.import_ import import_
    from dkmer.api.functions.locate import locate
    from dkmer.api.functions.matrix import matrix
    from dkmer.api.functions.merge import merge
    from dkmer.api.functions.open import open
    from dkmer.api.functions.plot import plot
    from dkmer.api.functions.reduce import decode, encode, hash_kmers, reduce, scan
    from dkmer.api.functions.search import gather, profile, search
    from dkmer.api.functions.set_operations import intersect, subtract
    from dkmer.api.functions.sketch import sketch
    from dkmer.api.functions.snps import snps
    from dkmer.api.functions.tree import tree
    from dkmer.api.functions.verify import verify
    from dkmer.countmaps.structures.bloom import BloomFilter
    from dkmer.countmaps.structures.countbf import CountBF
    from dkmer.countmaps.structures.csf import BCSF, CSF
    from dkmer.countmaps.structures.minima import CountMin, MaxMin
    from dkmer.countmaps.structures.setmin import SetMin
    from dkmer.profiles.reports import taxon_table
    from dkmer.sketches.iblt.table import IBLT

__version__ = "0.4.0"
__all__ = [
    "BCSF", "CSF", "IBLT", "BloomFilter", "Cohort", "Collection", "Comparison", "CountBF",
    "CountMap", "CountMin", "CountTable", "DkmerError", "DkmerWarning", "InputError", "MaxMin",
    "OptionError", "SetMin", "StoreError", "TooDifferentError", "TransportError", "classify",
    "cluster", "compare", "count", "decode", "demo", "encode", "gather", "hash_kmers", "import_",
    "intersect", "locate", "matrix", "merge", "open", "plot", "profile", "reduce", "scan", "search",
    "sketch", "snps", "subtract", "taxon_table", "tree", "verify",
]  # fmt: skip

# Imported on first use, so that `dkmer --help` loads neither NumPy nor Numba. A function that is
# not listed here is in the module of its own name in api/functions.
_HOMES = {
    "api.cohort": ["Cohort"],
    "api.collection": ["Collection"],
    "api.comparison": ["Comparison"],
    "api.count_map": ["CountMap"],
    "api.count_table": ["CountTable"],
    "api.functions.count": ["classify", "count"],
    "api.functions.reduce": ["decode", "encode", "hash_kmers", "reduce", "scan"],
    "api.functions.search": ["gather", "profile", "search"],
    "api.functions.set_operations": ["intersect", "subtract"],
    "profiles.reports": ["taxon_table"],
    "sketches.iblt.table": ["IBLT"],
    "countmaps.structures.bloom": ["BloomFilter"],
    "countmaps.structures.countbf": ["CountBF"],
    "countmaps.structures.csf": ["BCSF", "CSF"],
    "countmaps.structures.minima": ["CountMin", "MaxMin"],
    "countmaps.structures.setmin": ["SetMin"],
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dkmer' has no attribute {name!r}")
    homes = (module for module, names in _HOMES.items() if name in names)
    home = next(homes, f"api.functions.{name}")
    return getattr(importlib.import_module(f"dkmer.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
