"""The second stage of a comparison: add up colour classes into rows of the matrix."""
