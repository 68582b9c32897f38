"""Look k-mers up: those given, those of a list, or all those of a sequence file."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy import uint8, uint64
from numpy.lib.stride_tricks import sliding_window_view

from dkmer.counts.lookup import look_up
from dkmer.counts.table import Table
from dkmer.engine.runner import Runner
from dkmer.errors import InputError, warn
from dkmer.formats.counts import read_kmers, text_of
from dkmer.kernels.blocks import FIRST_HASH
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import pack, to_keys
from dkmer.kernels.runs import Runs
from dkmer.kernels.sorting import sort_rows
from dkmer.sequences import syntax
from dkmer.sequences.chunks import Chunk, format_by_head
from dkmer.sequences.decoding import peek
from dkmer.sequences.reader import Reader
from dkmer.sequences.sources import Source

_LETTERS = np.frombuffer(b"ACGT", uint8)
_TASK_BLOCKS = 16
_WINDOWS = 1 << 17


def given_letters(kmers: Any, k: int) -> Array:
    """A row of letters for each string of a list or array, which must all be k long."""
    if isinstance(kmers, np.ndarray) and kmers.ndim == 1 and kmers.dtype in (f"S{k}", f"U{k}"):
        codes = np.ascontiguousarray(kmers).view(uint8 if kmers.dtype.kind == "S" else np.uint32)
        if kmers.dtype.kind == "S" or codes.max(initial=0) < 128:
            return codes.astype(uint8, copy=False).reshape(-1, k)  # a short one has a zero in it
    if not isinstance(kmers, list):
        kmers = [kmers] if isinstance(kmers, str | bytes) else list(kmers)
    try:
        joined = b"\n".join(kmers) if kmers and isinstance(kmers[0], bytes) else "\n".join(kmers)
    except TypeError as error:
        raise InputError(f"k-mers must all be str, or all bytes: {error}") from error
    data = joined if isinstance(joined, bytes) else joined.encode("ascii", "replace")
    text = np.frombuffer(data, uint8)
    if kmers and (len(text) + 1 != len(kmers) * (k + 1) or (text[k :: k + 1] != ord("\n")).any()):
        wrong = next(kmer for kmer in kmers if len(kmer) != k)
        raise InputError(
            f"{wrong[:100]!r} has {len(wrong):,} letters, and k is {k}; "
            "for a list or a sequence file, use --from-file"
        )
    return sliding_window_view(text, k)[:: k + 1] if kmers else np.empty((0, k), uint8)


def packed(letters: Array, canonical: bool) -> Array:
    kmers, wrong = pack(letters, canonical)
    if wrong >= 0:
        kmer = letters[wrong].tobytes().rstrip(b"\0").decode("latin-1")
        if len(kmer) < letters.shape[1]:
            raise InputError(f"{kmer!r} has {len(kmer)} letters, and k is {letters.shape[1]}")
        raise InputError(f"{kmer!r} has a letter other than A, C, G and T")
    return kmers


def letters_in(source: Source, k: int) -> Iterator[Array]:
    """Batches of a file's k-mers, in its order."""
    head, text = peek(text_of(source), 1 << 12)
    if format_by_head(head) == syntax.UNKNOWN:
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
    windows = sliding_window_view(_LETTERS[runs.codes[: runs.ends[-1]]], k)
    lengths = np.diff(runs.ends, prepend=0) - (k - 1)
    starts = np.arange(lengths.sum()) + np.repeat(np.arange(len(lengths)) * (k - 1), lengths)
    for first in range(0, len(starts), _WINDOWS):
        yield windows[starts[first : first + _WINDOWS]]


def counts_in_table(table: Table, kmers: Array, runner: Runner) -> Array:
    """The counts of k-mers' numbers. Only the blocks that could hold them are read."""
    asked = np.column_stack([kmers, np.arange(len(kmers), dtype=uint64)])
    to_keys(asked, table.counting.k)
    sort_rows(asked)
    hashes = (asked[:, 0] >> uint64(32)).view(np.int64)
    blocks = table.blocks.table[:, FIRST_HASH].searchsorted(hashes, "right")
    apart = (np.diff(blocks) > 2) | (np.diff(blocks // _TASK_BLOCKS) > 0)
    groups = np.split(asked, np.flatnonzero(apart) + 1) if len(asked) else []
    counts = np.empty(len(asked), np.int64)
    found = runner.map("Looking up", partial(_look_up, table), groups)
    counts[asked[:, -1].view(np.int64)] = np.concatenate([counts[:0], *found])
    return counts


def _look_up(table: Table, asked: Array) -> Array:
    rows = table.rows(int(asked[0, 0]) >> 32, (int(asked[-1, 0]) >> 32) + 1)
    return look_up(rows, asked)
