"""Map reads to a reference, add them up in pileups, and call a sample's bases from those."""
