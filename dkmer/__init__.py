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
    from dkmer.api.clustering import cluster
    from dkmer.api.collection import Collection
    from dkmer.api.comparing import compare
    from dkmer.api.comparison import Comparison
    from dkmer.api.count_map import CountMap
    from dkmer.api.count_table import CountTable
    from dkmer.api.counting import classify, count
    from dkmer.api.demo import demo
    from dkmer.api.importing import import_
    from dkmer.api.matrices import matrix
    from dkmer.api.merging import merge
    from dkmer.api.opening import open
    from dkmer.api.plotting import plot
    from dkmer.api.profile_reports import taxon_table
    from dkmer.api.set_operations import intersect, subtract
    from dkmer.api.sketching import sketch
    from dkmer.api.verifying import verify
    from dkmer.countmaps.structures.bloom import BloomFilter
    from dkmer.countmaps.structures.countbf import CountBF
    from dkmer.countmaps.structures.csf import BCSF, CSF
    from dkmer.countmaps.structures.minima import CountMin, MaxMin
    from dkmer.countmaps.structures.setmin import SetMin
    from dkmer.sketches.iblt.table import IBLT

__version__ = "0.2.0"
__all__ = [
    "BCSF", "CSF", "IBLT", "BloomFilter", "Collection", "Comparison", "CountBF", "CountMap",
    "CountMin", "CountTable", "DkmerError", "DkmerWarning", "InputError", "MaxMin", "OptionError",
    "SetMin", "StoreError", "TooDifferentError", "TransportError", "classify", "cluster", "compare",
    "count", "demo", "import_", "intersect", "matrix", "merge", "open", "plot", "sketch",
    "subtract", "taxon_table", "verify",
]  # fmt: skip

# Imported on first use, so that `dkmer --help` loads neither NumPy nor Numba.
_HOMES = {
    "api.clustering": ["cluster"],
    "api.collection": ["Collection"],
    "api.comparison": ["Comparison"],
    "api.counting": ["classify", "count"],
    "api.comparing": ["compare"],
    "api.importing": ["import_"],
    "api.matrices": ["matrix"],
    "api.set_operations": ["intersect", "subtract"],
    "api.merging": ["merge"],
    "api.verifying": ["verify"],
    "api.demo": ["demo"],
    "api.count_map": ["CountMap"],
    "api.opening": ["open"],
    "api.plotting": ["plot"],
    "api.profile_reports": ["taxon_table"],
    "api.sketching": ["sketch"],
    "api.count_table": ["CountTable"],
    "sketches.iblt.table": ["IBLT"],
    "countmaps.structures.bloom": ["BloomFilter"],
    "countmaps.structures.countbf": ["CountBF"],
    "countmaps.structures.csf": ["BCSF", "CSF"],
    "countmaps.structures.minima": ["CountMin", "MaxMin"],
    "countmaps.structures.setmin": ["SetMin"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"dkmer.{module}"), name)
    raise AttributeError(f"module 'dkmer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
