"""Group the samples of a comparison, and choose a representative for each group."""
