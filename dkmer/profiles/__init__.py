"""Which genomes of a collection are in a read set, how close they are, and how deeply covered."""
