"""Whole genomes at two bits a base, with the names of their contigs."""
