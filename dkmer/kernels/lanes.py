"""How much the vector operations of `intrinsics` take at a time."""

LANES = 32
"""The letters, or other small items, that one operation looks at."""
TABLE_BYTES = 16
"""The size of a table in which all the lanes of a vector can be looked up at once."""
VECTOR_WORDS = 16
"""The uint64 in a vector."""
WIDE_WORDS = 4
"""The uint64 in a wide word."""
WIDE_BITS = 64 * WIDE_WORDS
