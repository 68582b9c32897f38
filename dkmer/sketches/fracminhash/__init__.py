"""FracMinHash, with the hashes of sourmash (Irber and others, 2022)."""
