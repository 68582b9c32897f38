"""From bytes to bases: decompression, chunks, and the parser of FASTA and FASTQ."""
