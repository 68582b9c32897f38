"""Look k-mers up: those given, those of a list, or all those of a sequence file."""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy import uint8, uint64
from numpy.lib.stride_tricks import sliding_window_view

from dkmer.counts.table import Table
from dkmer.engine.planning import rebatched
from dkmer.engine.runner import Runner
from dkmer.errors import InputError, warn
from dkmer.formats.counts import read_kmers, text_of
from dkmer.kernels.blocks import FIRST_HASH
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.kmers import pack, to_keys
from dkmer.kernels.runs import Runs
from dkmer.kernels.sorting import compare_rows, sort_rows
from dkmer.options import Path
from dkmer.sequences.chunks import Chunk
from dkmer.sequences.formats import readable_format
from dkmer.sequences.reader import Reader
from dkmer.sequences.sources import Source
from dkmer.sequences.streams import peek

_LETTERS = np.frombuffer(b"ACGT", uint8)
_HEAD_BYTES = 1 << 12  # This much of a file tells sequences from a list.
_TASK_BLOCKS = 16  # A task reads no more than this many blocks of a table.
_BATCH_KMERS = 1 << 17


def letter_batches(kmers: Any, from_file: Path | None, k: int, size: int) -> Iterator[Array]:
    """The letters of the given k-mers and then of those in the file, about `size` at a time."""
    given = given_letters([] if kmers is None else kmers, k)
    for start in range(0, len(given), size):
        yield given[start : start + size]
    if from_file is not None:
        yield from rebatched(letters_in(Source.at(os.fspath(from_file)), k), size * k)


def given_letters(kmers: str | bytes | Iterable[str] | Iterable[bytes], k: int) -> Array:
    """A row of letters for each string of a list or array, which must all be k long."""
    if isinstance(kmers, np.ndarray) and kmers.ndim == 1 and kmers.dtype in (f"S{k}", f"U{k}"):
        is_bytes = kmers.dtype.kind == "S"
        codes = np.ascontiguousarray(kmers).view(uint8 if is_bytes else np.uint32)
        if is_bytes or codes.max(initial=0) < 128:
            # NumPy pads a short string with zeros, which `packed` then refuses.
            return codes.astype(uint8, copy=False).reshape(-1, k)
    if isinstance(kmers, str | bytes):
        return _letters_of_list([kmers], k)
    return _letters_of_list(kmers if isinstance(kmers, list) else list(kmers), k)


def _letters_of_list(kmers: list[Any], k: int) -> Array:
    """The strings are joined into lines, whose ends show their lengths without a Python loop."""
    if not kmers:
        return np.empty((0, k), uint8)
    try:
        if isinstance(kmers[0], bytes):
            lines = b"\n".join(kmers)
        else:
            lines = "\n".join(kmers).encode("ascii", "replace")
    except TypeError as error:
        raise InputError(f"k-mers must all be str, or all bytes: {error}") from error
    text = np.frombuffer(lines, uint8)
    line_ends = text[k :: k + 1]
    if len(text) + 1 != len(kmers) * (k + 1) or (line_ends != ord("\n")).any():
        wrong = next(kmer for kmer in kmers if len(kmer) != k)
        raise InputError(
            f"{wrong[:100]!r} has {len(wrong):,} letters, and k is {k}; "
            "for a list or a sequence file, use --from-file"
        )
    return sliding_window_view(text, k)[:: k + 1]


def packed(letters: Array, canonical: bool) -> Array:
    """The numbers of rows of letters. Raises InputError for the first row that is no k-mer."""
    kmers, wrong_row = pack(letters, canonical)
    if wrong_row >= 0:
        kmer = letters[wrong_row].tobytes().rstrip(b"\0").decode("latin-1")
        if len(kmer) < letters.shape[1]:
            raise InputError(f"{kmer!r} has {len(kmer)} letters, and k is {letters.shape[1]}")
        raise InputError(f"{kmer!r} has a letter other than A, C, G and T")
    return kmers


def letters_in(source: Source, k: int) -> Iterator[Array]:
    """Batches of a file's k-mers, in its order."""
    head, text = peek(text_of(source), _HEAD_BYTES)
    if readable_format(head) is None:
        batches = read_kmers(source.label, text, k)
    else:
        read = Reader(k, per_record=False).read(Chunk(source), 0, text)
        batches = (letters for runs in read for letters in _windows(runs, k))
    count = 0
    for letters in batches:
        count += len(letters)
        yield letters
    if not count:
        warn(f"{source.label} has no k-mer of {k} A, C, G or T in a row")


def _windows(runs: Runs, k: int) -> Iterator[Array]:
    """Batches of the letters of every k-mer that lies within a run."""
    windows = sliding_window_view(_LETTERS[runs.codes[: runs.ends[-1]]], k)
    run_kmers = np.diff(runs.ends, prepend=0) - (k - 1)
    # Each earlier run ends in k - 1 windows that reach into the next, and those are skipped.
    skipped = np.repeat(np.arange(len(run_kmers)) * (k - 1), run_kmers)
    starts = np.arange(run_kmers.sum()) + skipped
    for first in range(0, len(starts), _BATCH_KMERS):
        yield windows[starts[first : first + _BATCH_KMERS]]


def counts_in_table(table: Table, kmers: Array, runner: Runner) -> Array:
    """The counts of k-mers' numbers. Only the blocks that could hold them are read."""
    # Each row ends with its place in `kmers`, by which its count is put back in order.
    asked = np.column_stack([kmers, np.arange(len(kmers), dtype=uint64)])
    to_keys(asked, table.counting.k)
    sort_rows(asked)
    answers = runner.map("Looking up", partial(_look_up, table), _split_by_block(table, asked))
    counts = np.empty(len(asked), np.int64)
    if answers:
        counts[asked[:, -1].view(np.int64)] = np.concatenate(answers)
    return counts


def _split_by_block(table: Table, asked: Array) -> list[Array]:
    """Share sorted keys among tasks, each of which reads a few neighbouring blocks."""
    if not len(asked):
        return []
    hashes = (asked[:, 0] >> uint64(32)).view(np.int64)
    blocks = table.blocks.table[:, FIRST_HASH].searchsorted(hashes, "right")
    after_gap = np.diff(blocks) > 2
    in_next_task = np.diff(blocks // _TASK_BLOCKS) > 0
    return np.split(asked, np.flatnonzero(after_gap | in_next_task) + 1)


def _look_up(table: Table, asked: Array) -> Array:
    """The count of each of the sorted keys in the first columns of `asked`."""
    first_hash = int(asked[0, 0]) >> 32
    last_hash = int(asked[-1, 0]) >> 32
    counts = np.zeros(len(asked), np.int64)
    _find_counts(table.rows(first_hash, last_hash + 1), asked, counts)
    return counts


@kernel
def _find_counts(rows: Array, asked: Array, counts: Array) -> None:
    """Both sides are sorted, so one pass over each finds every key."""
    words = rows.shape[1] - 1  # The count follows the key's words.
    row = 0
    for query in range(len(asked)):
        while row < len(rows) and compare_rows(rows, row, asked, query, words) < 0:
            row += 1
        if row < len(rows) and compare_rows(rows, row, asked, query, words) == 0:
            counts[query] = rows[row, words]
