"""Samples, decompression, chunks, FASTA and FASTQ."""
