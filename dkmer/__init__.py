"""Compare genome collections by their k-mers, on a laptop or a Dask cluster.

>>> genomes = dkmer.sketch("genomes/", "genomes.zarr")
>>> genomes.compare().matrix("ani")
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
)

if TYPE_CHECKING:
    from dkmer._collection import Collection
    from dkmer._comparing import compare
    from dkmer._comparison import Comparison
    from dkmer._counting import classify, count
    from dkmer._demo import demo
    from dkmer._map import CountMap
    from dkmer._merging import import_, merge
    from dkmer._open import open
    from dkmer._plotting import plot
    from dkmer._sketching import sketch
    from dkmer._table import CountTable
    from dkmer._verify import verify
    from dkmer.structures.iblt.table import IBLT
    from dkmer.structures.maps.bloom import BloomFilter
    from dkmer.structures.maps.countbf import CountBF
    from dkmer.structures.maps.csf import BCSF, CSF
    from dkmer.structures.maps.minima import CountMin, MaxMin
    from dkmer.structures.maps.setmin import SetMin

__version__ = "0.1.0"
__all__ = [
    "BCSF", "CSF", "IBLT", "BloomFilter", "Collection", "Comparison", "CountBF", "CountMap",
    "CountMin", "CountTable", "DkmerError", "DkmerWarning", "InputError", "MaxMin", "OptionError",
    "SetMin", "StoreError", "TooDifferentError", "classify", "compare", "count", "demo", "import_",
    "merge", "open", "plot", "sketch", "verify",
]  # fmt: skip

# Imported on first use, so that `dkmer --help` loads neither NumPy nor Numba.
_HOMES = {
    "_collection": ["Collection"],
    "_comparison": ["Comparison"],
    "_counting": ["classify", "count"],
    "_comparing": ["compare"],
    "_merging": ["import_", "merge"],
    "_verify": ["verify"],
    "_demo": ["demo"],
    "_map": ["CountMap"],
    "_open": ["open"],
    "_plotting": ["plot"],
    "_sketching": ["sketch"],
    "_table": ["CountTable"],
    "structures.iblt.table": ["IBLT"],
    "structures.maps.bloom": ["BloomFilter"],
    "structures.maps.countbf": ["CountBF"],
    "structures.maps.csf": ["BCSF", "CSF"],
    "structures.maps.minima": ["CountMin", "MaxMin"],
    "structures.maps.setmin": ["SetMin"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"dkmer.{module}"), name)
    raise AttributeError(f"module 'dkmer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
