"""Isolates that were each aligned once to one reference, and the SNPs between them."""
