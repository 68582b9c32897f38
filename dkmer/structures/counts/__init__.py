"""Exact counts of k-mers: cut into stretches, tallied, summed and packed."""
