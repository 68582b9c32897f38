"""Extend an alignment from a seed: quickly between close genomes, or with more care."""
