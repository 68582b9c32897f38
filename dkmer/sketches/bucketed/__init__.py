"""What super-k-mer and FracMinHash sketches share: both keep their k-mers in buckets, by hash."""
