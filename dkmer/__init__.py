"""Compare genome collections by their k-mers, on a laptop or a Dask cluster.

>>> genomes = dkmer.sketch("genomes/", "genomes.zarr")
>>> genomes.compare().matrix("ani")
"""

import importlib
from typing import TYPE_CHECKING, Any

from dkmer.errors import DkmerError, DkmerWarning, InputError, OptionError, StoreError

if TYPE_CHECKING:
    from dkmer._api import compare, open, sketch
    from dkmer._collection import Collection
    from dkmer._comparison import Comparison
    from dkmer._demo import demo

__version__ = "0.1.0"
__all__ = [
    "Collection",
    "Comparison",
    "DkmerError",
    "DkmerWarning",
    "InputError",
    "OptionError",
    "StoreError",
    "compare",
    "demo",
    "open",
    "sketch",
]

# Imported on first use, so that `dkmer --help` loads neither NumPy nor Numba.
_HOMES = {
    "Collection": "_collection",
    "Comparison": "_comparison",
    "compare": "_api",
    "demo": "_demo",
    "open": "_api",
    "sketch": "_api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dkmer' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dkmer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
