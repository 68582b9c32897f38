"""An alignment is a list of blocks: ranges without gaps, in order along both genomes.

Between two blocks, one genome skips the bases of an indel. If both skip equally, they pass over
letters such as N, which count as nothing.
"""

from dkmer.kernels.jit import Array, step

QUERY, MATCH, LENGTH, MISMATCHES = BLOCK_COLUMNS = range(4)

# The scores decide where an alignment ends, and which of two that overlap is kept. They break even
# at 70% identity, and are those of MUMmer's nucmer, by which ANIm is defined.
EQUAL_SCORE = 3
DIFFERENCE_SCORE = -7
INDEL_SCORE = -3  # for each indel, on top of DIFFERENCE_SCORE for each of its bases


@step
def score_of(length: int, mismatches: int) -> int:
    """The score of a block."""
    return EQUAL_SCORE * (length - mismatches) + DIFFERENCE_SCORE * mismatches


@step
def score_of_indel(length: int) -> int:
    return INDEL_SCORE + DIFFERENCE_SCORE * length if length else 0


@step
def put_block(blocks: Array, row: int, query: int, match: int, length: int, mismatches: int) -> int:
    """Write a block, and return the next row."""
    blocks[row, QUERY] = query
    blocks[row, MATCH] = match
    blocks[row, LENGTH] = length
    blocks[row, MISMATCHES] = mismatches
    return row + 1


@step
def reverse_blocks(blocks: Array, first: int, stop: int) -> None:
    for offset in range((stop - first) // 2):
        low = first + offset
        high = stop - 1 - offset
        for column in range(blocks.shape[1]):
            blocks[low, column], blocks[high, column] = blocks[high, column], blocks[low, column]
