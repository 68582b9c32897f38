"""The matrix of k-mers by samples, from count tables or from a collection."""
