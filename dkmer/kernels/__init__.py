"""What the structures share: JIT options, bit strings, sorting."""
