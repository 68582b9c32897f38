"""What dkmer refuses to take on. docs/limits.md gives the reasons. Every layer may import this."""

NAME_BYTES = 1 << 22
SAMPLES = 100_000_000
SHEET_BYTES = 10**9
SIGNATURE_BYTES = 2 * 10**9
MATRIX_CELLS = 10**9
TREE_LEAVES = 20_000
