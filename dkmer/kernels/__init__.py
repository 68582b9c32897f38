"""What the structures share: JIT options, bit strings, k-mers, hashes, sorting."""
