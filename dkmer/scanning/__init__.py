"""Hand the k-mers of the inputs to users' own functions."""
