"""Maps and IBLTs whose checksums fit, and whose numbers do not.

Kernels have bounds checks here, so a read that would crash a user's process raises IndexError.
"""

import contextlib
import copy
import random
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest

import dkmer
from dkmer.store.arrays import ZarrArray
from dkmer.store.manifest import Manifest
from tests import plain

FIXTURES = Path(__file__).parent / "fixtures"
STORES = sorted([*FIXTURES.glob("*-map-*"), *FIXTURES.glob("*-iblt-*")])
ODD_NUMBERS = [0, 1, 2, -1, 63, 64, 65, 300, 2**31, 2**40, 2**62, -(2**62)]

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning", "ignore::RuntimeWarning")


def forged(number, chance):
    return chance.choice([*ODD_NUMBERS, number + 1, number - 1, number // 2])


def places_in(value):
    """Each dict and key at which a manifest has a number or an array that the kernels rely on."""
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(inner, dict) and "chunk_rows" in inner:
            yield from [] if key in ("names", "kmers") else [(value, key)] * 6
        elif isinstance(inner, dict | list) and key != "facts":
            yield from places_in(inner)
        elif type(inner) is int and key != "format_version":
            yield value, key


def forge(manifest, chance):
    fields = copy.deepcopy(manifest.fields)
    owner, key = chance.choice(list(places_in(fields)))
    if isinstance(owner[key], int):
        owner[key] = forged(owner[key], chance)
    else:
        array = manifest.array(owner[key]).read().copy()
        numbers = array.reshape(-1).view(np.int64)
        if array.dtype == np.uint64 and chance.random() < 0.3:
            array = array[: len(array) // 2]
        elif len(numbers):
            place = chance.randrange(min(len(numbers), chance.choice([12, 10**9])))
            numbers[place] = np.clip(forged(int(numbers[place]), chance), -(2**62), 2**62)
        name = owner[key]["path"].rpartition("-")[0]
        owner[key] = ZarrArray.write(manifest.store, name, array).record()
    Path(manifest.store, "zarr.json").write_bytes(Manifest.of("", fields.pop("kind"), fields).text)


def use(store):
    opened = dkmer.open(store)
    if isinstance(opened, dkmer.CountMap):
        letters = plain.dna(500)
        opened.query([letters[at : at + opened.k] for at in range(400)], threads=1)
    else:
        opened.compare(threads=1).pairs()
        opened.diff(*opened.names[:2])


@pytest.mark.parametrize("fixture", STORES, ids=lambda path: path.stem)
def test_a_forged_store_answers_or_is_refused(fixture, tmp_path):
    store = str(shutil.copytree(fixture, tmp_path / "s.zarr"))
    manifest, chance, refusals = Manifest.read(store), random.Random(fixture.name), []
    use(store)
    for _ in range(120):
        forge(manifest, chance)
        try:
            use(store)
        except dkmer.DkmerError as error:
            refusals.append(str(error))
    assert sum(f"{store} is damaged" in message for message in refusals) > 10


def test_forged_bytes_of_an_iblt_peel_or_are_refused():
    table = dkmer.IBLT(5, checksum_bits=8)
    table.insert([1, 2, 3])
    data = table.to_bytes()
    sound = np.frombuffer(data[8:-4], np.int64)
    forgeries = [sound[:length] for length in range(len(sound))]
    for place in range(8):
        forgeries += [np.r_[sound[:place], number, sound[place + 1 :]] for number in ODD_NUMBERS]
    refused = 0
    for numbers in forgeries:
        text = data[:8] + numbers.tobytes()
        with contextlib.suppress(dkmer.TooDifferentError):
            try:
                dkmer.IBLT.from_bytes(text + zlib.crc32(text).to_bytes(4, "little")).peel()
            except dkmer.InputError:
                refused += 1
    assert refused >= len(sound) + 5 * len(ODD_NUMBERS)
