"""Write a matrix of k-mers by samples as text, a block of rows at a time."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy import uint8, uint64

from dkmer.engine.runner import Runner
from dkmer.formats.line_writer import NUMBER_BYTES, put_whole, record_lines
from dkmer.formats.output import Output, Text
from dkmer.kernels.jit import Array, kernel
from dkmer.matrices.sparse import KmerMatrix

_BLOCK_BYTES = 1 << 24
_LABEL_BYTES = 200  # A row's k-mer takes at most this much memory on its way to letters.
_ZERO, _NEWLINE = b"0\n"


def write_text(matrix: KmerMatrix, output: Output, runner: Runner) -> None:
    output.write(output.pack(record_lines([["kmer", *matrix.names]], output.delimiter)))
    row_bytes = _LABEL_BYTES + len(matrix.names) * (8 + _cell_bytes(matrix))
    blocks = matrix.blocks(max(min(runner.task_memory // 4, _BLOCK_BYTES) // row_bytes, 1))
    task = partial(_text, matrix, output.delimiter, output.pack)
    runner.each("Writing", task, blocks, lambda result: output.write(*result))


def _cell_bytes(matrix: KmerMatrix) -> int:
    return len(str(np.iinfo(matrix.dtype).max)) + 1


def _text(
    matrix: KmerMatrix, delimiter: str, pack: Callable[[Text], Text], block: tuple[int, int]
) -> tuple[Text, int]:
    labels = matrix.labels(*block)
    numbers = matrix.counts(*block).astype(uint64)
    if labels.ndim == 1:  # A hash is one more number.
        numbers = np.column_stack([labels, numbers])
        labels = np.empty((len(numbers), 0), uint8)
    row_bytes = labels.shape[1] + NUMBER_BYTES + len(matrix.names) * _cell_bytes(matrix)
    text = np.empty(len(numbers) * row_bytes, uint8)
    return pack(text[: _format(labels, numbers, ord(delimiter), text)]), len(numbers)


@kernel
def _format(letters: Array, numbers: Array, delimiter: int, text: Array) -> int:
    at = 0
    for row in range(uint64(len(numbers))):
        for place in range(uint64(letters.shape[1])):
            text[uint64(at)] = letters[row, place]
            at += 1
        if letters.shape[1]:
            text[uint64(at)] = delimiter
            at += 1
        for column in range(uint64(numbers.shape[1])):
            number = numbers[row, column]
            if number < uint64(10):
                text[uint64(at)] = uint64(_ZERO) + number
                at += 1
            else:
                at = put_whole(text, at, number)
            text[uint64(at)] = delimiter
            at += 1
        text[uint64(at - 1)] = _NEWLINE
    return at
