"""Find short sequences, such as genes, in whole genomes."""
