"""What a matrix of shared k-mers answers: metrics, and the wanted pairs as arrays or text."""
