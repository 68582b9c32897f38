"""What every store of named samples has: their names and sizes, and how they were sketched."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from dkmer.errors import StoreError
from dkmer.kernels.jit import Array
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.structures.iblt.scheme import IbltScheme
from dkmer.structures.superkmer.scheme import Scheme

KIND = "collection"
AnyScheme = Scheme | IbltScheme
SCHEMES: dict[str, Any] = {scheme.method: scheme for scheme in (Scheme, IbltScheme)}


def scheme_fields(scheme: AnyScheme) -> dict[str, Any]:
    return {"method": scheme.method, **dataclasses.asdict(scheme)}


def scheme_of(manifest: Manifest) -> AnyScheme:
    method = manifest.fields["method"]
    if method not in SCHEMES:
        raise StoreError(f"{manifest.store} is of {method} sketches; upgrade dkmer")
    return manifest.parameters(SCHEMES[method])


def put_samples(draft: Draft, names: Sequence[str], sizes: Array) -> dict[str, Any]:
    """Write the samples' names and sizes. Returns their records."""
    text = np.frombuffer("".join(f"{name}\n" for name in names).encode(), np.uint8)
    return {"names": draft.put("names", text).record(), "kmers": draft.put("kmers", sizes).record()}


def load_samples(manifest: Manifest, records: Sequence[dict[str, Any]]) -> tuple[list[str], Array]:
    """The names and sizes that `put_samples` wrote, once or several times."""
    text = b"".join(manifest.array(record["names"]).read().tobytes() for record in records)
    sizes = np.concatenate([manifest.array(record["kmers"]).read() for record in records])
    return text.decode().split("\n")[:-1], sizes
