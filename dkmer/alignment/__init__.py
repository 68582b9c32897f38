"""The one-to-one alignment of genomes, and what is told of it."""
