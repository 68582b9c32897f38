"""Exact tables of k-mers and their counts."""
