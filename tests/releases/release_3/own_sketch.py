# The Python blocks of docs/own-sketch.md in release 3.
from glob import glob

import numpy as np

import dkmer

REGISTERS = 2**14


def build(kmers):
    hashes = dkmer.hash_kmers(kmers)
    _, bits = np.frexp(hashes // REGISTERS)  # the length of the other 50 bits
    registers = np.zeros(REGISTERS, np.uint8)
    np.maximum.at(registers, hashes % REGISTERS, (51 - bits).astype(np.uint8))
    return registers


def estimate(registers):
    """This holds for sets with several times as many items as there are registers."""
    return 0.7213 * REGISTERS**2 / (0.5**registers).sum(axis=-1)


genomes = sorted(glob("*.fa"))
sketches = dkmer.reduce(genomes, build, np.maximum, k=31, output="hll.zarr")
sizes = {name: round(estimate(registers)) for name, registers in sketches.items()}

import xarray

stored = xarray.open_zarr("hll.zarr", chunks={"sample": 32})["result"]
rows = stored.data
union = estimate(np.maximum(rows[:, None], rows[None]))
both = estimate(rows)[:, None] + estimate(rows)[None] - union
jaccard = (both / union).compute()

def build_table(kmers, counts):
    table = dkmer.IBLT(500)
    table.insert(kmers)
    return table


tables = dkmer.reduce("outbreak/", build_table, dkmer.IBLT.merge, distinct=True)
tables["case1"].subtract(tables["case2"])
only_first, only_second = tables["case1"].peel()
lost = dkmer.decode(only_first, 31)

batches = dkmer.scan(genomes, k=4, forward=True)
counts = batches.map(lambda batch: np.bincount(batch.kmers.astype(int), minlength=256))
tetranucleotides = counts.fold(np.add).compute(scheduler="threads")
