"""Whole genomes at two bits a base, and their one-to-one alignment."""
