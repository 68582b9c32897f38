"""Pack the runs that the reader gives into genomes, as `stored_genomes.py` lays them out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.genomes.contig_names import NameQueue
from dkmer.genomes.stored_genomes import PART_BYTES, PackedGenomes
from dkmer.kernels.bits import ZERO, copy_bits
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import mix_word
from dkmer.kernels.mmers import pack_codes
from dkmer.kernels.runs import Runs

LOCAL_ID, START, BASES, ENTRIES, DIGEST, NAME_WORDS, LENGTH, RECORDS, LONGEST = COLUMNS = range(9)
"""The columns of the table that describes the genomes of a part. The first are as in a store."""

_STATE = np.dtype(
    [
        (field, int64)
        for field in (
            "local_id",  # The open genome's, or -1 if there is none.
            "record",  # The number of the open record in its file.
            "gap",  # The letters other than bases since the last entry.
            "run",  # The bases of the open run.
            "start",  # The open genome's first word. The words before it are of finished genomes.
            "bases",  # The open genome's bases so far.
            "entries",  # Its entries so far.
            "genomes",  # How many genomes are finished.
        )
    ]
)


class _Buffers(NamedTuple):
    words: Array
    entries: Array
    """Those of the open genome. They are moved behind its bases when it ends."""
    table: Array


def pack_genomes(batches: Iterator[Runs], memory: int) -> Iterator[tuple[Array, Array]]:
    """From batches of every run, yield the words of parts, each with its table of genomes."""
    packer = _Packer()
    for runs in batches:
        packer.add(runs)
        if packer.finished_bytes >= PART_BYTES:
            yield packer.take_finished()
    packer.add(None)
    if packer.finished_genomes:
        yield packer.take_finished()


def describe(packed: PackedGenomes) -> Array:
    """A table of these genomes, with all its columns but LOCAL_ID."""
    count = len(packed.starts)
    table = np.zeros((count, len(COLUMNS)), int64)
    table[:, START] = packed.starts
    table[:, BASES] = packed.bases
    table[:, ENTRIES] = packed.entry_counts
    table[:, NAME_WORDS] = packed.name_words
    digests = np.empty(count, uint64)
    _digest(packed.words, table, digests)
    table[:, DIGEST] = digests.view(int64)

    lengths = packed.contig_lengths()
    genomes = packed.genomes_of_contigs()
    table[:, RECORDS] = np.bincount(genomes, minlength=count)
    np.add.at(table[:, LENGTH], genomes, lengths)
    np.maximum.at(table[:, LONGEST], genomes, lengths)
    return table


def join_genomes(packed: PackedGenomes) -> PackedGenomes:
    """One genome with the records of all these."""
    entries, _ = packed.entries()
    names, _ = packed.names()
    bases = int(packed.bases.sum())
    words = np.concatenate([np.zeros((bases + 31) // 32, uint64), entries, names])
    _join_bases(packed.words, packed.starts, packed.bases.copy(), words)
    return PackedGenomes(words, *np.array([[0], [bases], [len(entries)], [len(names)]]))


class _Packer:
    def __init__(self) -> None:
        self._states = np.zeros(1, _STATE)
        self._state = self._states[0]
        self._state["local_id"] = -1
        self._buffers = _Buffers(
            np.zeros(0, uint64), np.zeros(0, uint64), np.zeros((0, len(COLUMNS)), int64)
        )
        self._block = np.zeros(0, uint64)
        self._names = NameQueue()

    @property
    def finished_genomes(self) -> int:
        return int(self._state["genomes"])

    @property
    def finished_bytes(self) -> int:
        return 8 * int(self._state["start"]) + self._buffers.table[: self.finished_genomes].nbytes

    def add(self, runs: Runs | None) -> None:
        """Take a batch of runs, or None when there are no more."""
        if runs is None:
            # A run of no sample ends the last genome.
            nothing = np.zeros(1, int64)
            runs = Runs(np.zeros(8, uint8), nothing, nothing - 1, False, nothing)
        self._names.add(runs)
        state = self._state
        new_words = int(runs.ends[-1]) // 32 + 1
        entries = state["entries"] + 2 * len(runs.ends) + 2
        words = state["start"] + state["bases"] // 32 + new_words + entries + len(runs.ends) + 2
        genomes = state["genomes"] + 1 + np.count_nonzero(np.diff(runs.sample_ids))
        self._block = _grown(self._block, new_words)
        self._buffers = _Buffers(
            _grown(self._buffers.words, words),
            _grown(self._buffers.entries, entries),
            _grown(self._buffers.table, genomes),
        )
        _pack(runs, runs.quads(), self._block, self._block.view(uint8), self._states, self._buffers)

    def take_finished(self) -> tuple[Array, Array]:
        """The finished genomes' words and table. The open genome moves to the front."""
        state = self._state
        words = self._buffers.words
        rows = self._buffers.table[: self.finished_genomes]
        start = int(state["start"])
        finished = words[:start].copy()
        open_words = (int(state["bases"]) + 31) // 32
        words[:open_words] = words[start : start + open_words]
        words[open_words : start + open_words] = 0
        table = describe(PackedGenomes.of(finished, rows[:, START], rows))
        table[:, LOCAL_ID] = rows[:, LOCAL_ID]
        names, name_words = self._names.take(table[:, RECORDS])
        ends = np.append(table[1:, START], len(finished))
        finished = np.insert(finished, np.repeat(ends, name_words), names)
        table[:, START] += np.cumsum(name_words) - name_words
        table[:, NAME_WORDS] = name_words
        state["start"] = 0
        state["genomes"] = 0
        return finished, table


def _grown(array: Array, length: int) -> Array:
    """The array with at least this many rows. New rows are zeros."""
    if len(array) >= length:
        return array
    grown = np.zeros((2 * length, *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    return grown


@kernel
def _pack(
    runs: Runs, quads: Array, block: Array, block_bytes: Array, states: Array, buffers: _Buffers
) -> None:
    """Add a batch of runs. `block` and `block_bytes` are one buffer, for the batch's own bases."""
    state = states[0]
    pack_codes(quads, 0, runs.ends[len(runs.ends) - 1] // 4 + 1, block_bytes)
    start = 0
    for run in range(len(runs.ends)):
        if runs.sample_ids[run] != state.local_id:
            if state.local_id >= 0:
                _end_record(state, buffers)
                _end_genome(state, buffers)
            state.local_id = runs.sample_ids[run]
        elif runs.records[run] != state.record:
            _end_record(state, buffers)
        elif run or not runs.continues:
            _end_run(state, buffers)
            state.gap += 1  # Within a record, exactly one other letter lies between two runs.
        state.record = runs.records[run]
        length = runs.ends[run] - start
        copy_bits(buffers.words, 64 * state.start + 2 * state.bases, block, 2 * start, 2 * length)
        state.bases += length
        state.run += length
        start = runs.ends[run]


@step
def _add_entry(state: Any, buffers: _Buffers) -> None:
    buffers.entries[state.entries] = state.gap << 32 | state.run
    state.entries += 1
    state.gap = 0
    state.run = 0


@step
def _end_run(state: Any, buffers: _Buffers) -> None:
    if state.run:
        _add_entry(state, buffers)


@step
def _end_record(state: Any, buffers: _Buffers) -> None:
    _end_run(state, buffers)
    if state.record:  # Number 0 is the nothing that comes before a file's first title.
        _add_entry(state, buffers)


@step
def _end_genome(state: Any, buffers: _Buffers) -> None:
    row = buffers.table[state.genomes]
    row[LOCAL_ID] = state.local_id
    row[START] = state.start
    row[BASES] = state.bases
    row[ENTRIES] = state.entries
    first_entry = state.start + (state.bases + 31) // 32
    for entry in range(state.entries):
        buffers.words[first_entry + entry] = buffers.entries[entry]
    state.start = first_entry + state.entries
    state.bases = 0
    state.entries = 0
    state.genomes += 1


@kernel
def _digest(words: Array, table: Array, digests: Array) -> None:
    """A sum over a genome's words and their places. It is part of the store format."""
    for genome in range(len(table)):
        own = words[table[genome, START] :]
        total = ZERO
        for word in range(uint64((table[genome, BASES] + 31) // 32 + table[genome, ENTRIES])):
            total += mix_word(own[word] ^ mix_word(word + uint64(1)))
        digests[genome] = total


@kernel
def _join_bases(source: Array, starts: Array, bases: Array, words: Array) -> None:
    bit = 0
    for genome in range(len(starts)):
        bit = copy_bits(words, bit, source, 64 * starts[genome], 2 * bases[genome])
